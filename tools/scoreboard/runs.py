"""One run: a recording or a scene's seed, replayed and scored."""

import math
import random
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any, NamedTuple

import slatnet
from scoreboard import methods
from scoreboard.scoring import Scores, combined, score
from scoreboard.series import read_series
from scoreboard.tables import Tables
from slatnet._model.records import Node
from slatnet._model.settings_files import load_options

OURS = "slat"


@dataclass(frozen=True)
class Choices:
    """What applies to every run."""

    settings: tuple[str, ...] = ()
    smooth: bool = False
    calibrated: bool = False
    typed_sd_m: float = 0.0
    seeds: int = 5
    left_out: bool = False


@dataclass(frozen=True)
class Run:
    name: str
    tables: Tables | Callable[[], Tables]  # a scene is made where it is run
    rows: Mapping[str, range | None]  # those of the board that it counts towards, each with its slots
    choices: Choices = field(default_factory=Choices)
    tag_height_m: float | None = None
    calibrate_on: Sequence[Tables] = ()


class Outcome(NamedTuple):
    rows: dict[str, Scores]  # empty if there was nothing to score
    notes: list[str]


def perform(run: Run) -> Outcome:
    tables = run.tables() if callable(run.tables) else run.tables
    height = [] if run.tag_height_m is None else [f"tag_height_m={run.tag_height_m}"]
    settings = [*height, *run.choices.settings]
    slot_s = load_options(None, settings).slot_s

    tags = read_series(tables, slot_s)
    if not tags:
        return Outcome({}, ["left out: the log has no tag"])
    tags = [
        series for series in tags if any(series.true_rooms) or any(map(math.isfinite, series.true_m[:, 0]))
    ]
    if not tags:
        return Outcome({}, ["left out: no row of a truth.csv or rooms.csv is in a slot with a reading"])

    true_nodes = tags[0].nodes
    if run.choices.typed_sd_m:
        typed = _mistyped(true_nodes, run.choices.typed_sd_m, random.Random(run.name))
        tables = tables._replace(nodes=_as_table(typed))
        for series in tags:
            series.nodes = typed
    radio = _calibration(run.calibrate_on, settings) if run.calibrate_on else None
    result = slatnet.replay(
        tables.nodes, tables.log, radio=radio, settings=settings, smooth=run.choices.smooth
    )

    parts: dict[str, list[Scores]] = {row: [] for row in run.rows}
    for series in tags:
        tracks = {OURS: methods.replayed(series, result.track)}
        if not series.ranges:
            tracks = {"strongest": methods.strongest(series), "centroid": methods.centroid(series), **tracks}
        for row, slots in run.rows.items():
            parts[row].append({method: score(series, track, slots) for method, track in tracks.items()})
    rows = {row: combined(scores) for row, scores in parts.items()}
    if run.choices.typed_sd_m:
        maps = {"typed_map_m": [(n.x_m, n.y_m) for n in typed], "map_m": result.map[["x", "y"]].tolist()}
        for scores in rows.values():
            scores[OURS] |= {name: _map_error_m(places_m, true_nodes) for name, places_m in maps.items()}
    return Outcome(rows, result["notes"])


def _calibration(walks: Sequence[Tables], settings: list[str]) -> "slatnet.Calibration":
    logs, truths = [walk.log for walk in walks], [walk.truth for walk in walks]
    return slatnet.calibrate(walks[0].nodes, logs, truths, settings=settings)


def _mistyped(nodes: Sequence[Node], sd_m: float, rng: random.Random) -> list[Node]:
    return [
        node._replace(x_m=rng.gauss(node.x_m, sd_m), y_m=rng.gauss(node.y_m, sd_m), sigma_m=sd_m)
        for node in nodes
    ]


def _as_table(nodes: Sequence[Node]) -> dict[str, Any]:
    return dict(zip(("id", "x", "y", "z", "sigma", "floor"), zip(*nodes, strict=True), strict=True))


def _map_error_m(places_m: Sequence[Sequence[float]], nodes: Sequence[Node]) -> float:
    return fmean(math.dist(at_m, (node.x_m, node.y_m)) for at_m, node in zip(places_m, nodes, strict=True))
