"""Each receiver's shadowing by place, as a Gaussian process on what path loss leaves.

    residual = level + exponent's part + slabs + offset + shadow(place) + a visit's own error + a slot's noise

The readings of one walk in one patch of floor are a *visit*, and count as one: a tag that lingers
has not shown its fade to belong to the place. The levels, the exponent, a slab's loss and the offsets
are fitted again beside the shadows, so that one dark corner does not bend them for the whole site.
Each floor has shadows of its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.spatial.distance import cdist

from slatnet._calibration.fit import EXPONENTS, SLAB_SD_DB, Fit, heard_moments
from slatnet._calibration.samples import Indices
from slatnet._model.radio_map import (
    CELL_M,
    MAX_CELLS,
    MAX_SHADOW_DB,
    MAX_SIDE_M,
    Layer,
    MoteMap,
    RadioMap,
    as_rows,
)
from slatnet._model.records import Node
from slatnet._reference.sensor import Floats

_FEWEST_VISITS = 8  # for a receiver to have a map
_PATCH_M = 0.5
_MOST_VISITS = 500  # of one receiver; past that the patches grow
_JUDGES = 12  # receivers by which the channel's shape is chosen
_LENGTHS_M = 1.5, 3.0, 6.0, 12.0
_SHARES = 0.2, 0.4, 0.6, 0.8
_FADED = 3.0  # lengths from the nearest visit, where under 4% of its shadow is left
_MOST_CELLS = 300_000  # of all the motes together, which keeps the file under 4 MB
_SHADOWED = 0.25  # the noise's correlation in a room
_OFFSET_SD_DB = 3.0
_EXPONENT_SD = 1.0


class Shape(NamedTuple):
    """How the residual's variance divides, in dB**2, and how far a shadow reaches."""

    length_m: float
    shadow_var: float
    visit_var: float
    slot_var: float

    def covariance(self, distances_m: Floats) -> Floats:
        """Matérn 3/2."""
        scaled = np.sqrt(3) * distances_m / self.length_m
        return np.asarray(self.shadow_var * (1 + scaled) * np.exp(-scaled))


@dataclass
class _Visits:
    """One receiver's."""

    places_m: Floats
    floors_up: Indices  # from the receiver's
    residuals_db: Floats
    slots: Floats  # how many each is worth
    design: Floats  # how each depends on the levels, on a slab's loss and on the exponent
    offset_var: float
    scatter: float  # the sum of squares within visits, and its degrees of freedom
    freedom: int

    def root(self, shape: Shape) -> Floats:
        """Of their covariance."""
        own = np.diag(shape.visit_var + shape.slot_var / self.slots)
        same_floor = self.floors_up[:, None] == self.floors_up
        shared = shape.covariance(cdist(self.places_m, self.places_m)) * same_floor + self.offset_var
        return np.asarray(cholesky(shared + own, lower=True, check_finite=False))


