"""Which motes look wrong: silent, stuck, swapped, misplaced, erratic, or far louder or fainter."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from slatnet._calibration.fit import Fit, heard_moments
from slatnet._calibration.samples import Indices
from slatnet._model.ids import quoted
from slatnet._model.records import Node
from slatnet._reference.sensor import Floats

_ENOUGH = 15  # samples, to judge a mote by
_ODD_OFFSET_DB = 10.0  # sound receivers of one make differ from their mean by up to 9 dB
_ERRATIC = 1.8  # times the others' scatter
_ROUNDS = 8
_EXAMINED = 16  # motes in each round
_FAR_M = 2.0

# Indoors, walls alone let some other place explain a well-surveyed mote up to twice as well as its
# own. A swap has no freedom to chase walls with, so it needs less.
_MOVE_GAIN = 2.3
_SWAP_GAIN = 1.3
_EVIDENCE = 16.0  # twice the log of the likelihood ratio, over readings that are independent


class Suspect(NamedTuple):
    mote: int
    fault: str
    detail: str


class _Witness:
    """One mote's samples, heard or sent, and how well other places for it would explain them."""

    def __init__(self, fit: Fit, mote: int, rows: Indices, repeats: Floats) -> None:
        s = fit.samples
        self.fit, self.mote, self.place = fit, mote, fit.places[mote].copy()
        self.fresh = float((1 / repeats[rows]).sum())
        self._rows = rows = rows[:: 1 + len(rows) // 400]
        self._receives = s.receiver[rows] == mote
        self._others = np.where(self._receives, s.sender[rows], s.receiver[rows])
        senders, mirrored = fit.mirrored()
        senders, mirrored = senders[rows], mirrored[rows]
        offsets = np.where(self._receives, mirrored * fit.offsets[senders], fit.offsets[s.receiver[rows]])
        self._own = np.where(self._receives, 1.0, mirrored)  # how far its own offset counts in each
        self._levels = fit.levels[s.source[s.sender[rows]]] + offsets - fit.slab_db * fit.slabs[rows]
        self._misfit = self._misfits(self.place[None])[0]

    def gains(self, places: Floats) -> Floats:
        """How many times smaller the mean squared residual is at each place."""
        return np.asarray(self._misfit / self._misfits(places))

    def best_place(self) -> tuple[float, Floats]:
        """The greatest gain on the ground that its partners cover, and where."""
        places, motes = self.fit.places, self.fit.samples.motes
        ground = np.r_[places[self._others], places[: motes if motes <= 50 else 0]]
        low, high = ground.min(axis=0) - _FAR_M, ground.max(axis=0) + _FAR_M
        for _ in range(2):
            grid = np.stack(np.meshgrid(*np.linspace(low, high, 17).T), axis=-1).reshape(-1, 2)
            gains = self.gains(grid)
            place, cell = grid[gains.argmax()], (high - low) / 16
            low, high = place - cell, place + cell
        return float(gains.max()), place

    def _misfits(self, places: Floats) -> Floats:
        fit, s, rows, own = self.fit, self.fit.samples, self._rows, self._own
        rise_m = s.points[self.mote, 2] - s.points[self._others, 2]
        distance_m = np.sqrt(((places[:, None] - fit.places[self._others]) ** 2).sum(axis=2) + rise_m**2)
        mean = self._levels + fit.law(distance_m)
        if not fit.ranges and own.any():  # it may have any offset, wherever it is
            mean += np.outer((s.value[rows] - mean) @ own / (own @ own), own)
        expected, kept = heard_moments(mean, fit.noise[fit.kind[rows]], fit.floor[rows])
        return np.asarray(((s.value[rows] - expected) ** 2 / np.maximum(kept, 0.1)).mean(axis=1) + 1e-9)


def suspects(fit: Fit, nodes: Sequence[Node]) -> list[Suspect]:
    """Motes are put right in `fit` as they are found, so that they neither spoil it nor blame others."""
    listed: list[Suspect] = []
    moved: set[int] = set()
    for _ in range(_ROUNDS):
        witnesses = [witness for witness in _worst(fit) if witness.mote not in moved]
        if pair := _swap(witnesses):
            for one, other in (pair, pair[::-1]):
                fit.move(one.mote, other.place, nodes[other.mote].sigma_m)
                moved.add(one.mote)
                detail = f"its readings fit the place of {quoted(nodes[other.mote].id)}: are they swapped?"
                listed.append(Suspect(one.mote, "swapped", detail))
        elif move := _move(witnesses):
            fit.move(*move, doubt_m=3.0)
            moved.add(move[0])
        else:
            break
        fit.solve()

    listed += _faults(fit)
    explained = {suspect.mote for suspect in listed if suspect.fault in ("silent", "stuck", "swapped")}
    for mote, node in enumerate(nodes):
        x_m, y_m = fit.position(mote)
        shift_m = float(np.hypot(x_m - node.x_m, y_m - node.y_m))
        if mote not in explained and shift_m > max(_FAR_M, (2.5 if mote in moved else 4.5) * node.sigma_m):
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


def _worst(fit: Fit) -> Iterator[_Witness]:
    s, repeats = fit.samples, fit.repeats()
    squares = np.minimum((fit.residuals() / fit.noise[fit.kind]) ** 2, 25)
    ends = np.r_[s.receiver, s.sender]
    counts = np.bincount(ends, minlength=s.motes)[: s.motes]
    misfit = np.bincount(ends, np.r_[squares, squares], s.motes)[: s.motes] / np.maximum(counts, 1)
    for mote in np.argsort(-misfit * (counts >= _ENOUGH), kind="stable")[:_EXAMINED]:
        if counts[mote] >= _ENOUGH:
            yield _Witness(fit, int(mote), np.flatnonzero((s.receiver == mote) | (s.sender == mote)), repeats)


def _swap(witnesses: list[_Witness]) -> tuple[_Witness, _Witness] | None:
    """The two motes that gain most from each other's place, if that is beyond doubt."""
    places = np.array([witness.place for witness in witnesses])
    logs = [np.log(witness.gains(places)) for witness in witnesses]
    best, most = None, _EVIDENCE
    for (a, one), (b, other) in combinations(enumerate(witnesses), 2):
        evidence = one.fresh * logs[a][b] + other.fresh * logs[b][a]
        both = min(logs[a][b], logs[b][a]) > 0 and logs[a][b] + logs[b][a] > 2 * np.log(_SWAP_GAIN)
        if both and evidence > most and np.linalg.norm(one.place - other.place) > _FAR_M:
            best, most = (one, other), evidence
    return best


def _move(witnesses: list[_Witness]) -> tuple[int, Floats] | None:
    """The mote that gains most from being somewhere else, if that is beyond doubt."""
    best, most = None, _EVIDENCE
    for witness in witnesses:
        gain, place = witness.best_place()
        evidence = witness.fresh * float(np.log(gain))
        if gain > _MOVE_GAIN and evidence > most and np.linalg.norm(place - witness.place) > _FAR_M:
            best, most = (witness.mote, place), evidence
    return best
