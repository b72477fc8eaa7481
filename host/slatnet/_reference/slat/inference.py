"""The update that both kinds of reading share: a variational fit, and importance sampling about it.

The unknowns are x, y and what all of a slot's readings have in common, in decibels or quarters of a metre.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from slatcore.settings import Settings
from slatnet._reference.sensor import Floats
from slatnet._reference.slat.inputs import RANGE_M

ROUNDS = 5
_MOVE_FREEDOM = 2
_WIDENING = 2.25


class Prior(NamedTuple):
    predicted_m: Floats
    old_covariance: Floats
    stride_m2: float  # the scale of the move's Wishart prior
    common_var: float  # and of the common part's Cauchy prior
    centroid_m: Floats
    centroid_m2: float
    nearness: float

    def cost(self, points_m: Floats, move: Floats) -> Floats:
        """Of the prediction and the centroid, given the move's covariance."""
        ways_m = points_m - self.predicted_m
        cost = ((ways_m @ np.linalg.inv(self.old_covariance + move)) * ways_m).sum(-1) / 2
        from_centroid_m2 = ((points_m - self.centroid_m) ** 2).sum(-1)
        return np.asarray(cost + self.nearness * np.log1p(from_centroid_m2 / self.centroid_m2))


class Estimate(NamedTuple):
    mean_m: Floats
    covariance: Floats
    common: float
    move: Floats  # its covariance
    common_var: float  # of the common part's prior


# From the estimate and the round's number: the readings' precision on the unknowns, and their force.
Linearise = Callable[[Estimate, int], tuple[Floats, Floats]]


def ascend(prior: Prior, estimate: Estimate, linearise: Linearise) -> Estimate:
    """Gauss-Newton steps on the unknowns, each followed by their priors' variances."""
    old = prior.old_covariance
    for number in range(ROUNDS):
        precision, force = linearise(estimate, number)
        mean_m, _, common, move, common_var = estimate
        prediction, to_centroid_m = np.linalg.inv(old + move), prior.centroid_m - mean_m
        nearness = 2 * prior.nearness / (prior.centroid_m2 + to_centroid_m @ to_centroid_m)
        precision = precision + np.diag([nearness, nearness, 1 / common_var])
        precision[:2, :2] += prediction
        pull = prediction @ (prior.predicted_m - mean_m) + nearness * to_centroid_m
        step = np.linalg.solve(precision, force + np.r_[pull, -common / common_var])
        mean_m, common = (mean_m + step[:2]).clip(-RANGE_M, RANGE_M), np.clip(common + step[2], -48, 48)
        covariance = np.linalg.inv(precision)[:2, :2]

        common_var = min((prior.common_var + common**2 + 1 / precision[2, 2]) / 2, 1024)
        gain, surprise_m = move @ prediction, mean_m - prior.predicted_m
        seen = move + gain @ (np.outer(surprise_m, surprise_m) + covariance - old - move) @ gain.T
        move = (_MOVE_FREEDOM * prior.stride_m2 * np.eye(2) + seen) / (_MOVE_FREEDOM + 1)
        estimate = Estimate(mean_m, covariance, common, move, common_var)
    return estimate


def misfit(residuals: Floats, variances: Floats, gates_sd: Floats) -> Floats:
    """The sum of the squared deviations, each of which grows only as a logarithm beyond its gate."""
    squares, gates = residuals**2 / variances, gates_sd**2
    tails = gates * (1 + np.log(np.maximum(squares / gates, 1)))
    return np.asarray(np.minimum(squares, tails).sum(-1))


def spiral(count: int) -> Floats:
    """Standard normal points."""
    k = np.arange(count // 4)
    squares = -np.log((k + 0.5) / len(k))
    arm = np.sqrt(2 * squares / squares.mean()) * np.exp(1j * k * np.pi * (np.sqrt(5) - 1) / 4)
    points = np.outer(arm, [1, 1j, -1, -1j]).ravel()
    return np.column_stack([points.real, points.imag])


def draw(mean_m: Floats, covariance: Floats, count: int) -> tuple[Floats, Floats]:
    """Points about a fit, and minus the log-density that they were drawn from."""
    standard = spiral(count)
    return mean_m + standard @ np.linalg.cholesky(_WIDENING * covariance).T, (standard**2).sum(1) / 2


def moments(points_m: Floats, weights: Floats, fitted: Floats) -> tuple[Floats, Floats]:
    """`weights` has a row for each floor. The `fitted` covariance takes over as they gather on one point."""
    shares = weights.sum(0)
    covariance = np.cov(points_m.T, aweights=shares, bias=True) + fitted * (weights**2).sum() ** 2
    return shares @ points_m, covariance


def with_images(settings: Settings, mean_m: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """Motes in a line cannot tell a tag from its mirror image, nor one mote one bearing from another."""
    if not settings.across_q12:
        return mean_m, covariance
    across = np.array(settings.across_q12) / 4096
    if not across.any():
        return np.zeros(2), np.eye(2) * (np.trace(covariance) + mean_m @ mean_m) / 2
    off_m = across * (across @ mean_m)
    return mean_m - off_m, covariance + np.outer(off_m, off_m)
