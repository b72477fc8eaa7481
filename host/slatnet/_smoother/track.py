"""The posterior over one stretch, by expectation propagation.

Each slot's likelihood is stood in for by a Gaussian, its *site*. The sites and the motion give one
Gaussian over the whole stretch. Each site is then refitted, at points drawn over that slot's posterior, so
that it moves the other slots' belief as the true likelihood would. The work is local to the track, and so
the same for a desk and for a field.
"""

from collections.abc import Iterator

import numpy as np

from slatcore.filters.slat.sample import spiral
from slatnet._model.records import Estimate
from slatnet._reference.sensor import Floats
from slatnet._smoother.building import Building
from slatnet._smoother.channel import Channel, Evidence
from slatnet._smoother.motion import Motion, inverse
from slatnet._smoother.stretch import Stretch

_STANDARD = np.reshape(spiral(64), (-1, 2)) / 64  # the motes' points: of mean 0 and variance 1
_WIDER = 1.5  # the points' variance over the posterior's, to cover its tails
_DAMPING = 0.6
_LIMP = 0.1  # the least that a site keeps of its first precision
_LIVE_WEIGHT = 4.0  # of the live belief as a prior, where errors last for good
_UNSEEN = 0.5  # the least share of a range's noise that is taken to belong to the place
_IN_LINE = 0.05**2  # of the motes' variance along a line, across it
_FLOOR_M = 0.085  # where an antenna is in a tag, and a tag in a slot
# Errors that last are also shared between receivers, which no residual shows. So the variance is
# multiplied by the first of these, plus the correlation times the second or, for ranges, the third.
_WIDEN, _SHARED, _HIDDEN = 1.2, 5.2, 30.0


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[..., None])[..., 0]


def _mapped(matrices: Floats, power: float) -> Floats:
    """Each symmetric matrix to a power, with any negative part left out."""
    values, vectors = np.linalg.eigh(matrices)
    result: Floats = vectors * (values.clip(0) ** power)[:, None] @ vectors.transpose(0, 2, 1)
    return result


