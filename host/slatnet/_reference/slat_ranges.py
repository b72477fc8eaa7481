"""One head update of `slat` on ranges, in floats. docs/ranges.md has the model."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from slatcore.protocol import track as report_words
from slatcore.protocol.track import Track
from slatcore.settings import RANGE_ZERO_Q7, Settings
from slatcore.survey import links as link_words
from slatcore.survey.place import Place
from slatnet._reference.sensor import Floats
from slatnet._reference.slat.inputs import WIDEST_M2, from_head_m, outline_m, unpacked_m2
from slatnet._reference.slat.walls import indoors

ROUNDS = 5
FARTHEST_M = 250.0


@dataclass
class Belief:
    noise_m2: float
    maturity: float
    offset_m: float = 0.0
    scale: float = 0.0  # over 1
    motion: float = 0.0
    tie: float = 0.0
    slack: float = 0.0
    mean_m: Floats | None = None
    covariance: Floats | None = None
    velocity_mps: Floats | None = None


class Problem(NamedTuple):
    """The unknowns are x, y, the offset and the scale."""

    places_m: Floats
    lifts_m2: Floats
    ranges_m: Floats
    variances: Floats
    expected: Floats
    prior: Floats  # the covariance of x and y
    error_precisions: Floats  # of the offset and the scale
    centroid_m: Floats
    width_m2: float
    long_freedom: int


def _decode(handoff: bytes, place: Place) -> Belief:
    bits = int.from_bytes(handoff[9:], "little")
    fields = []
    for size in (10, 10, 4, 8, 6, 5, 5):
        bits, field = divmod(bits, 2**size)
        fields.append(field)
    scale, offset, maturity, noise, motion, tie, slack = fields
    var_x, var_y = np.clip(unpacked_m2(list(handoff[4:6])), 2**-10, WIDEST_M2)
    cov_xy = np.sqrt(var_x * var_y) * max(handoff[6] - 128, -127) / 128
    return Belief(
        noise_m2=float(np.clip(2 ** (noise / 8 - 14), 2**-11, 128)),
        maturity=maturity,
        offset_m=offset / 64 - 8,
        scale=scale / 2048 - 1 / 32,
        motion=2 ** (motion / 4 - 6),
        tie=2 ** (tie / 4 - 6),
        slack=2 ** (slack / 2 - 8),
        mean_m=from_head_m(np.frombuffer(handoff, "<u2", 2), place),
        covariance=np.array([[var_x, cov_xy], [cov_xy, var_y]]),
        velocity_mps=(np.array(list(handoff[7:9])) - 128) / 8,
    )


def _fit(p: Problem, start_m: Floats, jump_m2: float) -> tuple[Floats, float]:
    """The place, and its cost in half bits."""
    state, covariance = np.r_[start_m, p.expected[2:]], p.prior
    blur_m2, grown_m2 = np.trace(p.prior) / 2, jump_m2
    for number in range(ROUNDS + 1):
        ways_m = state[:2] - p.places_m
        distances_m = np.sqrt((ways_m**2).sum(1) + p.lifts_m2)
        residuals_m = np.clip(p.ranges_m - (1 + state[3]) * distances_m - state[2], -64, 64)
        freedoms = np.where(residuals_m > 0, p.long_freedom, 6)
        if number == ROUNDS:
            break
        blur_m2 += (number == 0) * np.abs(residuals_m).mean() ** 2
        bearings = ways_m / distances_m[:, None]
        sideways = bearings[:, ::-1] * (1, -1)
        bows_m = np.minimum((sideways @ covariance * sideways).sum(1) / distances_m, distances_m.clip(0, 64))
        variances = p.variances + bows_m**2
        gates = variances + blur_m2 + (len(variances) < 3) * np.trace(p.prior) / 2
        weights = 1 / (variances * (1 + residuals_m**2 / freedoms / gates))

        springs = np.diag(np.r_[0, 0, p.error_precisions])
        springs[:2, :2] = np.linalg.inv(p.prior + grown_m2 * np.eye(2))
        gradients = np.c_[bearings, np.ones(len(weights)), distances_m]
        curvature = gradients.T * weights @ gradients + springs
        force = gradients.T @ (weights * residuals_m) + springs @ (p.expected - state)
        curvature[:2, :2] += np.eye(2) / p.width_m2
        force[:2] += (p.centroid_m - state[:2]) / p.width_m2
        free = 2 if number < 2 else 4
        joint = np.linalg.inv(curvature[:free, :free])
        state[:free] += joint @ force[:free]
        state = np.clip(
            state, (-FARTHEST_M, -FARTHEST_M, -7.8, -1 / 32), (FARTHEST_M, FARTHEST_M, 7.8, 3 / 8)
        )
        covariance, blur_m2 = joint[:2, :2], blur_m2 / 4
        surprise_m2 = (np.clip(state[:2] - p.expected[:2], -64, 64) ** 2).sum()
        grown_m2 = max(surprise_m2 / 2 - np.trace(p.prior), 0) if jump_m2 else 0
    cost = freedoms @ np.log2(1 + residuals_m**2 / freedoms / p.variances)
    return state[:2], cost + min(3 * np.log2(1 + surprise_m2 / 3 / np.trace(p.prior)), 4)


def _predict(belief: Belief, seconds: float) -> tuple[Floats, Floats]:
    assert belief.mean_m is not None and belief.covariance is not None and belief.velocity_mps is not None
    motion = belief.motion + min(float(belief.velocity_mps @ belief.velocity_mps), 4) / 5
    wander_m2 = belief.slack * seconds**2 + motion * seconds * (seconds**2 / 3 + 0.3)
    prior = (1 + belief.tie * seconds) ** 2 * belief.covariance + wander_m2 * np.eye(2)
    return np.clip(belief.mean_m + belief.velocity_mps * seconds, -FARTHEST_M, FARTHEST_M), prior


def lead(settings: Settings, place: Place, track: Track, filter: Any) -> tuple[float, float]:
    if handoff := track.handoff or filter.followed[track.tag]:
        belief = _decode(handoff, place)
    else:
        noise_m = 1.0 if settings.range_noise_q7 is None else settings.range_noise_q7 / 128
        belief = Belief(float(np.clip(noise_m**2, 2**-11, 128)), 4 if settings.range_scale_q14 else 0)
    reports = np.array(track.reports, dtype=int).reshape(-1, report_words.ROW)[: track.report_count]
    count, shapes = len(reports), reports[:, report_words.SHAPE]
    places_m, ranges_m = (
        from_head_m(reports[:, 1:3], place),
        (reports[:, report_words.READING] - RANGE_ZERO_Q7) / 128,
    )
    variances = (
        belief.noise_m2 * (1 + (ranges_m / 64) ** 2) + np.minimum(unpacked_m2(shapes // 256), 256) + 2**-11
    )
    spans_m = ranges_m.clip(0) + 1
    centroid_m = np.average(places_m, axis=0, weights=spans_m**-2)
    width_m2 = min(spans_m.min() + 1, 128) ** 2

    if track.handoff:
        slot_s = settings.slot_ms / 1000
        predicted_m, prior = _predict(belief, min(slot_s * max(track.age_slots, 1), 30))
        times = reports[:, report_words.OWN_1] % 256
        places_m -= np.outer((times - times.mean()) / 256 * slot_s, np.asarray(belief.velocity_mps))
    else:
        links = np.array(filter.links.table, dtype=int).reshape(-1, link_words.ROW)[: filter.links.count]
        middle_m = from_head_m(links[:, 1:3], place).sum(0) / (len(links) + 1)
        guess_m = centroid_m if count >= 3 else middle_m if belief.mean_m is None else belief.mean_m
        predicted_m, prior = guess_m + np.array([1 / 8, 1 / 16]), width_m2 / 4 * np.eye(2)

    first = np.array([2 / (1 + belief.offset_m**2), (256 / 20) ** 2])
    learned = (belief.maturity + 4 * (count < 3)) / variances.mean() * np.array([4, spans_m.max() ** 2 / 2])
    errors = np.array([belief.offset_m, belief.scale]) * (1 - first / (first + learned) / 8)
    lifts_m2 = ((shapes % 256 - 128) / 8) ** 2 + 1 / 64
    expected = np.r_[predicted_m, errors]
    freedom = 1 if belief.noise_m2 < 0.09155 else 2
    problem = Problem(
        places_m,
        lifts_m2,
        ranges_m,
        variances,
        expected,
        prior,
        first + learned,
        centroid_m,
        width_m2,
        freedom,
    )

    found_m, cost = _fit(problem, predicted_m, 4.0 * (count >= 3))
    if track.handoff and 3 <= count <= 16 and cost > 7 + count / 2:
        other_m, other_cost = _fit(problem, centroid_m, width_m2 / 4)
        if other_cost + 3 < cost:
            found_m = other_m
    found_m = indoors(found_m, outline_m(settings, place))
    return place.x_q7 / 128 + found_m[0], place.y_q7 / 128 + found_m[1]
