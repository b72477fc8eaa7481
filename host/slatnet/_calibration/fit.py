"""One robust fit of everything that a recording leaves unknown.

    reading = sender's level - 10 * exponent * log10(distance) - slabs + receiver's offset + shadow + noise

The unknowns are the levels, the exponent, a slab's loss, the offsets, the motes' positions (as far as
they are in doubt) and, without truth, the tag's path. Each has a Gaussian prior, so all are found
together by Fisher scoring on a sparse system. Between steps the noise, its correlation and the spread
of the offsets are estimated again from the residuals. A mote that sends has an offset too, which mirrors
its offset as a receiver, and links that err together count for less (`links.py`).

A *shadow* is the part of the noise between one tag and one receiver that outlasts a walk. It looks
like an offset but does not carry over to the next walk, so it takes its share and is thrown away.
"""

from copy import copy
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import cg
from scipy.special import log_ndtr

from slatnet._calibration.links import LinkErrors
from slatnet._calibration.samples import Indices, Samples
from slatnet._model.schema import Radio
from slatnet._model.tuning import DEFAULTS
from slatnet._reference.sensor import NEAREST_M, Floats

EXPONENTS = 1.0, 6.0  # outside these, the positions are wrong and not the radio

_STEPS = 40
_FIXED = 1e-4  # the doubt of something that is given
_EXPONENT, _EXPONENT_SD = 2.0, 1.0  # free space; buildings give 1.5 to 4
SLAB_SD_DB = 10.0  # from a wooden floor to reinforced concrete
_OFFSET_SD_DB = 3.0  # usual among cheap receivers
_OFFSET_WEIGHT = 4  # that prior counts for this many receivers
_SHADOW_SHARE = 0.2  # of the noise's variance, where the noise is correlated at all
_PACE_M = 2.0  # per axis and slot: only a loose tie between a tag's stops
_OUTLIER = 3.3  # standard deviations at which a reading counts half


def heard_moments(mean: Floats, noise: Floats | float, floor: Floats) -> tuple[Floats, Floats]:
    """The mean of the readings that clear a floor, and the share of the variance that they keep."""
    margin = np.clip((mean - floor) / noise, -8, 8)
    mills = np.exp(-0.5 * margin**2 - log_ndtr(margin)) / np.sqrt(2 * np.pi)
    return np.maximum(mean + noise * mills, floor), 1 - mills * (mills + margin)


