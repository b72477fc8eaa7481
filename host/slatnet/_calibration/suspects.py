"""Which motes look wrong: silent, stuck, misplaced, erratic, or much louder or fainter than the rest."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from slatnet._calibration.fit import Fit, heard_moments
from slatnet._calibration.samples import Indices
from slatnet._sensor import Floats

_ENOUGH = 15  # samples, to judge a mote by
_ODD_OFFSET_DB = 8.0
_ERRATIC = 1.8  # times the others' scatter
_MOST_MOVES = 20


class Suspect(NamedTuple):
    mote: int
    fault: str
    detail: str


class _Move(NamedTuple):
    evidence: float  # twice the log of the likelihood ratio, over readings that are independent
    mote: int
    place: Floats


def suspects(fit: Fit, typed: Floats) -> list[Suspect]:
    """Misplaced motes are moved in `fit` as they are found, so that they do not spoil it or blame others."""
    s = fit.samples
    moved: set[int] = set()
    for _ in range(_MOST_MOVES):
        moves = [
            move
            for mote, rows in _worst(fit)
            if mote not in moved and (move := _better_place(fit, mote, rows))
        ]
        if not moves:
            break
        best = max(moves, key=lambda move: move.evidence)
        fit.move(best.mote, best.place, 3.0)
        fit.solve()
        moved.add(best.mote)

    listed = list(_faults(fit))
    named = {suspect.mote for suspect in listed if suspect.fault in ("silent", "stuck")}
    for mote in range(s.motes):
        x_m, y_m = fit.position(mote)
        shift_m = float(np.hypot(x_m - typed[mote, 0], y_m - typed[mote, 1]))
        if mote not in named and shift_m > (2.0 if mote in moved else max(2.0, 4.5 * typed[mote, 2])):
            detail = f"its readings fit ({x_m:.1f}, {y_m:.1f}), {shift_m:.1f} m from where it is typed"
            listed.append(Suspect(mote, "misplaced", detail))
    return sorted(listed)


def scatters(fit: Fit) -> Floats:
    """Each receiver's root mean square residual."""
    s = fit.samples
    counts = np.bincount(s.receiver, minlength=s.motes)
    squares = np.bincount(s.receiver, fit.residuals() ** 2, s.motes)
    return np.asarray(np.sqrt(squares / np.maximum(counts, 1)))


def _faults(fit: Fit) -> Iterator[Suspect]:
    s = fit.samples
    order = np.argsort(s.receiver, kind="stable")
    by_mote = np.split(order, np.searchsorted(s.receiver[order], np.arange(1, s.motes)))
    mean, errors = fit.mean(), fit.residuals()
    sizes = np.abs(errors) / fit.noise[fit.kind]
    spreads = {
        m: float(np.quantile(sizes[rows], 0.75)) for m, rows in enumerate(by_mote) if len(rows) >= _ENOUGH
    }
    usual = max(float(np.median(list(spreads.values()) or [1.0])), 0.5)
    for mote, rows in enumerate(by_mote):
        if not s.heard[mote]:
            yield Suspect(mote, "silent", "it heard nothing: switched off, out of range, or under another id")
        if mote not in spreads:
            continue
        offset_db = fit.offsets[mote] + float(np.median(errors[rows]))
        if np.ptp(s.value[rows]) < 1e-6 and np.ptp(mean[rows]) > 1:
            yield Suspect(mote, "stuck", f"it always reads {s.value[rows[0]]:g}")
        elif not fit.ranges and abs(offset_db) > _ODD_OFFSET_DB:
            way = "stronger" if offset_db > 0 else "weaker"
            yield Suspect(
                mote, "offset", f"it reads {abs(offset_db):.0f} dB {way} than the rest: check its antenna"
            )
        elif spreads[mote] > usual * (_ERRATIC + 3 / np.sqrt(len(rows))):
            yield Suspect(mote, "erratic", f"it strays {spreads[mote] / usual:.1f} times as far as the rest")


def _worst(fit: Fit) -> Iterator[tuple[int, Indices]]:
    """The motes whose samples, heard or sent, fit worst."""
    s = fit.samples
    squares = np.minimum((fit.residuals() / fit.noise[fit.kind]) ** 2, 25)
    ends = np.r_[s.receiver, s.sender]
    counts = np.bincount(ends, minlength=s.motes)[: s.motes]
    misfit = np.bincount(ends, np.r_[squares, squares], s.motes)[: s.motes] / np.maximum(counts, 1)
    for mote in np.argsort(-misfit * (counts >= _ENOUGH), kind="stable")[:12]:
        rows = np.flatnonzero((s.receiver == mote) | (s.sender == mote))
        if len(rows) >= _ENOUGH:
            yield int(mote), rows


def _better_place(fit: Fit, mote: int, rows: Indices) -> _Move | None:
    """Search the ground that its partners cover for a place that explains a mote's samples far better."""
    s = fit.samples
    repeats = (1 + fit.correlation) / (1 - fit.correlation)
    fresh = float(np.where(fit.kind[rows], 1 / repeats, 1).sum())
    rows = rows[:: 1 + len(rows) // 400]
    receives = s.receiver[rows] == mote
    others = np.where(receives, s.sender[rows], s.receiver[rows])
    partners, rise_m = fit.places[others], s.points[mote, 2] - s.points[others, 2]
    base = fit.levels[s.source[s.sender[rows]]] + np.where(receives, 0, fit.offsets[s.receiver[rows]])

    def misfits(places: Floats) -> Floats:
        distance_m = np.sqrt(((places[:, None] - partners) ** 2).sum(axis=2) + rise_m**2)
        mean = base + fit.law(distance_m)
        if not fit.ranges and receives.any():  # it may have any offset, wherever it is
            mean += receives * (s.value[rows] - mean)[:, receives].mean(axis=1, keepdims=True)
        expected, kept = heard_moments(mean, fit.noise[fit.kind[rows]], fit.floor[rows])
        return np.asarray(((s.value[rows] - expected) ** 2 / np.maximum(kept, 0.1)).mean(axis=1))

    ground = np.r_[partners, fit.places[: s.motes]] if s.motes <= 50 else partners
    low, high = ground.min(axis=0) - 2, ground.max(axis=0) + 2
    for _ in range(2):
        grid = np.stack(np.meshgrid(*np.linspace(low, high, 17).T), axis=-1).reshape(-1, 2)
        costs = misfits(grid)
        place, cell = grid[costs.argmin()], (high - low) / 16
        low, high = place - cell, place + cell
    gain = float(misfits(fit.places[mote][None])[0] / max(costs.min(), 1e-9))
    evidence = fresh * float(np.log(max(gain, 1.0)))
    far = np.linalg.norm(place - fit.places[mote]) > 2.0
    return _Move(evidence, mote, place) if far and gain > 1.4 and evidence > 16 else None
