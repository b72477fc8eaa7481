"""Choosing the runs, and gathering their scores into rows."""

import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial
from statistics import geometric_mean

from tqdm import tqdm

from scoreboard import left_out, scenes
from scoreboard.runs import OURS, Choices, Outcome, Run, perform
from scoreboard.scoring import Scores, combined
from scoreboard.sites import Site
from slatnet._model.errors import InputError

ALL_SITES, ALL_SCENES = "sites", "scenes"
FIRST_HOUR, LAST_HOUR = "shelf, first hour", "shelf, last hour"

_SHELF_ROWS = {
    FIRST_HOUR: range(scenes.HOUR_SLOTS),
    LAST_HOUR: range(scenes.SHELF_SLOTS - scenes.HOUR_SLOTS, scenes.SHELF_SLOTS),
}


@dataclass
class Board:
    sites: dict[str, Scores] = field(default_factory=dict)
    scenes: dict[str, Scores] = field(default_factory=dict)
    runs: dict[str, dict[str, Scores]] = field(default_factory=dict)  # each run's part in its rows
    notes: list[str] = field(default_factory=list)

    def over_centroid(self) -> dict[str, float]:
        """Our error as a multiple of the centroid's, at each site that has both."""
        return {name: ratio for name, scores in self.sites.items() if (ratio := over_centroid(scores))}

    def geometric_mean(self) -> float | None:
        ratios = self.over_centroid()
        return geometric_mean(ratios.values()) if ratios else None

    def scene_ratio(self, row: str, base: str) -> float | None:
        if row not in self.scenes or base not in self.scenes:
            return None
        return self.scenes[row][OURS]["error_m"] / self.scenes[base][OURS]["error_m"]


def over_centroid(scores: Scores) -> float | None:
    centroid_m = scores.get("centroid", {}).get("error_m")
    return scores[OURS]["error_m"] / centroid_m if centroid_m else None


def measure(sites: Sequence[Site], only: Sequence[str], choices: Choices, jobs: int = 1) -> Board:
    """`only` names sites, recordings and scenes. Without any, all are run."""
    known = [ALL_SITES, ALL_SCENES, *(site.name for site in sites), *scenes.SCENES]
    recordings = {name for site in sites for name in site.recordings}
    if unknown := [name for name in only if name not in known and name not in recordings]:
        raise InputError(f"no site, recording or scene is called {unknown[0]}; there are {', '.join(known)}")
    # A scene has no other recording to calibrate on.
    only = only or ([ALL_SITES] if choices.calibrated else [ALL_SITES, ALL_SCENES])

    board = Board()
    planned = [(board.sites, run) for site in sites for run in _site_runs(site, only, choices, board.notes)]
    planned += [(board.scenes, run) for run in _scene_runs(only, choices, board.notes)]
    parts: dict[tuple[bool, str], list[Scores]] = {}
    for (rows, run), outcome in zip(planned, _outcomes([run for _, run in planned], jobs), strict=True):
        board.notes += (f"{run.name}: {note}" for note in outcome.notes)
        for row, scores in outcome.rows.items():
            board.runs.setdefault(run.name, {})[row] = scores
            so_far = parts.setdefault((rows is board.sites, row), [])
            so_far.append(scores)
            rows[row] = combined(so_far)
    if not board.runs:
        raise InputError("\n".join(["there is nothing to score", *board.notes]))
    return board


def _site_runs(site: Site, only: Sequence[str], choices: Choices, notes: list[str]) -> Iterator[Run]:
    whole = ALL_SITES in only or site.name in only
    if choices.left_out:
        choices = replace(choices, settings=(*left_out.settings(site.name), *choices.settings))
    for name, tables in site.recordings.items():
        rows = dict.fromkeys([site.name] * whole + [name] * (name in only))
        if not rows:
            continue
        run = Run(name, tables, rows, choices, site.tag_height_m)
        if choices.calibrated:
            others = [other for other in site.recordings.values() if other is not tables and other.truth]
            if not others:
                notes.append(f"{name}: left out: its site has no other recording with a truth.csv")
                continue
            run = replace(run, calibrate_on=others)
        if choices.typed_sd_m:
            yield from (replace(run, name=f"{name}, seed {seed}") for seed in _seeds(choices))
        else:
            yield run


def _scene_runs(only: Sequence[str], choices: Choices, notes: list[str]) -> Iterator[Run]:
    for name, scene in scenes.SCENES.items():
        if ALL_SCENES not in only and name not in only:
            continue
        if choices.calibrated:
            notes.append(f"{name}: left out: a scene has no other recording to calibrate on")
            continue
        rows = _SHELF_ROWS if name == "shelf" else {name: None}
        height_m = scenes.HOUSE_TAG_HEIGHT_M if name == "house" else None
        for seed in _seeds(choices):
            yield Run(f"{name}, seed {seed}", partial(scene, seed), rows, choices, height_m)


def _seeds(choices: Choices) -> range:
    return range(1, choices.seeds + 1)


def _outcomes(runs: Sequence[Run], jobs: int) -> list[Outcome]:
    shown = partial(tqdm, total=len(runs), unit="run", leave=False, disable=not sys.stderr.isatty())
    if jobs == 1:
        return list(shown(map(perform, runs)))
    with ProcessPoolExecutor(jobs) as pool:
        return list(shown(pool.map(perform, runs)))
