"""What a receiver reads when the tag is at a point, and the constants of that, learned from the log.

    value = tag's level + common loss + slope * law(distance) + slabs + receiver's offset + map + noise

For a loss the law is 10 log10, and the slope the exponent. For a range the law is the distance itself,
the slope the radio's scale and the level an offset that all receivers share.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.special import ndtr

from slatnet._model import tuning
from slatnet._model.records import Run
from slatnet._model.schema import Options
from slatnet._reference.sensor import NEAREST_M, Floats
from slatnet._smoother.common_loss import fitted_steps
from slatnet._smoother.stretch import Stretch

_LONGEST_LAG = 40
_SET = 1e-4  # the doubt about a constant that the user gave
_SLAB_SD_DB = 5.0
_SHADOW_SPACINGS = 0.35
_BLOCKED_M = 2.0
_MISSED = 1 / 8  # odds that a mote misses a packet that was strong enough
_NEWS_SLOTS = 30  # where errors last, a walk says no more about a constant than this many slots...
_VISIT = 1.5  # ...nor a place more than this many


class _Habits(NamedTuple):
    """What is believed of a kind of radio before its log is read. Each pair is a mean and a doubt."""

    level: tuple[float, float]
    slope: tuple[float, float]
    offset_sd: float
    fitted_offset_sd: float  # what a calibration leaves
    drift_sd: float  # of the level, from one stretch to another
    freedoms: tuple[float, float]  # of the noise's t distribution: too near, and too far
    least_noise: float


_LOSSES = _Habits((50.0, 100.0), (2.0, 0.15), 2.0, 0.5, 1.0, (12.0, 6.0), 0.3)
_RANGES = _Habits((0.0, 1.0), (1.0, 0.08), 0.4, 0.1, 0.05, (6.0, 2.5), 0.01)


class Evidence(NamedTuple):
    """What each of a stretch's rows says about the constants, averaged over where the tag may have been."""

    stretch: Stretch
    weights: Floats  # under 1 for an outlier
    residuals: Floats
    squares: Floats  # of the residuals, weighted
    counts: Floats  # under 1 for a silence that may be a missed packet
    laws: Floats
    parts: Floats  # of the variance: see `Channel._parts`


