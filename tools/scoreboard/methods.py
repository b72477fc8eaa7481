"""Each method's answer for every row of a series."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scoreboard.series import Series
from slatnet._model.errors import InputError
from slatnet._model.ids import quoted

WINDOW_SLOTS = 5


class Track(NamedTuple):
    positions_m: NDArray[np.float64]  # rows by 2
    floors: NDArray[np.int64]  # numbered as in `Series.floors`
    covariances_m2: NDArray[np.float64] | None = None  # rows by 2 by 2


def strongest(series: Series) -> Track:
    """The place of the loudest receiver."""
    loudest = _powers_mw(series).argmax(axis=1)
    return Track(series.motes_m[loudest], series.mote_floors[loudest])


def centroid(series: Series) -> Track:
    """The receivers' places weighted by milliwatts, on the floor that has the most."""
    powers_mw = _powers_mw(series)
    by_floor_mw = [powers_mw[:, series.mote_floors == n].sum(axis=1) for n in range(len(series.floors))]
    return Track(powers_mw @ series.motes_m / powers_mw.sum(axis=1)[:, None], np.argmax(by_floor_mw, axis=0))


def replayed(series: Series, track: NDArray[np.void]) -> Track:
    """From a replay's track. A slot with no estimate keeps the last, and those before the first take that."""
    track = track[track["id"] == series.tag]
    if not len(track):
        raise InputError(f"the filter gave no estimate of {quoted(series.tag)}")
    middles_us = np.round(track["time"] * 1e6).astype(np.int64) - series.clock.slot_us // 2
    track = track[np.maximum(np.searchsorted(series.clock.slot(middles_us), series.slots, "right") - 1, 0)]
    floors = np.zeros(len(track), np.int64)
    if len(series.floors) > 1:
        floors[:] = [series.floors.index(floor) for floor in track["floor"]]
    covariances_m2 = np.column_stack([track[name] for name in ("var_x", "cov_xy", "cov_xy", "var_y")])
    return Track(np.column_stack([track["x"], track["y"]]), floors, covariances_m2.reshape(-1, 2, 2))


def _powers_mw(series: Series) -> NDArray[np.float64]:
    """Each receiver's mean in dBm over the last few slots, as a power. Zero if it heard nothing."""
    totals_dbm, counts = series.totals.copy(), series.counts.copy()
    for back in range(1, WINDOW_SLOTS):
        recent = (series.slots[back:] - series.slots[:-back] < WINDOW_SLOTS)[:, None]
        totals_dbm[back:] += recent * series.totals[:-back]
        counts[back:] += recent * series.counts[:-back]
    return np.where(counts > 0, 10 ** (totals_dbm / np.maximum(counts, 1) / 10), 0.0)
