"""The output folder: track.csv, nodes.csv, summary.json, report.html and recording/."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Self, TextIO

import tomli_w

from slatnet import __version__
from slatnet._config import Options, Scenario
from slatnet._output import keep, rows
from slatnet._output.history import History
from slatnet._output.keep import write_atomically, writing
from slatnet._output.score import Scorer, combined
from slatnet._records import MoteState, Node, Slot

__all__ = ["OutputFolder", "write_atomically"]


class OutputFolder:
    """Use in a `with`: `add` each slot, then `finish`.

    The files are drafted in a hidden folder and moved into place at the end, so a run that fails
    leaves earlier output as it was. A `live` run writes in place and flushes every slot instead.
    `inputs` are files that must not be overwritten.
    """

    def __init__(
        self,
        path: Path | str,
        nodes: Sequence[Node],
        options: Options,
        *,
        title: str = "slatnet",
        recording: bool = False,
        ranges: bool = False,
        live: bool = False,
        inputs: Sequence[Path] = (),
    ) -> None:
        self.path = Path(path)
        self.nodes, self.options, self.title, self.ranges = nodes, options, title, ranges
        self.scorer = Scorer(nodes, options.slot_s, options.lost_slots)
        self.history = History(self.scorer.nodes)
        self._recording, self._live = recording, live
        self._streams: dict[str, TextIO] = {}
        self._draft = self.path
        with writing(self.path), ExitStack() as claims:
            keep.check_folder(self.path, recording, inputs)
            self._made = [folder for folder in (self.path, *self.path.parents) if not folder.exists()]
            self.path.mkdir(parents=True, exist_ok=True)
            claims.enter_context(keep.claimed(self.path, alone=live))
            if live:
                keep.set_aside(self.path)
            else:
                self._draft = claims.enter_context(keep.draft_in(self.path))
            self._append("track.csv", rows.TRACK_HEADER)
            if recording:
                self._start_recording()
            self._claims = claims.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def add(self, slot: Slot) -> None:
        self.history.add(slot, self.scorer.add(slot))
        with writing(self.path):
            self._append("track.csv", "".join(map(rows.track_row, slot.estimates)))
            if self._recording:
                self._append("recording/log.csv", "".join(map(rows.log_row, slot.readings)))
            if self._recording and slot.truths:
                header = "" if "recording/truth.csv" in self._streams else rows.TRUTH_HEADER
                self._append("recording/truth.csv", header + "".join(map(rows.truth_row, slot.truths)))

    def checkpoint(self, motes: Sequence[MoteState], totals: Mapping[str, Any]) -> dict[str, Any]:
        """Write the map and the summary as they stand."""
        about: dict[str, Any] = {"slatnet": __version__} | ({"live": True} if self._live else {})
        summary = about | combined(self.scorer.summary(motes), totals)
        write_atomically(self._draft / "nodes.csv", rows.refined_map(self.nodes, motes))
        write_atomically(self._draft / "summary.json", rows.as_json(summary))
        return summary

    def finish(self, motes: Sequence[MoteState], totals: Mapping[str, Any]) -> dict[str, Any]:
        """Write the rest, and return the summary."""
        from slatnet._output.report import report  # matplotlib takes half a second to import

        summary = self.checkpoint(motes, totals)
        page = report(self.title, summary, self.scorer, self.history, motes, self.options)
        write_atomically(self._draft / "report.html", page)
        with writing(self.path):
            for stream in self._streams.values():
                stream.close()
            if not self._live:
                self._publish()
        self.close()
        return summary

    def close(self) -> None:
        """Drop what has not been published."""
        for stream in self._streams.values():
            with suppress(OSError):
                stream.close()
        self._claims.close()
        if not self._live:
            with suppress(OSError):  # which stops at the first that is not empty
                for folder in self._made:
                    folder.rmdir()

    def _start_recording(self) -> None:
        options = self.options.told() if isinstance(self.options, Scenario) else self.options
        told = options.model_dump(mode="json", exclude_defaults=True)
        (self._draft / "recording").mkdir(exist_ok=True)
        mark = keep.LIVE if self._live else keep.EMULATED
        write_atomically(self._draft / "recording/radio.toml", mark + tomli_w.dumps({"format": 1} | told))
        write_atomically(self._draft / "recording/nodes.csv", rows.typed_map(self.nodes))
        self._append("recording/log.csv", rows.log_header(self.ranges))

    def _append(self, name: str, text: str) -> None:
        if name not in self._streams:
            self._streams[name] = (self._draft / name).open("w", encoding="utf-8", newline="")
        self._streams[name].write(text)
        if self._live:
            self._streams[name].flush()

    def _publish(self) -> None:
        if self._recording and keep.holds_live_recording(self.path):
            keep.set_aside(self.path)
        elif keep.holds_live_results(self.path):
            keep.set_aside(self.path, keep.RESULTS)
        names = [name for name in (*keep.RECORDING, *keep.RESULTS) if (self._draft / name).exists()]
        keep.move(names, self._draft, self.path)
