"""What a calibration gains on readings that it was not made from.

The walks are dealt into folds. Each fold is predicted, and tracked by emulated motes, with a
calibration made from the rest. Walks that cover each other's ground are left out whole. Otherwise
stretches are, since a walk through other rooms cannot show what a map is worth in these.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from slatnet._calibration.fit import heard_moments
from slatnet._calibration.samples import Indices, Samples
from slatnet._calibration.walks import Walks
from slatnet._emulator.replayer import Replayer
from slatnet._files.output.score import CHI2_95
from slatnet._model.records import Estimate, Slot
from slatnet._model.schema import Options
from slatnet._model.storeys import several_floors
from slatnet._model.tuning import in_use
from slatnet._reference.sensor import NEAREST_M, Floats

MOST_TRACKED = 4000  # readings for the motes to go through with each model: a few seconds

_FOLDS = 5
_FEWEST_STOPS = 40
_STRETCH_STOPS = 8, 48  # least and most
_COVERED_M = 1.5
_FEWEST_DOUBTS = 4  # stretches, from which to tell a loss from chance


class _Stretch(NamedTuple):
    fold: int
    stops: Indices  # of one tag in one walk, as points of the samples


class Tracking(NamedTuple):
    """One model's, in each of the stretches that were tracked."""

    errors_m: list[Floats]  # by slot, like the next
    surprises: list[Floats]  # the factor on the covariance at which the 95% ellipse just holds the truth

    @property
    def slots(self) -> int:
        return sum(map(len, self.errors_m))

    @property
    def error_m(self) -> float:
        return float(np.concatenate(self.errors_m).mean())

    @property
    def coverage95(self) -> float:
        return float(np.mean(np.concatenate(self.surprises) <= 1))

    def plainly_worse_than(self, other: "Tracking") -> bool:
        """By over 5%, and by two standard errors."""
        losses_m = np.array([a.mean() - b.mean() for a, b in zip(self.errors_m, other.errors_m, strict=True)])
        if len(losses_m) < _FEWEST_DOUBTS or self.error_m < 1.05 * other.error_m:
            return False
        return bool(losses_m.mean() > 2 * losses_m.std(ddof=1) / np.sqrt(len(losses_m)))


