"""A track against the truth, and the means of such scores."""

from collections.abc import Sequence
from statistics import fmean

import numpy as np

from scoreboard.methods import Track
from scoreboard.rooms import room_at
from scoreboard.series import UNKNOWN, Series
from slatnet._files.output.score import CHI2_95

Score = dict[str, float]
Scores = dict[str, Score]  # by method


def score(series: Series, track: Track, slots: range | None = None) -> Score:
    """Each figure that the truth allows, over the slots with a reading and that kind of truth."""
    chosen = np.full(len(series.slots), True) if slots is None else np.isin(series.slots, slots)
    figures: Score = {}

    if (known := chosen & np.isfinite(series.true_m[:, 0])).any():
        dx_m, dy_m = (track.positions_m - series.true_m)[known].T
        figures["error_m"] = figures["worst_m"] = np.hypot(dx_m, dy_m).mean()
        if track.covariances_m2 is not None:
            var_x, cov_xy, _, var_y = track.covariances_m2[known].reshape(-1, 4).T
            determinant = var_x * var_y - cov_xy**2
            scaled = var_y * dx_m**2 - 2 * cov_xy * dx_m * dy_m + var_x * dy_m**2
            inside = (determinant > 0) & (scaled <= CHI2_95 * determinant)
            figures["inside"] = figures["least_inside"] = inside.mean()

    if (known := chosen & (series.true_floors != UNKNOWN)).any():
        floors, true_floors = track.floors[known], series.true_floors[known]
        figures["floor"] = (floors == true_floors).mean()
        figures["floor_changes"] = 100 * np.count_nonzero(np.diff(floors)) / len(floors)
        figures["true_floor_changes"] = 100 * np.count_nonzero(np.diff(true_floors)) / len(floors)

    if rows := [row for row in np.flatnonzero(chosen) if series.true_rooms[row]]:
        places = track.positions_m.tolist()
        rooms = (room_at(series.zones, places[row], series.floors[track.floors[row]]) for row in rows)
        figures["room"] = fmean(room == series.true_rooms[row] for row, room in zip(rows, rooms, strict=True))
    return {name: float(figure) for name, figure in figures.items()}


def combined(parts: Sequence[Scores]) -> Scores:
    """The mean of each figure over the parts that have it, or the extreme of those that are extremes."""
    figures: dict[str, dict[str, list[float]]] = {}
    for part in parts:
        for method, each in part.items():
            for name, figure in each.items():
                figures.setdefault(method, {}).setdefault(name, []).append(figure)
    return {
        method: {name: _summary(name, values) for name, values in lists.items()}
        for method, lists in figures.items()
    }


def _summary(name: str, values: list[float]) -> float:
    return max(values) if name == "worst_m" else min(values) if name == "least_inside" else fmean(values)