class Channel:
    def __init__(
        self, run: Run, tags: Sequence[str], options: Options, ranges: bool, spacing_m: float
    ) -> None:
        """`run` has ended, so its motes know what their links can tell them."""
        radio, nodes = options.radio, run.nodes
        self.ranges, self.habits = ranges, _RANGES if ranges else _LOSSES
        level, slope, offset_sd = self.habits[:3]
        self._tuned = tuning.in_use((tuning.WITH_A_MAP if options.map else {}) | options.params)
        self.reach_m = _BLOCKED_M if ranges else _SHADOW_SPACINGS * spacing_m  # errors stay alike so far
        self.limit_db = None
        if ranges:
            given = radio.range_offsets_m
            if radio.range_scale is not None:
                level, slope = (0.0, 0.3), (radio.range_scale, 0.01)
        else:
            given = {name: -offset_db for name, offset_db in radio.offsets_db.items()}
            if radio.tag_p0_dbm is not None and "tag_p0_dbm" not in radio.fitted:
                level = -radio.tag_p0_dbm, _SET
            if radio.exponent is not None:
                slope = radio.exponent, _SET
            if radio.offset_sd_db is not None:
                offset_sd = radio.offset_sd_db
            if radio.tag_floor_dbm is not None:
                self.limit_db = 0.5 - radio.tag_floor_dbm  # a reading is rounded before it meets the floor
        offsets = [
            (given[mote.id], self.habits.fitted_offset_sd)
            if mote.id in given
            else mote.offset_db or (0.0, offset_sd)
            for mote in run.motes()
        ]
        # One vector holds each mote's offset, its loss through a slab, each tag's level and the slope.
        slabs = [(self._tuned["slab_db"], _SLAB_SD_DB)] * len(nodes)
        self._priors, self._doubts = np.array([*offsets, *slabs, *[level] * len(tags), slope]).T
        self._first_slab = len(nodes)
        self._doubts = self._doubts.clip(_SET)
        self._constants = self._priors.copy()
        self._levels = {tag: 2 * len(nodes) + number for number, tag in enumerate(tags)}
        self._noises = np.array([1.0, 0.001 * ranges, 1.0])
        self._correlations = np.zeros(_LONGEST_LAG + 2)
        self._correlations[:2] = 1.0, 0.5

        self._map = None if ranges else options.map
        fitting = self._map.fitting(nodes) if self._map else {}
        self.mapped = {number: fitting[node.id] for number, node in enumerate(nodes) if node.id in fitting}

    @property
    def correlation(self) -> float:
        """Of a receiver's errors in one slot and the next."""
        return float(self._correlations[1])

    @property
    def power(self) -> float:
        """The share of a slot's likelihood that is news. The rest repeats its neighbours' errors.

        Shadows fade as a first-order autoregression does, but a slot is worth no less than on the motes.
        A range's errors are counted one slot each way.
        """
        if self.ranges:
            return 1 / (1 + 2 * self.correlation)
        return max((1 - self.correlation) / (1 + self.correlation), 1 / (1 + self._tuned["lasting"]))

    def correlations(self, lags: Floats) -> Floats:
        """Of a receiver's errors, so many slots apart."""
        return np.interp(lags, np.arange(len(self._correlations)), self._correlations)

    def start(self, stretches: Sequence[Stretch]) -> None:
        """Take the levels and the noise from the live track."""
        residuals = []
        for stretch in stretches:
            means = self._expect(stretch, stretch.places_m, stretch.live_m[:, None])[0]
            residuals.append((stretch.values - means[:, 0])[stretch.heard])
        for tag, column in self._levels.items():
            own = [found for found, s in zip(residuals, stretches, strict=True) if s.tag == tag]
            if own and self._doubts[column] > _SET:
                shift = np.median(np.concatenate(own))
                self._constants[column] += shift
                for found in own:
                    found -= shift
        self._noises[:2] *= (
            1.5 * np.median(np.abs(np.concatenate(residuals))) + self.habits.least_noise
        ) ** 2

    def judge(self, stretch: Stretch, places_m: Floats, points_m: Floats, common: Floats) -> "Verdict":
        """Each slot's readings, at each of that slot's points."""
        means, laws, spans_m2, unexplained = self._expect(stretch, places_m, points_m)
        parts = self._parts(stretch, spans_m2.mean(axis=1))
        variances = (parts @ self._noises + self.habits.least_noise**2)[:, None].astype(np.float32)
        means += common[:, None, None]
        return Verdict(self, stretch, means, laws, parts, variances, unexplained)

    def common(self, evidence: Evidence, common: Floats) -> Floats:
        """A better guess at each slot's common loss, from evidence that was judged with the last."""
        is_set = self._doubts[self._levels[evidence.stretch.tag]] <= _SET
        usual_var = 0.0 if is_set else self.habits.drift_sd**2
        precisions = self._precisions([evidence])[0] if self.ranges else self.power * self._weights(evidence)
        totals = precisions.sum(axis=1) + 1e-9
        seen = common + (precisions * evidence.residuals).sum(axis=1) / totals
        if self.ranges:  # nothing lengthens them all at once
            return np.full(len(seen), totals @ seen * usual_var / (1 + totals.sum() * usual_var))
        return fitted_steps(seen, totals, usual_var, self._tuned["jump"] * self._noises[0])

    def common_at_live_track(self, s: Stretch) -> Floats:
        """Where to start. From 0, the track would move to explain a jump, and then hide it."""
        common = np.zeros(len(s.slots))
        for _ in range(0 if self.ranges else 2):
            verdict = self.judge(s, s.places_m, s.live_m[:, None], common)
            common = self.common(verdict.evidence(np.ones((len(common), 1))), common)
        return common

    def learn(self, evidence: Sequence[Evidence]) -> None:
        """One step of expectation-maximisation."""
        self._learn_constants(evidence)
        parts = np.concatenate([each.parts.reshape(-1, 3) for each in evidence])
        variances = parts @ self._noises + self.habits.least_noise**2
        squares = np.concatenate([each.squares.ravel() for each in evidence])
        counts = np.concatenate([each.counts.ravel() for each in evidence])
        self._noises[:2] *= ((squares / variances**2 @ parts + 1) / (counts / variances @ parts + 1))[:2]
        self._learn_correlations(evidence)

    def _expect(
        self, s: Stretch, places_m: Floats, points_m: Floats
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """By slot, point and receiver: the mean, the law, the squared distance and the noise's share."""
        ways_m = [(points_m[:, :, None, i] - places_m[:, None, :, i]).astype(np.float32) for i in range(2)]
        lifts_m2 = s.heights_m**2 + (1e-4 if self.ranges else 2 * s.doubts_m2 + NEAREST_M**2)
        spans_m2 = ways_m[0] ** 2 + ways_m[1] ** 2 + lifts_m2[:, None].astype(np.float32)
        laws = np.sqrt(spans_m2) if self.ranges else 5 * np.log10(spans_m2)
        offsets = self._constants[s.motes] + self._constants[self._levels[s.tag]]
        offsets += s.slabs * self._constants[self._first_slab + s.motes]
        means = laws * np.float32(self._constants[-1]) + offsets[:, None].astype(np.float32)
        unexplained = np.ones_like(means)
        for mote in self.mapped.keys() & set(s.motes.flat):
            assert self._map
            lines, columns = np.nonzero(s.motes == mote)
            floors_up = s.floors_up[lines, columns].repeat(points_m.shape[1])
            shadow_db, known = self.mapped[mote].at(points_m[lines].reshape(-1, 2) + s.origin_m, floors_up)
            means[lines, :, columns] -= shadow_db.reshape(len(lines), -1)
            unexplained[lines, :, columns] -= self._map.share * known.reshape(len(lines), -1)
        return means, laws, spans_m2, unexplained

    def _parts(self, stretch: Stretch, spans_m2: Floats) -> Floats:
        """Of a variance: a constant, one that grows with range, and the mote's doubt about its place."""
        steepness = 1.0 if self.ranges else (self._constants[-1] * 10 / np.log(10)) ** 2 / spans_m2
        return np.stack([np.ones_like(spans_m2), spans_m2, stretch.doubts_m2 * steepness], axis=-1)

    def _precisions(self, evidence: Sequence[Evidence]) -> list[Floats]:
        heard = np.concatenate([each.stretch.motes[each.stretch.heard] for each in evidence])
        places = sum(each.stretch.visits(self.reach_m) for each in evidence)
        news = self.power * min(
            1.0,
            _NEWS_SLOTS * len(set(heard)) / len(heard),
            _VISIT * places / sum(len(each.stretch.slots) for each in evidence),
        )
        return [news * self._weights(each) for each in evidence]

    def _weights(self, evidence: Evidence) -> Floats:
        return np.asarray(evidence.weights / (evidence.parts @ self._noises + self.habits.least_noise**2))

    def _learn_constants(self, evidence: Sequence[Evidence]) -> None:
        size = len(self._constants)
        curvature = sparse.diags(self._doubts**-2).tocsc()
        force = (self._priors - self._constants) / self._doubts**2
        for each, precisions in zip(evidence, self._precisions(evidence), strict=True):
            motes, laws = each.stretch.motes.ravel(), each.laws.ravel()
            level, slabs = self._levels[each.stretch.tag], each.stretch.slabs.ravel()
            columns = np.column_stack(np.broadcast_arrays(motes, self._first_slab + motes, level, size - 1))
            entries = np.column_stack(np.broadcast_arrays(1.0, slabs, 1.0, laws))
            starts = 4 * np.arange(len(motes) + 1)
            design = sparse.csr_matrix((entries.ravel(), columns.ravel(), starts), (len(motes), size))
            curvature += design.T @ sparse.diags(precisions.ravel()) @ design
            force += design.T @ (precisions * each.residuals).ravel()
        self._constants += spsolve(curvature, force)

    def _learn_correlations(self, evidence: Sequence[Evidence]) -> None:
        products, pairs = np.zeros((2, _LONGEST_LAG + 2))
        for each in evidence:
            s = each.stretch
            columns = np.unique(s.motes[s.heard], return_inverse=True)[1]
            errors, heard = np.zeros((2, len(s.slots), columns.max() + 1))
            at = np.nonzero(s.heard)[0], columns
            errors[at] = (each.residuals / np.sqrt(each.parts @ self._noises))[s.heard].clip(-3, 3)
            heard[at] = 1
            lags = np.minimum(np.abs(s.slots[:, None] - s.slots), _LONGEST_LAG + 1).ravel()
            products += np.bincount(lags, (errors @ errors.T).ravel(), len(pairs))
            pairs += np.bincount(lags, (heard @ heard.T).ravel(), len(pairs))
        lags = np.flatnonzero(pairs[:-1] >= min(pairs[0] / 10, 100))  # a sparse log lacks some
        found = products[lags] / pairs[lags] / (products[0] / pairs[0] + 1e-9)
        self._correlations[:-1] = np.interp(np.arange(_LONGEST_LAG + 1), lags, found, right=0.0)
        self._correlations = np.minimum.accumulate(self._correlations.clip(0))


class Verdict:
    """How well each point explains its slot's readings. Arrays go by slot, point and receiver."""

    def __init__(
        self,
        channel: Channel,
        stretch: Stretch,
        means: Floats,
        laws: Floats,
        parts: Floats,
        variances: Floats,
        unexplained: Floats,
    ) -> None:
        self._stretch, self._laws, self._parts = stretch, laws, parts
        heard = stretch.heard[:, None].astype(np.float32)
        residuals = stretch.values[:, None].astype(np.float32) - means
        squares = residuals**2 / unexplained
        near, far = np.array(channel.habits.freedoms, np.float32)
        freedoms = np.where(residuals > 0, far, near)
        misfits = 1 + squares / (variances * freedoms)
        costs = heard * ((freedoms + 1) * np.log(misfits) + np.log(unexplained)) / 2
        weights, counts = heard * (freedoms + 1) / (freedoms * misfits), heard * np.ones_like(means)

        if channel.limit_db is not None:  # a silent mote's loss was over the limit, or it missed the packet
            silent = np.broadcast_to(stretch.silent[:, None], means.shape)
            deviations = np.broadcast_to(np.sqrt(variances), means.shape)[silent]
            z = ((channel.limit_db - means[silent]) / deviations).clip(-6, 6)
            over = ndtr(-z)
            hazards = np.exp(-z * z / 2) / np.sqrt(2 * np.pi) / over
            chances = over + _MISSED * (1 - over)
            costs[silent] = -np.log(chances)
            weights[silent] = counts[silent] = over / chances
            residuals[silent], squares[silent] = deviations * hazards, deviations**2 * (1 + z * hazards)

        self.costs: Floats = costs.sum(axis=2)
        self._terms = weights, weights * residuals, weights * squares, counts

    def evidence(self, shares: Floats) -> Evidence:
        """Given each point's share of its slot's posterior."""
        mix = shares[:, None].astype(np.float32)
        weights, pulls, squares, counts, laws = ((mix @ term)[:, 0] for term in (*self._terms, self._laws))
        return Evidence(self._stretch, weights, pulls / (weights + 1e-9), squares, counts, laws, self._parts)