class Trial:
    """`calibrate` makes what the motes would be told, under each of some names, from some samples."""

    def __init__(
        self, walks: Walks, samples: Samples, calibrate: Callable[[Samples], Mapping[str, Options]]
    ) -> None:
        self._walks, self._samples = walks, samples
        self._sources = walks.sources
        self.whole_walks, self._stretches = _dealt(samples, np.array([0, *(w for w, _ in self._sources)]))
        self._fold_of = np.full(len(samples.points), -1)
        for fold, stops in self._stretches:
            self._fold_of[stops] = fold
        folds = sorted({stretch.fold for stretch in self._stretches})
        self._told = {fold: calibrate(samples.without(self._fold_of == fold)) for fold in folds}

    @staticmethod
    def possible(samples: Samples) -> bool:
        return len(samples.located) >= _FEWEST_STOPS

    def squares(self, model: str) -> Floats:
        """Each sample's squared residual while it was left out; NaN if it never was."""
        s = self._samples
        squares = np.full(len(s.value), np.nan)
        for fold, told in self._told.items():
            rows = np.flatnonzero(self._fold_of[s.sender] == fold)
            squares[rows] = self._residuals_db(told[model], rows) ** 2
        return squares

    def tracked(self, models: list[str]) -> dict[str, Tracking]:
        """Nothing, if the motes placed the tag nowhere."""
        tracks = {model: Tracking([], []) for model in models}
        for stretch, slots in self._chosen():
            each = [self._track(self._told[stretch.fold][model], stretch, slots) for model in models]
            if all(map(len, each)):
                for track, misses in zip(tracks.values(), each, strict=True):
                    track.errors_m.append(misses[:, 0])
                    track.surprises.append(misses[:, 1])
        return {model: track for model, track in tracks.items() if track.slots}

    def _residuals_db(self, told: Options, rows: Indices) -> Floats:
        s, radio, nodes = self._samples, told.radio, self._walks.nodes
        receivers, tags_m = s.receiver[rows], s.points[s.sender[rows]]
        motes_m, means_db = s.points[receivers], np.zeros(len(rows))
        floors_up = s.floor[s.sender[rows]] - s.floor[receivers]
        maps = told.map.fitting(nodes) if told.map else {}
        for mote in np.unique(receivers):
            mine, name = receivers == mote, nodes[mote].id
            means_db[mine] = radio.offsets_db.get(name, 0.0)
            if part := maps.get(name):
                motes_m[mine, :2] = part.x_m, part.y_m
                means_db[mine] += part.at(tags_m[mine, :2], floors_up[mine])[0]
        distances_m = np.maximum(np.linalg.norm(tags_m - motes_m, axis=1), NEAREST_M)
        means_db -= 10 * (radio.exponent or 2.0) * np.log10(distances_m)
        means_db -= in_use(told.params)["slab_db"] * np.abs(floors_up)

        # Each tag's level is found afresh, as the motes find it.
        _, sources = np.unique(s.source[s.sender[rows]], return_inverse=True)
        floor_dbm = np.full(len(rows), -np.inf if radio.tag_floor_dbm is None else radio.tag_floor_dbm)
        residuals_db = s.value[rows] - means_db
        for _ in range(4):
            means_db += (np.bincount(sources, residuals_db) / np.bincount(sources))[sources]
            residuals_db = s.value[rows] - heard_moments(means_db, radio.sigma_db or 1.0, floor_dbm)[0]
        return residuals_db

    def _chosen(self) -> Iterator[tuple[_Stretch, dict[int, Slot]]]:
        """Evenly spread stretches that come to MOST_TRACKED, each with its slots read again from the log."""
        s, stretches = self._samples, self._stretches
        share = MOST_TRACKED / np.count_nonzero(self._fold_of[s.sender] >= 0)
        count = int(np.clip(share * len(stretches), 1, len(stretches)))
        by_walk = defaultdict(list)
        for k in range(count):
            stretch = stretches[(2 * k + 1) * len(stretches) // (2 * count)]
            by_walk[self._sources[s.source[stretch.stops[0]] - 1][0]].append(stretch)
        slot_s = next(iter(self._told[stretches[0].fold].values())).slot_s
        for walk, chosen in by_walk.items():
            wanted = {int(index) for stretch in chosen for index in s.slot[stretch.stops]}
            slots, first_s = {}, None
            for slot in self._walks.recordings[walk].slots(slot_s):
                first_s = slot.end_s if first_s is None else first_s
                if (index := round((slot.end_s - first_s) / slot_s)) in wanted:
                    slots[index] = slot
            yield from ((stretch, slots) for stretch in chosen)

    def _track(self, told: Options, stretch: _Stretch, slots: dict[int, Slot]) -> Floats:
        """From a cold start, by the motes that heard the tag, where they are typed. A `_miss` a slot."""
        s, nodes = self._samples, self._walks.nodes
        tag = self._sources[s.source[stretch.stops[0]] - 1][1]
        hearers = [nodes[mote] for mote in np.unique(s.receiver[np.isin(s.sender, stretch.stops)])]
        # With a floor missing, those above and below it would be taken to be one slab apart.
        network = Replayer(nodes if several_floors(nodes) else hearers, told, [tag])
        misses = []
        for stop in stretch.stops:
            slot = slots[s.slot[stop]]
            estimates = network.step(slot.end_s, [row for row in slot.readings if row.sender == tag])
            misses += [_miss(estimate, s.points[stop, :2]) for estimate in estimates]
        return np.array(misses)


def _miss(estimate: Estimate, truth_m: Floats) -> tuple[float, float]:
    """The error, and the surprise."""
    way_m = truth_m - (estimate.x_m, estimate.y_m)
    covariance = [[estimate.var_x, estimate.cov_xy], [estimate.cov_xy, estimate.var_y]]
    return float(np.hypot(*way_m)), float(way_m @ np.linalg.pinv(covariance) @ way_m / CHI2_95)


def _dealt(samples: Samples, walk_of_source: Indices) -> tuple[bool, list[_Stretch]]:
    """Whether the folds are of whole walks, and the stretches."""
    stops = samples.located
    sources, places_m = samples.source[stops], samples.points[stops, :2]
    folds = np.unique(walk_of_source[sources], return_inverse=True)[1] % _FOLDS
    covered = sum(
        np.count_nonzero(KDTree(places_m[folds != fold]).query(places_m[folds == fold])[0] < _COVERED_M)
        for fold in range(folds.max() + 1)
    )
    whole_walks = bool(2 * covered >= len(stops))

    length = _STRETCH_STOPS[1] if whole_walks else int(np.clip(len(stops) // _FOLDS, *_STRETCH_STOPS))
    stretches: list[_Stretch] = []
    for source in np.unique(sources):
        mine = sources == source
        for part in np.array_split(stops[mine], max(1, round(np.count_nonzero(mine) / length))):
            stretches.append(_Stretch(int(folds[mine][0]) if whole_walks else len(stretches) % _FOLDS, part))
    return whole_walks, stretches