class Shadowing:
    """Learned from the samples of `fit` that have truth. `shape` is found, unless it is given."""

    def __init__(self, fit: Fit, nodes: Sequence[Node], shape: Shape | None = None) -> None:
        # Path loss alone takes shadows for wrong positions, and in a room moves a mote four times too far.
        self._fit = fit = fit.held_back(1 - 0.75 * min(fit.correlation / _SHADOWED, 1) ** 2)
        self._nodes, s = nodes, fit.samples
        # An offset that was given, or that links have measured, stays as it is.
        pinned = {mote for mote, node in enumerate(nodes) if node.id in fit.given.offsets_db}
        pinned |= set(s.receiver[~s.from_tag].tolist())
        rows = np.flatnonzero(fit.anchored & s.from_tag & (fit.weights > 0.5))
        rows = rows[np.argsort(s.receiver[rows], kind="stable")]
        motes, starts = np.unique(s.receiver[rows], return_index=True)
        expected, kept = heard_moments(fit.mean(), fit.noise[fit.kind], fit.floor)
        kept = np.maximum(kept, 0.3)  # near a floor, a shadow moves the readings that are heard by less
        residuals_db = (s.value - expected) / kept
        decibels = fit.law(np.linalg.norm(fit.spans(), axis=1)) / fit.exponent

        self.offsets = fit.offsets.copy()
        self._visits: dict[int, _Visits] = {}
        for mote, mine in zip(motes.tolist(), np.split(rows, starts[1:]), strict=False):
            if mote not in pinned:
                residuals_db[mine] += self.offsets[mote]
                self.offsets[mote] = 0
            offset_var = 0.0 if mote in pinned else _OFFSET_SD_DB**2
            self._visits[mote] = _visits(
                fit, mine, residuals_db[mine], kept[mine], decibels[mine], offset_var
            )
        self.motes = [mote for mote, visits in self._visits.items() if len(visits.slots) >= _FEWEST_VISITS]
        self.shape = shape or self._likeliest_shape()

        self._roots = {mote: visits.root(self.shape) for mote, visits in self._visits.items()}
        change = self._refit()
        self.levels, self.exponent = fit.levels + change[:-2], fit.exponent + float(change[-1])
        self.slab_db = fit.slab_db + float(change[-2])
        self._weights, squares, slots = {}, 0.0, 0.0
        for mote, visits in self._visits.items():
            left_db = visits.residuals_db - visits.design @ change
            self._weights[mote] = cho_solve((self._roots[mote], True), left_db, check_finite=False)
            offset_db = visits.offset_var * self._weights[mote].sum()
            self.offsets[mote] += offset_db
            squares += visits.slots @ (left_db - offset_db) ** 2 + visits.scatter
            slots += visits.slots.sum()
        self.noise_db = float(np.sqrt(squares / slots))  # the shadows included

    def drawn(self, motes: Sequence[int] | None = None) -> RadioMap:
        """The map of some of `self.motes`, or of them all."""
        share = self.shape.shadow_var / (self.shape.shadow_var + self.shape.visit_var + self.shape.slot_var)
        parts = {self._nodes[mote].id: self._grid(mote) for mote in motes or self.motes}
        return RadioMap(share=max(round(share, 2), 0.01), motes=parts)

    def _grid(self, mote: int) -> MoteMap:
        """On a grid that takes in the visits, and ends at zero where their shadows have died away."""
        visits, (x_m, y_m) = self._visits[mote], self._fit.position(mote)
        beside = [up for up in (-1, 1) if np.count_nonzero(visits.floors_up == up) >= _FEWEST_VISITS]
        margin_m, reach_m = _FADED * self.shape.length_m, MAX_SIDE_M / 2 - CELL_M[1]
        ends_m = visits.places_m.min(axis=0) - margin_m, visits.places_m.max(axis=0) + margin_m
        low_m, high_m = np.clip(ends_m, (x_m - reach_m, y_m - reach_m), (x_m + reach_m, y_m + reach_m))
        most = int(np.clip(_MOST_CELLS // len(self.motes), 36, MAX_CELLS)) // (1 + len(beside))
        cell_m = self.shape.length_m / 3
        while (counts := np.maximum(np.ceil((high_m - low_m) / cell_m).astype(int) + 1, 3)).prod() > most:
            cell_m += 1 / 16
        cell_m, low_m = min(cell_m, CELL_M[1]), low_m.round(2)
        points_m = low_m + cell_m * np.indices(counts[::-1].tolist()).reshape(2, -1).T[:, ::-1]

        def layer(floors_up: int) -> Layer:
            shared = self.shape.covariance(cdist(points_m, visits.places_m)) * (visits.floors_up == floors_up)
            told = solve_triangular(self._roots[mote], shared.T, lower=True, check_finite=False)
            shadow_db = np.clip(shared @ self._weights[mote], -MAX_SHADOW_DB, MAX_SHADOW_DB)
            known = (told**2).sum(axis=0) / self.shape.shadow_var
            shadow_db, known = (
                np.pad(each.reshape(counts[::-1])[1:-1, 1:-1], 1) for each in (shadow_db, known)
            )
            return Layer(shadow_db=as_rows(shadow_db, 0.25), known_percent=as_rows(100 * known, 1))

        return MoteMap(
            x_m=round(x_m, 2),
            y_m=round(y_m, 2),
            west_m=low_m[0],
            south_m=low_m[1],
            cell_m=cell_m,
            **layer(0).model_dump(),
            below=layer(-1) if -1 in beside else None,
            above=layer(1) if 1 in beside else None,
        )

    def _likeliest_shape(self) -> Shape:
        everyone = list(self._visits.values())
        total_var = max(float(self._fit.noise[1]) ** 2, 0.1)
        freedom = sum(visits.freedom for visits in everyone)
        slot_var = (sum(visits.scatter for visits in everyone) + 5 * total_var) / (freedom + 10)
        lasting_var = max(total_var - slot_var, 0.1 * total_var)
        judges = sorted(everyone, key=lambda visits: -len(visits.slots))[:_JUDGES]

        def misfit(shape: Shape) -> float:
            total = 0.0
            for visits in judges:
                root = visits.root(shape)
                whitened = solve_triangular(root, visits.residuals_db, lower=True, check_finite=False)
                total += whitened @ whitened / 2 + np.log(np.diag(root)).sum()
            return total

        shapes = product(_LENGTHS_M, _SHARES)
        return min(
            (Shape(m, s * lasting_var, (1 - s) * lasting_var, slot_var) for m, s in shapes), key=misfit
        )

    def _refit(self) -> Floats:
        """Generalised least squares, for the change in each level, in a slab's loss and in the exponent."""
        fit = self._fit
        precisions = np.full(len(fit.levels) + 2, 1e-4 if fit.given.tag_p0_dbm is None else 1e8)
        precisions[-2:] = SLAB_SD_DB**-2 if fit.samples.shows_slabs else 1e8, _EXPONENT_SD**-2
        free = fit.given.exponent is None and fit.samples.from_tag.all()  # links share the exponent
        system, pull = np.diag(precisions), np.zeros(len(precisions))
        for mote, visits in self._visits.items():
            weighted = cho_solve((self._roots[mote], True), visits.design, check_finite=False).T
            system += weighted @ visits.design
            pull += weighted @ visits.residuals_db
        change = np.asarray(np.linalg.solve(system, pull), float)
        change[-1] = np.clip(fit.exponent + change[-1], *EXPONENTS) - fit.exponent if free else 0.0
        change[:-1] = np.linalg.solve(system[:-1, :-1], pull[:-1] - system[:-1, -1] * change[-1])
        return change


def _visits(
    fit: Fit, rows: Indices, residuals_db: Floats, weights: Floats, decibels: Floats, offset_var: float
) -> _Visits:
    s = fit.samples
    places_m, sources = s.points[s.sender[rows], :2], s.source[s.sender[rows]]
    floors_up = s.floor[s.sender[rows]] - s.floor[s.receiver[rows]]
    patch_m, most = _PATCH_M, max(_MOST_VISITS, 4 * len(fit.levels) * len(set(floors_up)))
    while True:
        patches = np.c_[(places_m - places_m.min(axis=0)) // patch_m, sources, floors_up]
        keys, visit = np.unique(patches, axis=0, return_inverse=True)
        if len(keys) <= most:
            break
        patch_m *= 1.25
    visit = visit.ravel()
    slots = np.bincount(visit, weights).astype(float)

    def mean(values: Floats) -> Floats:
        return np.asarray(np.bincount(visit, weights * values) / slots)

    means_db = mean(residuals_db)
    return _Visits(
        places_m=np.c_[mean(places_m[:, 0]), mean(places_m[:, 1])],
        floors_up=keys[:, 3].astype(np.intp),
        residuals_db=means_db,
        slots=slots,
        design=np.c_[np.eye(len(fit.levels))[keys[:, 2].astype(int)], -np.abs(keys[:, 3]), mean(decibels)],
        offset_var=offset_var,
        scatter=float(weights @ (residuals_db - means_db[visit]) ** 2),
        freedom=len(rows) - len(keys),
    )
