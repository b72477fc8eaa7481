"""The part of the board that the tests run, and the figures that it must not fall short of."""

import json
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from scoreboard import scenes
from scoreboard.board import measure
from scoreboard.runs import OURS, Choices, Run, perform
from scoreboard.scoring import Score
from scoreboard.sites import Site
from slatnet._model.errors import InputError

KEPT = Path(__file__).with_name("kept.json")

# Of a site whose recordings are long, one stands for all.
_WITH_POSITIONS = "hall", "flat", "lab", "cottage-1", "garden", "campus", "offices", "mall", "uwb-1"
SITES = (*_WITH_POSITIONS, "sphere-a-1", "sphere-b-1", "care-home")
CALIBRATED = "edge-flat, calibrated"
SEEDS = 2
SHELF_SLOTS = 2 * scenes.HOUR_SLOTS

# Runs are deterministic. The margins only let through a change that reshuffles the filter's random numbers.
_ERROR_MARGIN = 1.03
_SHARE_MARGIN = 0.02
_CHANGES_MARGIN = 0.5  # in 100 slots
_NOMINAL_INSIDE = 0.95
_FIGURES = "error_m", "worst_m", "inside", "floor", "floor_changes", "room"

ROWS = (*SITES, CALIBRATED, *scenes.SCENES)


def figures(row: str, sites: Sequence[Site]) -> Score:
    if row == "shelf":  # the second hour of one seed
        hour = range(scenes.HOUR_SLOTS, SHELF_SLOTS)
        scores = perform(Run(row, partial(scenes.shelf, 1, SHELF_SLOTS), {row: hour})).rows[row]
    else:
        name = row.partition(",")[0]
        board = measure(sites, [name], Choices(calibrated=row == CALIBRATED, seeds=SEEDS))
        scores = (board.sites | board.scenes)[name]
    return {name: round(scores[OURS][name], 3) for name in _FIGURES if name in scores[OURS]}


def kept() -> dict[str, Score]:
    rows: dict[str, Score] = json.loads(KEPT.read_text(encoding="utf-8"))
    return rows


def shortfalls(now: Score, before: Score) -> Iterator[str]:
    for name, figure in before.items():
        if name not in now or _is_worse(name, now[name], figure):
            yield f"{name} was {figure}, and is {now.get(name, 'missing')}"


def keep(sites: Sequence[Site]) -> Iterator[str]:
    """Rewrite the file, and say what got worse."""
    before = kept() if KEPT.exists() else {}
    present = {name for site in sites for name in (site.name, *site.recordings)}
    if missing := [name for name in SITES if name not in present]:
        raise InputError(
            f"the quick part needs the public recordings; these are missing: {', '.join(missing)}"
        )
    now = {row: figures(row, sites) for row in ROWS}
    lines = (f" {json.dumps(row)}: {json.dumps(score)}" for row, score in now.items())
    KEPT.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
    for row, score in now.items():
        yield from (f"worse: {row}: {text}" for text in shortfalls(score, before.get(row, {})))
    yield f"wrote {KEPT}"


def _is_worse(name: str, now: float, before: float) -> bool:
    if name.endswith("_m"):
        return now > before * _ERROR_MARGIN
    if name == "inside":  # an ellipse can be too large as well as too small
        return abs(now - _NOMINAL_INSIDE) > abs(before - _NOMINAL_INSIDE) + _SHARE_MARGIN
    if name == "floor_changes":
        return now > before + _CHANGES_MARGIN
    return now < before - _SHARE_MARGIN