class Track:
    def __init__(self, stretch: Stretch, channel: Channel, building: Building, slot_s: float) -> None:
        self._stretch, self._channel, self._building, self._slot_s = stretch, channel, building, slot_s
        self._motion = Motion(stretch.slots, stretch.live_m, slot_s)
        self._common = channel.common_at_live_track(stretch)
        # The live track is where the search starts. The first round replaces these sites whole.
        self._precisions = np.linalg.inv(2 * stretch.live_covariances + 1e-4 * np.eye(2))
        self._forces = _times(self._precisions, stretch.live_m)
        self._least = _LIMP * self._precisions
        self._damping = 1.0
        for _ in range(3):
            self._solve()
            self._learn_motion()
        self._solve()

    def refine(self) -> Evidence:
        """One round over every site."""
        s, channel = self._stretch, self._channel
        offsets_m = _STANDARD @ np.linalg.cholesky(_WIDER * self._covariances).transpose(0, 2, 1)
        points_m = self._means_m[:, None] + offsets_m
        verdict = channel.judge(s, self._places_m(), points_m, self._common)

        # About the mean, the other slots' belief is this spring.
        others = np.linalg.inv(self._covariances) - self._precisions
        pulls = _times(self._precisions, self._means_m) - self._forces
        costs = ((offsets_m @ others / 2 - pulls[:, None]) * offsets_m).sum(axis=2)
        costs += (
            channel.power * (verdict.costs + self._place_costs(points_m)) - (_STANDARD**2).sum(axis=1) / 2
        )
        shares = np.exp(costs.min(axis=1, keepdims=True) - costs)
        shares /= shares.sum(axis=1, keepdims=True)

        shifts_m = (shares[:, None] @ offsets_m)[:, 0]
        offsets_m -= shifts_m[:, None]
        scatters = offsets_m.transpose(0, 2, 1) * shares[:, None] @ offsets_m
        # As the weight gathers on one point the scatter vanishes: the last covariance takes over.
        scatters += self._covariances * (shares**2).sum(axis=1)[:, None, None] ** 2
        # A site that pushed with no stiffness would, with its neighbours, throw the track far off.
        precisions = _mapped(np.linalg.inv(scatters) - others - self._least, 1) + self._least
        forces = _times(precisions, self._means_m + shifts_m) + _times(others, shifts_m) - pulls
        self._precisions += self._damping * (precisions - self._precisions)
        self._forces += self._damping * (forces - self._forces)
        self._damping = _DAMPING
        self._learn_motion()
        self._solve()
        evidence = verdict.evidence(shares)
        last, self._common = self._common, channel.common(evidence, self._common)
        return evidence._replace(residuals=evidence.residuals + (last - self._common)[:, None])

    def estimates(self) -> Iterator[tuple[int, Estimate]]:
        """Each live estimate, improved, with its slot."""
        s = self._stretch
        for sighting, (x_m, y_m), ((var_x, cov_xy), (_, var_y)) in zip(
            s.seen, (self._means_m + s.origin_m).tolist(), self._ellipses().tolist(), strict=True
        ):
            if live := sighting.live:
                yield sighting.slot, live._replace(x_m=x_m, y_m=y_m, var_x=var_x, cov_xy=cov_xy, var_y=var_y)

    def _solve(self) -> None:
        count = len(self._forces)
        lines = np.arange(count)
        joint = np.zeros((count, 2, count, 2))
        joint[:, 0, :, 0] = joint[:, 1, :, 1] = self._motion.precision
        joint[lines, :, lines] += self._precisions
        self._joint = inverse(joint.reshape(2 * count, -1))
        self._means_m = (self._joint @ self._forces.ravel()).reshape(count, 2)
        self._covariances = self._joint.reshape(joint.shape)[lines, :, lines]

    def _learn_motion(self) -> None:
        self._motion.learn(self._means_m, self._joint[::2, ::2] + self._joint[1::2, 1::2])

    def _places_m(self) -> Floats:
        """A receiver that read late in the slot is moved back by as far as the tag had gone on."""
        s = self._stretch
        if len(s.slots) < 2:
            return s.places_m
        velocities_mps = np.asarray(np.gradient(self._means_m, s.slots * self._slot_s, axis=0))
        places_m: Floats = s.places_m - velocities_mps[:, None] * s.delays_s[..., None]
        return places_m

    def _place_costs(self, points_m: Floats) -> Floats:
        """What is believed of a slot's place before its readings are weighed."""
        s = self._stretch
        costs = self._building.costs(points_m + s.origin_m)
        if not self._channel.ranges:
            # Errors that last do not average out, and the best fit to them strays. The live belief has
            # allowed for them, with the silent motes and the nearness of the loud ones, so it is the prior.
            ways_m = points_m - s.live_m[:, None]
            squares = (ways_m @ np.linalg.inv(s.live_covariances + 1e-4 * np.eye(2)) * ways_m).sum(axis=2)
            costs += _LIVE_WEIGHT * self._channel.correlation**2 * squares / 2
        elif not self._building.has_outline:
            # As on the motes, a weak pull to the nearer ones: ranges read long more often than short.
            spans_m = np.where(s.heard, s.values.clip(0) + 1, np.inf)
            shares = spans_m**-2 / (spans_m**-2).sum(axis=1, keepdims=True)
            aside_m2 = ((points_m - shares[:, None] @ s.places_m) ** 2).sum(axis=2)
            costs += aside_m2 / (spans_m.min(axis=1, keepdims=True) + 1) ** 2
        return costs

    def _ellipses(self) -> Floats:
        """The posterior takes the slots' errors for independent. This is its error given that they last."""
        s, channel = self._stretch, self._channel
        count = len(s.slots)
        apart_m = np.linalg.norm(self._means_m[:, None] - self._means_m, axis=2)
        by_place = max(channel.correlation, _UNSEEN * channel.ranges) * np.exp(-apart_m / channel.reach_m)
        alike = np.maximum(channel.correlations(np.abs(s.slots[:, None] - s.slots)), by_place)
        roots = _mapped(self._precisions, 0.5)
        gains = (self._joint.reshape(-1, count, 1, 2) @ roots).reshape(count, 2, count, 2).swapaxes(2, 3)
        repeated = gains @ (channel.power * alike - np.eye(count))
        lasting = gains.reshape(count, 2, -1) @ repeated.reshape(count, 2, -1).transpose(0, 2, 1)
        counts = s.heard.sum(axis=1)
        anchors = np.where(counts < 3, len(set(s.motes[s.heard])), counts)  # they may take turns
        # With ranges it is the few receivers that hide errors, by taking them for position.
        hidden = _HIDDEN / np.maximum(anchors - 1, 2) ** 2 if channel.ranges else np.full(count, _SHARED)
        widen = _WIDEN + hidden * channel.correlation
        floors_m2 = (s.doubts_m2 * s.heard).sum(axis=1) / counts / 3 + _FLOOR_M**2
        ellipses = widen[:, None, None] * self._covariances + _mapped(lasting, 1)
        ellipses += floors_m2[:, None, None] * np.eye(2)

        # Motes in a line cannot tell a tag from its mirror image, which the live ellipse reaches to.
        spreads, axes = np.linalg.eigh(np.cov(s.places_m[s.heard].T, bias=True))
        for axis in axes.T[spreads <= _IN_LINE * spreads.max() + 1e-9]:
            live_m2 = axis @ s.live_covariances @ axis + ((self._means_m - s.live_m) @ axis) ** 2
            ellipses += (live_m2 - axis @ ellipses @ axis).clip(0)[:, None, None] * np.outer(axis, axis)
        return np.asarray(ellipses)
