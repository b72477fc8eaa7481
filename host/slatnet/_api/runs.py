"""The commands as functions. Each returns what the command prints with --json."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any

from slatnet._api.arguments import Data, Overrides, Radio, Where, network, overrides, radio_options
from slatnet._api.results import Calibration, Keeper, Result
from slatnet._files.input.hints import Hints
from slatnet._files.input.nodes import heights_m
from slatnet._files.input.recording import Recording
from slatnet._files.input.sources import Source, log_sources, paths
from slatnet._files.output import page, safe_writing, terminal
from slatnet._files.output.folder import OutputFolder
from slatnet._files.output.score import score
from slatnet._model import tuning
from slatnet._model.constants import BASELINES
from slatnet._model.ids import listed
from slatnet._model.records import MoteState, Node, Run, Slot
from slatnet._model.schema import Options
from slatnet._model.settings_files import load_options, load_scenario
from slatnet._model.storeys import several_floors
from slatnet._model.version import __version__
from slatnet._reference import baselines

_FAR_BELOW_M = 30.0  # ten floors: no tag is tracked well from so far above or below


def emulate(
    scenario: Where = "paper",
    *,
    seed: int = 1,
    filter: str | None = None,
    settings: Overrides = None,
    out: Where | None = None,
    progress: bool = False,
    keep_track: bool = True,
) -> Result:
    """Emulate a built-in scenario or a TOML file. Nothing is written unless `out` names a folder.

    `settings` are what --set takes, as {"radio.sigma_db": 2} or ["radio.sigma_db=2"].
    """
    from slatnet._emulator import forked
    from slatnet._emulator.emulation import Emulation

    scene = load_scenario(os.fspath(scenario), overrides(settings), filter)
    run: Run = Emulation(scene, seed, baseline=baselines.create)
    name = Path(scenario).stem
    about: dict[str, Any] = {"scenario": name, "seed": seed, "filter": scene.filter}
    if notes := list(tuning.notes(scene)):
        about["notes"] = notes
    if out is None:
        return _finish(run, scene, about, None, progress, keep_track)
    title, ranges, inputs = f"Emulation of {name}", scene.measure == "range", [Path(scenario)]
    with ExitStack() as stack:
        if progress and forked.is_possible():  # a command, and not somebody else's program
            run = stack.enter_context(forked.forked(run))
            page.warm_up("report.html")
        from slatnet._reference import bound

        folder = OutputFolder(
            Path(out),
            run.nodes,
            scene,
            title=title,
            recording=True,
            ranges=ranges,
            inputs=inputs,
            bound=partial(bound.medians, scene),
        )
        return _finish(run, scene, about, stack.enter_context(folder), progress, keep_track)


def replay(
    nodes: Data,
    log: Data,
    truth: Data | None = None,
    *,
    radio: Radio | None = None,
    filter: str | None = None,
    settings: Overrides = None,
    tags: Sequence[str] = (),
    encoding: str | None = None,
    columns: Mapping[str, str | int] | None = None,
    units: Mapping[str, str] | None = None,
    dates: str | None = None,
    not_heard: float | str | None = None,
    out: Where | None = None,
    progress: bool = False,
    smooth: bool = False,
    keep_track: bool = True,
) -> Result:
    """Feed a recording to emulated motes. Nothing is written unless `out` names a folder.

    Each table is a path, a data frame, an array, a dict of columns or an iterable of rows. The log may
    also be a folder, or a list of its parts. With `smooth`, each estimate draws on later readings too.
    Without `keep_track`, the result's track is empty, and memory does not grow with the log.
    """
    options = radio_options(radio, settings, filter)
    hints, logs = Hints(encoding, columns, units, dates, not_heard), log_sources(log, (nodes, truth))
    inputs = paths(nodes, *logs, truth, radio)
    with ExitStack() as stack:
        hints.live = options.places is not None
        recording = stack.enter_context(Recording(nodes, logs, truth, tags, hints, _watch(progress)))
        hints.check_used()
        _remark_on_network(recording, options)
        run: Run = _Replay(recording, options)
        about: dict[str, Any] = {"filter": options.filter}
        if smooth:
            from slatnet._smoother.run import Smoothed

            watch = partial(terminal.progress, total=run.slot_count, unit="slot") if progress else iter
            run = Smoothed(run, recording.tags, options, recording.ranges, watch)
            about["smoothed"] = True
        folder = None
        if out is not None:
            title = f"Replay of {recording_name(log)}"
            folder = OutputFolder(
                Path(out), run.nodes, options, title=title, ranges=recording.ranges, inputs=inputs
            )
            stack.enter_context(folder)
        return _finish(run, options, about, folder, progress, keep_track)


def calibrate(
    nodes: Data,
    log: Data,
    truth: Data | None = None,
    *,
    settings: Overrides = None,
    tags: Sequence[str] = (),
    encoding: str | None = None,
    columns: Mapping[str, str | int] | None = None,
    units: Mapping[str, str] | None = None,
    dates: str | None = None,
    not_heard: float | str | None = None,
    out: Where | None = None,
    progress: bool = False,
) -> Calibration:
    """Fit the radio model and map to a walk, or to a list of logs with a list of their truths.

    The result is for `replay(radio=...)`, as is the file that `out` names.
    """
    from slatnet._calibration import radio_file
    from slatnet._calibration.calibrate import calibrated
    from slatnet._calibration.walks import opened, paired

    options = load_options(None, overrides(settings))
    files = paired(nodes, log, truth)
    inputs = paths(nodes, *(each for parts, known in files for each in (*parts, known)))
    hints = Hints(encoding, columns, units, dates, not_heard)
    with opened(nodes, files, tags, hints, _watch(progress)) as walks:
        if out is not None:
            with safe_writing.writing(Path(out)):
                safe_writing.check_replaceable(Path(out), radio_file.MARK, inputs)
        for note in tuning.notes(options):
            walks.remarks.note(note)
        calibration = calibrated(walks, options)
    result = Calibration({"slatnet": __version__} | calibration.tables)
    result.toml = radio_file.text(calibration, options)
    if out is not None:
        radio_file.write(Path(out), result.toml)
        result |= radio_file.draw_beside(Path(out), calibration, inputs, walks.remarks)
    result |= walks.remarks.summary()
    return result


def recording_name(log: Data) -> str:
    """What to call a replay: after the log, or after its folder if the log is just log.csv."""
    parts = paths(*log) if isinstance(log, list | tuple) else paths(log)
    with suppress(OSError):  # the reader says what is wrong
        if not parts or parts[0].is_fifo():  # a pipe's name changes from run to run
            return "replay"
    path = Path(os.path.realpath(parts[0]))
    if len(parts) == 1 and (stem := Source(path, "log").stem).lower() != "log":
        return stem
    if path.parent.name == "recording":
        return f"{path.parent.parent.name}-recording"
    return path.parent.name or "log"


class _Replay:
    """A recording and the network that is fed it, as a Run. Truth goes past the network, not into it."""

    def __init__(self, recording: Recording, options: Options) -> None:
        from slatnet._calibration.level_check import LevelCheck

        self.nodes: Sequence[Node] = recording.nodes
        self.slot_s = options.slot_s
        self.slot_count: int | None = recording.slot_count(options.slot_s)
        self._recording = recording
        self._level = LevelCheck(recording.nodes, options, recording.ranges)
        self._network = network(recording.nodes, options, len(recording.tags), recording.ranges)

    def slots(self) -> Iterator[Slot]:
        for slot in self._recording.slots(self.slot_s):
            if slot.readings:
                slot.estimates = self._network.step(slot.end_s, slot.readings)
                self._level.add(slot.readings)
            yield slot
        for note in self._level.notes():
            self._recording.remarks.note(note)

    def motes(self) -> list[MoteState]:
        return self._network.motes()

    def totals(self) -> Mapping[str, Any]:
        return {**self._network.totals(), **self._recording.remarks.summary()}


def _remark_on_network(recording: Recording, options: Options) -> None:
    note = recording.remarks.note
    if options.filter not in BASELINES and not options.wired and (apart := recording.cut_off()):
        note(
            f"no chain of links joins {listed(apart, 4)} to the other motes, and motes share readings "
            "only over the log's links; measure more links, or leave them all out"
        )
    if recording.is_sparse(options.slot_s):
        note(
            "few motes hear a tag in any one slot: are the times in seconds? If not, give --unit time=ms "
            "or the like. If the tag sends seldom, raise slot_s"
        )
    apart_m = min(map(abs, heights_m(recording.nodes, options.tag_height_m)))
    if options.tag_height_m is not None and apart_m > _FAR_BELOW_M:
        note(f"tag_height_m is {apart_m:.0f} m from the nearest mote's z; both are metres from one level")
    if several_floors(recording.nodes) and (options.filter != "slat" or recording.ranges):
        note("only slat on signal strengths estimates a tag's floor; here it is that of a mote near the tag")
    levels_dbm = options.radio.p0_dbm, options.radio.tag_p0_dbm
    if options.filter != "slat" and not recording.ranges and levels_dbm == (None, None):
        note(
            f"{options.filter} does not learn the tag's level as slat does, and may be far off without it: "
            "give --radio from `slatnet calibrate`, or --set radio.tag_p0_dbm=..."
        )
    for key in ("offsets_db", "range_offsets_m"):
        if strangers := sorted(set(getattr(options.radio, key)) - {node.id for node in recording.nodes}):
            note(f"radio.{key} has no effect for ids that are not motes: {listed(strangers, 4)}")
    for remark in (*(options.map.misfits(recording.nodes) if options.map else ()), *tuning.notes(options)):
        note(remark)


def _finish(
    run: Run,
    options: Options,
    about: dict[str, Any],
    folder: OutputFolder | None,
    progress: bool,
    keep_track: bool,
) -> Result:
    keeper = Keeper(run.nodes, keep_track)
    slots = keeper.watch(terminal.progress(run.slots(), run.slot_count, "slot") if progress else run.slots())
    if folder is None:
        summary = {"slatnet": __version__} | score(run, options.lost_slots, slots) | about
    else:
        for slot in slots:
            folder.add(slot)
        summary = folder.finish(run.motes(), {**run.totals(), **about})
    return keeper.result(summary, run.motes(), (options.lost_slots + 0.5) * options.slot_s)


def _watch(progress: bool) -> Callable[[Iterable[list[str]]], Iterable[list[str]]]:
    return partial(terminal.progress, total=None, unit=" rows") if progress else iter