class Fit:
    """`floors` and `noise` are pairs: for links, and for tags. `given` holds what the user has set."""

    def __init__(self, samples: Samples, given: Radio, floors: tuple[float, float], ranges: bool) -> None:
        s = self.samples = replace(samples, points=samples.points.copy())
        self.given, self.ranges = given, ranges
        self.kind = s.from_tag.astype(np.intp)
        self.floor = np.array(floors)[self.kind]
        self.slabs = s.slabs
        self.free = np.flatnonzero(np.isnan(s.points[:, 0]))  # the stops with no truth
        self.anchored = ~np.isin(s.sender, self.free)  # the samples of known length
        self.correlation = given.correlation or 0.0
        self.links = LinkErrors(s, 0.0 if ranges else given.link_correlation)
        self.offset_sd = _OFFSET_SD_DB if given.offset_sd_db is None else given.offset_sd_db

        sources = 1 + int(s.source.max())
        sizes = {"level": sources, "exponent": 1, "offset": s.motes, "shadow": sources * s.motes}
        sizes |= {"slab": 1, "place": 2 * len(s.points)}
        ends = np.cumsum(list(sizes.values()))
        self._at = {
            name: slice(end - size, end) for (name, size), end in zip(sizes.items(), ends, strict=True)
        }
        self._state, self._prior = np.zeros(ends[-1]), np.zeros(ends[-1])
        self._doubt = np.full(ends[-1], _FIXED)
        self.levels, self.offsets = self._state[self._at["level"]], self._state[self._at["offset"]]
        self.places = self._state[self._at["place"]].reshape(-1, 2)
        self._pair = s.source[s.sender] * s.motes + s.receiver
        self._origin = s.points[: s.motes, :2].mean(axis=0)

        self._start_places()
        self._start_radio()
        self._ties = self._path_ties()
        self.noise = np.ones(2)
        self.weights = np.ones(len(s.value))
        for kind in np.unique(self.kind):
            errors = (s.value - self.mean())[self.kind == kind]
            self.noise[kind] = max(1.48 * float(np.median(np.abs(errors))), 0.5)

    @property
    def exponent(self) -> float:
        return float(self._state[self._at["exponent"]][0])

    @property
    def slab_db(self) -> float:
        return float(self._state[self._at["slab"]][0])

    def position(self, mote: int) -> Floats:
        return np.asarray(self.places[mote] + self._origin)

    def move(self, mote: int, place: Floats, doubt_m: float) -> None:
        """Start a mote somewhere else than it was typed."""
        self.places[mote] = self._prior[self._at["place"]].reshape(-1, 2)[mote] = place
        self._doubt[self._at["place"]].reshape(-1, 2)[mote] = max(doubt_m, _FIXED)

    def held_back(self, share: float) -> "Fit":
        """To read from, with the motes only a share of the way from where they started."""
        held, motes = copy(self), self.samples.motes
        started = self._prior[self._at["place"]].reshape(-1, 2)[:motes]
        held.places = np.r_[started + share * (self.places[:motes] - started), self.places[motes:]]
        return held

    def spans(self) -> Floats:
        """From each sample's sender to its receiver."""
        s = self.samples
        points = np.c_[self.places, s.points[:, 2]]
        return np.asarray(points[s.receiver] - points[s.sender])

    def law(self, distance_m: Floats) -> Floats:
        return -10 * self.exponent * np.log10(np.maximum(distance_m, NEAREST_M))

    def gradients(self, distance_m: Floats) -> tuple[Floats, Floats]:
        """Of the law: by the distance, and by the exponent."""
        slope = -10 * self.exponent / np.log(10) / distance_m * (distance_m > NEAREST_M)
        return slope, -10 * np.log10(np.maximum(distance_m, NEAREST_M))

    def mean(self) -> Floats:
        """What the model that is written out expects of each sample, floors aside."""
        s = self.samples
        law = self.law(np.linalg.norm(self.spans(), axis=1)) - self.slab_db * self.slabs
        senders, mirrored = self.mirrored()
        offsets = self.offsets[s.receiver] + mirrored * self.offsets[senders]
        return np.asarray(law + self.levels[s.source[s.sender]] + offsets)

    def mirrored(self) -> tuple[Indices, Floats]:
        """For each sample, the mote that sent it and the share of its offset that counts: none for a tag."""
        from_mote = ~self.samples.from_tag
        return self.samples.sender * from_mote, np.where(from_mote, self.links.mirror, 0.0)

    def repeats(self) -> Floats:
        """For each sample, how many like it are worth one independent reading."""
        repeats = np.full(len(self.kind), (1 + self.correlation) / (1 - self.correlation))
        repeats[self.links.rows] = self.links.repeats(np.linalg.norm(self.spans()[self.links.rows], axis=1))
        return repeats

    def residuals(self) -> Floats:
        return self.samples.value - heard_moments(self.mean(), self.noise[self.kind], self.floor)[0]

    def solve(self) -> None:
        for step in range(_STEPS):
            before = np.r_[self.levels, 10 * self.exponent, self.noise]
            self._step(learn=step >= 3)
            if step > 8 and np.abs(np.r_[self.levels, 10 * self.exponent, self.noise] - before).max() < 0.01:
                break

    def _start_places(self) -> None:
        """A stop with no truth starts at the weighted centroid of its receivers, and is drawn to it."""
        s = self.samples
        self.places[:] = s.points[:, :2] - self._origin
        pull = 1 / (1 + s.value) ** 2 if self.ranges else 10 ** (s.value / 15)
        totals = np.bincount(s.sender, pull, len(s.points))
        for axis in range(2):
            sums = np.bincount(s.sender, pull * self.places[s.receiver, axis], len(s.points))
            self.places[self.free, axis] = sums[self.free] / totals[self.free]
        doubts = self._doubt[self._at["place"]].reshape(-1, 2)
        doubts[: s.motes] = np.maximum(s.doubts_m, _FIXED)[:, None]
        doubts[self.free] = max(float(np.sqrt(np.mean(self.places[: s.motes] ** 2))), 2.0)
        self._prior[self._at["place"]] = self.places.ravel()

    def _start_radio(self) -> None:
        s, given, at = self.samples, self.given, self._at
        self._state[at["exponent"]] = given.exponent or _EXPONENT
        # With the path unknown, a smaller walk and a larger exponent explain the readings as well.
        if given.exponent is None and self.anchored.any():
            self._doubt[at["exponent"]] = _EXPONENT_SD
        if self.slabs.any():
            self._state[at["slab"]] = self._prior[at["slab"]] = DEFAULTS["slab_db"]
        if s.shows_slabs:
            self._doubt[at["slab"]] = SLAB_SD_DB
        errors = s.value - self.mean()
        for source in np.unique(s.source[s.sender]):
            level = given.tag_p0_dbm if source else given.p0_dbm
            self.levels[source] = np.median(errors[s.source[s.sender] == source]) if level is None else level
            self._doubt[at["level"]][source] = 100.0 if level is None else _FIXED
        self._prior[: at["exponent"].stop] = self._state[: at["exponent"].stop]
        self._offset_given = np.zeros(s.motes, bool)

    def fix_offset(self, mote: int, offset_db: float) -> None:
        self.offsets[mote] = self._prior[self._at["offset"]][mote] = offset_db
        self._offset_given[mote] = True

    def _path_ties(self) -> sparse.csr_array:
        """The precision of a random walk through the stops that have no truth."""
        s = self.samples
        first, second = self.free[:-1], self.free[1:]
        same = s.source[first] == s.source[second]
        first, second = first[same], second[same]
        scale = np.repeat(1 / (_PACE_M * (s.slot[second] - s.slot[first])), 2)
        steps = _rows(
            [self._columns(second).ravel(), self._columns(first).ravel()], [scale, -scale], self._state
        )
        return sparse.csr_array(steps.T @ steps)

    def _columns(self, points: Indices) -> Indices:
        return np.asarray(self._at["place"].start + 2 * points[:, None] + np.arange(2))

    def _jacobian(self) -> sparse.csr_array:
        s, at, spans = self.samples, self._at, self.spans()
        distance_m = np.maximum(np.linalg.norm(spans, axis=1), 1e-3)
        slope, by_exponent = self.gradients(distance_m)
        along = spans[:, :2].T * slope / distance_m
        ones = np.ones(len(spans))
        columns = [s.source[s.sender], np.full(len(spans), at["exponent"].start)]
        columns += [at["offset"].start + s.receiver, at["shadow"].start + self._pair]
        senders, mirrored = self.mirrored()
        columns += [at["offset"].start + senders, *self._columns(s.receiver).T, *self._columns(s.sender).T]
        columns += [np.full(len(spans), at["slab"].start)]
        values = [ones, by_exponent, ones, ones, mirrored, *along, *-along, -self.slabs.astype(float)]
        return _rows(columns, values, self._state)

    def _step(self, learn: bool) -> None:
        s, at = self.samples, self._at
        shadow_var = _SHADOW_SHARE * min(1.0, self.correlation / 0.2) * self.noise[1] ** 2
        self._doubt[at["offset"]] = np.where(self._offset_given, _FIXED, max(self.offset_sd, _FIXED))
        self._doubt[at["shadow"]][s.motes :] = max(np.sqrt(shadow_var), _FIXED)

        noise = self.noise[self.kind]
        mean = self.mean() + self._state[at["shadow"]][self._pair]
        expected, kept = heard_moments(mean, noise, self.floor)
        errors = s.value - expected
        # Against the mean itself: a reading that is far above it is a stray, even if it is near the floor.
        self.weights = 1 / (
            1 + np.minimum(np.abs(s.value - mean) / (_OUTLIER * noise), 1e3) ** (12 if learn else 2)
        )
        precision = self.weights / (noise**2 * self.repeats())

        moving = np.flatnonzero(self._doubt > _FIXED)
        jacobian = self._jacobian()[:, moving]
        whitened = sparse.csr_array(sparse.diags_array(np.sqrt(precision * np.maximum(kept, 0.2))) @ jacobian)
        priors = (self._ties + sparse.diags_array(self._doubt**-2))[moving][:, moving]
        system = sparse.csr_array(whitened.T @ whitened + priors)
        pull = (self._prior - self._state) / self._doubt**2 - self._ties @ self._state
        absorbed = np.zeros(2)
        if len(moving):
            change = _solved(system, jacobian.T @ (precision * errors) + pull[moving])
            # Full steps overshoot where a tag passes close to a mote.
            self._state[moving] += np.where(
                moving >= at["place"].start, np.clip(0.7 * change, -3, 3), 0.7 * change
            )
            repeats = np.array([1 + self.links.correlation, (1 + self.correlation) / (1 - self.correlation)])
            absorbed = (
                np.array([_leverage(whitened, system, self.kind == kind) for kind in range(2)]) * repeats
            )
        if learn:
            self._learn_noise(kept, absorbed)
        if learn and not self.ranges and self.given.offset_sd_db is None:
            self._learn_offset_spread(precision * kept, shadow_var)

    def _learn_noise(self, kept: Floats, absorbed: Floats) -> None:
        """`absorbed` is how many readings' worth of noise the unknowns have soaked up."""
        s, residuals = self.samples, self.residuals()
        for kind in np.unique(self.kind):
            mine = self.weights * (self.kind == kind)
            spare = max((mine * kept).sum() - absorbed[kind], 0.4 * (mine * kept).sum(), 1e-9)
            self.noise[kind] = max(np.sqrt((mine * residuals**2).sum() / spare), 0.01 if self.ranges else 0.3)
        if not self.ranges:
            self.links.learn(
                residuals[self.links.rows], self.weights[self.links.rows], self.offsets, self.noise[0]
            )
        if self.given.correlation is None:
            order = np.lexsort((s.slot[s.sender], self._pair))
            pair, slot, weights = self._pair[order], s.slot[s.sender][order], self.weights[order]
            centres = np.bincount(pair, weights * residuals[order]) / (np.bincount(pair, weights) + 1e-9)
            swings = weights * (residuals[order] - centres[pair])
            follows = (np.diff(pair) == 0) & (np.diff(slot) == 1)
            if follows.sum() >= 30:
                a, b = swings[:-1][follows], swings[1:][follows]
                self.correlation = float(np.clip(2 * a @ b / (a @ a + b @ b + 1e-9), 0, 0.9))

    def _learn_offset_spread(self, information: Floats, shadow_var: float) -> None:
        """Undo each offset's shrinkage, and see how much of their spread the noise does not explain."""
        motes = self.samples.motes
        by_pair = np.bincount(self._pair, information, len(self.levels) * motes).reshape(-1, motes)
        by_pair[1:] = by_pair[1:] / (1 + shadow_var * by_pair[1:])
        known = by_pair.sum(axis=0)
        trust = known * self.offset_sd**2 / (1 + known * self.offset_sd**2)
        trust[self._offset_given] = 0
        squares = (self.offsets[~self._offset_given] ** 2).sum() + _OFFSET_WEIGHT * _OFFSET_SD_DB**2
        self.offset_sd = float(np.sqrt(squares / (trust.sum() + _OFFSET_WEIGHT)))


def _rows(columns: list[Indices], values: list[Floats], like: Floats) -> sparse.csr_array:
    """A matrix in which row i has values[k][i] at columns[k][i]."""
    count = len(columns[0])
    where = np.tile(np.arange(count), len(columns)), np.concatenate(columns)
    return sparse.csr_array((np.concatenate(values), where), shape=(count, len(like)))


def _solved(system: sparse.csr_array, right: Floats, tolerance: float = 1e-5) -> Floats:
    """By conjugate gradients: where every mote has a hundred links, a factorization fills in."""
    scale = sparse.diags_array(1 / system.diagonal())
    return np.asarray(cg(system, right, rtol=tolerance, maxiter=500, M=scale)[0], float)


def _leverage(whitened: sparse.csr_array, system: sparse.csr_array, rows: NDArray[np.bool_]) -> float:
    """Hutchinson's estimate of the hat matrix's trace over some rows. Many rows need few probes."""
    if not rows.any():
        return 0.0
    probes = np.random.default_rng(0).choice([-1.0, 1.0], (min(8, 1 + 4000 // int(rows.sum())), len(rows)))
    pushes = [whitened.T @ (probe * rows) for probe in probes]
    return float(np.mean([push @ _solved(system, push, 1e-2) for push in pushes]))
