"""Seeded scenes that are hard for a tracker. Each function returns the nodes, the log and the truth.

All but `house` draw from the radio model in this file, so that no change to the emulator can move them.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from scoreboard.tables import Tables
from slatnet._emulator.emulation import Emulation
from slatnet._model.records import Estimate, MoteState, Reading
from slatnet._model.settings_files import load_scenario

Floats = NDArray[np.float64]

HOUR_SLOTS = 3600
SHELF_SLOTS = 20_000
HOUSE_TAG_HEIGHT_M = 1.3

_ROOM_M = 10.0, 8.0
_ROOM_MOTES_M = np.array([(0.4, 0.4), (5.1, 0.3), (9.6, 0.5), (0.5, 7.6), (4.9, 7.7), (9.5, 7.5)])
_ROOM_LEVEL_DBM, _ROOM_EXPONENT = -55.0, 2.5
_TYPED_SD_M = 0.3  # the doubt that is stated; the positions are exact
_NOISE_DB = 3.0
_NEAREST_M = 0.5


def drawer(seed: int, loss_db: float = 10.0) -> Tables:
    """A tag is carried round a room for 200 slots, then lies for 300 where every receiver reads it weaker.

    Only the 300 have a truth.
    """
    rng = np.random.default_rng([seed, 1])
    walk_m = _walk_m(rng, 200, _ROOM_M, speed_mps=1.0, margin_m=1.0)
    path_m = np.concatenate([walk_m, np.tile(walk_m[-1], (300, 1))])
    rssi_dbm = _mean_dbm(rng, path_m, _ROOM_MOTES_M, _ROOM_LEVEL_DBM, _ROOM_EXPONENT)
    rssi_dbm += _noise_db(rng, rssi_dbm.shape, _NOISE_DB)
    rssi_dbm[len(walk_m) :] -= loss_db
    return _tables(_ROOM_MOTES_M, path_m, rssi_dbm, first_truth=len(walk_m))


def in_the_open(seed: int) -> Tables:
    """`drawer` without the loss: the same walk, offsets and noise."""
    return drawer(seed, loss_db=0.0)


def field(seed: int) -> Tables:
    """A brisk walk of 400 slots among nine motes that are 40 m apart."""
    rng = np.random.default_rng([seed, 2])
    motes_m = np.array([(x_m, y_m) for x_m in (0.0, 40.0, 80.0) for y_m in (0.0, 40.0, 80.0)])
    path_m = _walk_m(rng, 400, (80.0, 80.0), speed_mps=1.4)
    rssi_dbm = _mean_dbm(rng, path_m, motes_m, level_dbm=-45.0, exponent=2.0)
    rssi_dbm += _noise_db(rng, rssi_dbm.shape, _NOISE_DB, correlation=0.4)
    return _tables(motes_m, path_m, rssi_dbm, first_truth=30)


def shelf(seed: int, slots: int = SHELF_SLOTS) -> Tables:
    """A tag lies near a corner of the room of `drawer`, under 2 dB of fading that lasts 30 s.

    A fifth of its packets are lost. There is no other noise, which would make a filter cautious and
    hide its drift. A shorter scene is the start of a longer one.
    """
    rng, fading_rng, loss_rng = np.random.default_rng([seed, 3]).spawn(3)
    corner_m = rng.integers(2, size=2) * _ROOM_M
    path_m = np.tile(np.abs(corner_m - rng.uniform(1.0, 2.5, 2)), (slots, 1))
    rssi_dbm = _mean_dbm(rng, path_m, _ROOM_MOTES_M, _ROOM_LEVEL_DBM, _ROOM_EXPONENT)
    rssi_dbm += _noise_db(fading_rng, rssi_dbm.shape, 2.0, correlation=np.exp(-1 / 30))
    rssi_dbm[loss_rng.random(rssi_dbm.shape) < 0.2] = np.nan
    return _tables(_ROOM_MOTES_M, path_m, rssi_dbm)


def three_motes(seed: int) -> Tables:
    """A walk of 400 slots round a hall, half of which lies outside the motes' triangle.

    The receivers differ widely and the noise lasts, and three readings leave none over to show either.
    """
    rng = np.random.default_rng([seed, 4])
    motes_m = np.array([(0.6, 0.6), (14.4, 0.8), (7.4, 11.5)])
    path_m = _walk_m(rng, 400, (15.0, 12.0), speed_mps=1.0)
    rssi_dbm = _mean_dbm(rng, path_m, motes_m, level_dbm=-55.0, exponent=1.7, offset_sd_db=4.0)
    rssi_dbm += _noise_db(rng, rssi_dbm.shape, _NOISE_DB, correlation=0.8)
    return _tables(motes_m, path_m, rssi_dbm, first_truth=30)


def house(seed: int) -> Tables:
    """The emulator's `house` with eight tags for 50 slots. The log has the motes' links too."""
    # Naming a filter that runs on the host keeps the emulator from running the motes.
    scenario = load_scenario("house", ["tags=8", "slots=50", "transport=ideal"], "qpf")
    run = Emulation(scenario, seed, baseline=lambda *_: _NoEstimator())
    slots = list(run.slots())
    return Tables(
        _columns(("id", "x", "y", "z", "sigma"), run.nodes),
        _columns(("time", "receiver", "sender", "rssi"), (row for slot in slots for row in slot.readings)),
        _columns(("time", "id", "x", "y"), (row for slot in slots for row in slot.truths)),
    )


SCENES: dict[str, Callable[[int], Tables]] = {
    "drawer": drawer,
    "open": in_the_open,
    "field": field,
    "shelf": shelf,
    "house": house,
    "three-motes": three_motes,
}


class _NoEstimator:
    def step(self, end_s: float, readings: Iterable[Reading]) -> list[Estimate]:
        return []

    def motes(self) -> list[MoteState]:
        return []

    def totals(self) -> Mapping[str, Any]:
        return {}


def _walk_m(
    rng: np.random.Generator, slots: int, size_m: tuple[float, float], speed_mps: float, margin_m: float = 0.0
) -> Floats:
    """Random waypoints: straight legs at a steady speed. A row for each slot."""
    corners_m = rng.uniform(margin_m, np.subtract(size_m, margin_m), (slots + 1, 2))
    along_m = np.r_[0, np.linalg.norm(np.diff(corners_m, axis=0), axis=1).cumsum()]
    return np.column_stack([np.interp(speed_mps * np.arange(slots), along_m, axis) for axis in corners_m.T])


def _mean_dbm(
    rng: np.random.Generator,
    path_m: Floats,
    motes_m: Floats,
    level_dbm: float,
    exponent: float,
    offset_sd_db: float = 2.0,
) -> Floats:
    """Log-distance path loss, with an offset for each receiver. Slots by motes."""
    distances_m = np.maximum(np.linalg.norm(path_m[:, None] - motes_m, axis=2), _NEAREST_M)
    offsets_db = rng.normal(0, offset_sd_db, len(motes_m))
    return np.asarray(level_dbm - 10 * exponent * np.log10(distances_m) + offsets_db)


def _noise_db(
    rng: np.random.Generator, shape: tuple[int, ...], sd_db: float, correlation: float = 0.0
) -> Floats:
    """A stationary first-order autoregression down each column."""
    innovations_db = rng.normal(0, sd_db, shape)
    innovations_db[1:] *= np.sqrt(1 - correlation**2)
    return np.asarray(lfilter([1.0], [1.0, -correlation], innovations_db, axis=0))


def _tables(motes_m: Floats, path_m: Floats, rssi_dbm: Floats, first_truth: int = 0) -> Tables:
    """One packet a slot, read in whole dBm. NaN is a packet that was lost."""
    ids = np.array([f"m{number}" for number in range(len(motes_m))])
    slots, motes = np.nonzero(np.isfinite(rssi_dbm))
    known = np.arange(first_truth, len(path_m))
    return Tables(
        {"id": ids, "x": motes_m[:, 0], "y": motes_m[:, 1], "sigma": np.full(len(ids), _TYPED_SD_M)},
        {
            "time": slots.astype(float),
            "receiver": ids[motes],
            "sender": np.full(len(slots), "tag"),
            "rssi": rssi_dbm[slots, motes].round(),
        },
        {"time": known + 0.5, "id": np.full(len(known), "tag"), "x": path_m[known, 0], "y": path_m[known, 1]},
    )


def _columns(names: tuple[str, ...], rows: Iterable[tuple[Any, ...]]) -> dict[str, NDArray[Any]]:
    return {name: np.array(column) for name, column in zip(names, zip(*rows, strict=True), strict=False)}
