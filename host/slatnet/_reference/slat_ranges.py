"""One head update of `slat` on ranges, in floats, written from the model in docs/ranges.md."""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from slatcore.filters import Filter
from slatcore.filters.slat.ranges.tuning import COASTING_SLOTS, SPACING_M, TUNED
from slatcore.protocol import track as report
from slatcore.protocol.track import Track
from slatcore.settings import RANGE_ZERO_Q7, Settings
from slatcore.survey.place import Place
from slatnet._reference.sensor import Floats
from slatnet._reference.slat.inference import (
    ROUNDS,
    Estimate,
    Prior,
    ascend,
    draw,
    misfit,
    moments,
    with_images,
)
from slatnet._reference.slat.inputs import (
    RANGE_M,
    WIDEST_M2,
    from_head_m,
    outline_m,
    read_handoff,
    unpacked_m2,
)
from slatnet._reference.slat.walls import indoors, way_in_m

_TUNED = {name: value_q8 / 256 for name, _, value_q8 in TUNED}
_WORTH = 1 / (1 + _TUNED["lasting"])
_UNIT_M = 1 / 4  # of the common part
_JUMP = 32  # a squared move of so many strides teaches only the position
_STIFFEST = 256  # per square metre: the fit counts a slot's ranges as no more precise, all together


class Radio(NamedTuple):
    noise_m2: float
    offset_m: float
    offset_m2: float
    scale: float  # less 1
    scale_var: float


def read_radio(handoff: bytes, settings: Settings) -> Radio:
    if not handoff:
        noise_m = 1 if settings.range_noise_q7 is None else settings.range_noise_q7 / 128
        share = 1 / 16 if settings.range_scale_q14 else 1
        return Radio(min(max(noise_m**2, 2**-11), 128), 0, share / 4, 0, share / 256)
    doubts, errors = int.from_bytes(handoff[10:12], "little"), int.from_bytes(handoff[12:], "little")
    return Radio(
        noise_m2=2 ** (handoff[9] / 8 - 12),
        offset_m=(errors % 4096 - 2047) / 256,
        offset_m2=2 ** (doubts % 64 / 3 - 14),
        scale=(errors // 4096 - 256) / 8192,
        scale_var=2 ** (doubts // 64 % 64 / 3 - 28),
    )


class Model:
    """range = offset + common part + (1 + scale) * distance + noise. `scale` is the fit's so far."""

    def __init__(self, settings: Settings, place: Place, track: Track) -> None:
        self.radio = radio = read_radio(track.handoff or track.lapsed, settings)
        self.scale = radio.scale
        reports = np.array(track.reports, dtype=int).reshape(-1, report.ROW)[: track.report_count]
        self.places_m = from_head_m(reports[:, [report.X, report.Y]], place)
        self.rises_m = np.maximum(abs(reports[:, report.SHAPE] % 256 - 128), 1) / 8
        self.ranges_m = (reports[:, report.READING] - RANGE_ZERO_Q7) / 128
        self.variances = radio.noise_m2 + unpacked_m2(reports[:, report.SHAPE] // 256).clip(0, 256) + 2**-11

        belief = read_handoff(track.handoff or track.lapsed, place)
        shares = (self.ranges_m.clip(0) + 1) ** -2
        centroid_m = shares @ self.places_m / shares.sum()
        slots = (track.age_slots or 1) if track.handoff else 0
        velocity_m = belief.velocity_m * (0 < slots <= COASTING_SLOTS)
        if slots:
            predicted_m, old = belief.mean_m + slots * velocity_m, belief.covariance
        else:
            predicted_m = centroid_m = belief.mean_m if track.lapsed and len(reports) < 3 else centroid_m
            old = (4 * SPACING_M) ** 2 * np.eye(2)
        self.handed_on_m2 = np.trace(old) * (slots > 0)
        times = reports[:, report.OWN_1] % 256 / 256
        self.places_m -= np.outer(times - times.mean(), velocity_m)

        seconds = min(max(slots, 1) * settings.slot_ms / 1000, 64)
        drift_m2 = (_TUNED["drift"] * SPACING_M) ** 2 * seconds * (1 + max(seconds - 1, 0) / 8)
        stride_m2 = min(drift_m2 + _TUNED["swerve"] * slots * float(velocity_m @ velocity_m), WIDEST_M2)
        common_var = (radio.offset_m2 + (0.02 + _TUNED["body"]) * radio.noise_m2) / _UNIT_M**2
        near = centroid_m, 1.5 * SPACING_M**2, _TUNED["nearness"]
        self.prior = Prior(predicted_m.clip(-RANGE_M, RANGE_M), old, stride_m2, common_var, *near)

    def distances_m(self, points_m: Floats) -> Floats:
        return np.asarray(np.sqrt(((points_m[..., None, :] - self.places_m) ** 2).sum(-1) + self.rises_m**2))

    def residuals_m(self, points_m: Floats) -> Floats:
        """With the common part still in them."""
        return np.asarray(self.ranges_m - self.radio.offset_m - (1 + self.scale) * self.distances_m(points_m))

    def gates(self, residuals_m: Floats) -> Floats:
        return np.where(residuals_m > 0, _TUNED["fade_sd"], _TUNED["peak_sd"])

    def linearise(self, estimate: Estimate, number: int) -> tuple[Floats, Floats]:
        """Also set `weights`, and move `scale` to its best. It is integrated out of the result."""
        held = number < 2 or np.trace(estimate.move) > _JUMP * self.prior.stride_m2
        if held:
            self.scale = self.radio.scale
        distances_m = self.distances_m(estimate.mean_m)
        residuals_m = (self.residuals_m(estimate.mean_m) - _UNIT_M * estimate.common).clip(-64, 64)
        widened = self.variances + abs(residuals_m).mean() ** 2 / (number + 2)
        weights = 1 / self.variances / np.maximum((residuals_m / self.gates(residuals_m)) ** 2 / widened, 1)
        self.weights = _WORTH * weights * min(_STIFFEST / weights.sum(), 1)

        slopes = (1 + self.scale) * (estimate.mean_m - self.places_m) / distances_m[:, None]
        jacobian = np.c_[slopes, np.full(len(weights), _UNIT_M), distances_m]
        jacobian[:, 2:] *= not held
        precision, force = jacobian.T * self.weights @ jacobian, jacobian.T * self.weights @ residuals_m
        pivot = precision[3, 3] + 1 / self.radio.scale_var
        step = (force[3] + (self.radio.scale - self.scale) / self.radio.scale_var) / pivot
        self.scale = min(max(self.scale + step, -1 / 32), 3 / 8)
        coupling = precision[:3, 3]
        return precision[:3, :3] - np.outer(coupling, coupling) / pivot, force[:3] - coupling * step

    def readings_cost(self, points_m: Floats, common_var: float) -> Floats:
        """Minus the log-likelihood, with the common part at its best for each point."""
        residuals_m, common_m2 = self.residuals_m(points_m), common_var * _UNIT_M**2
        commons_m = residuals_m @ self.weights / (self.weights.sum() + 1 / common_m2)
        residuals_m -= commons_m[:, None]
        squares = misfit(residuals_m, self.variances, self.gates(residuals_m))
        return np.asarray((_WORTH * squares + commons_m**2 / common_m2) / 2)

    def place_cost(self, points_m: Floats, move: Floats, corners_m: Floats | None) -> Floats:
        """Of the prediction, the centroid and any outline."""
        cost, predicted = self.prior.cost(points_m, move), self.prior.old_covariance + move
        if corners_m is not None:
            outside = (way_in_m(points_m, corners_m) ** 2).sum(-1) / (SPACING_M / 5) ** 2
            cost += _TUNED["walls"] * (1 - self.handed_on_m2 / np.trace(predicted)) * np.log1p(outside)
        return np.asarray(cost)


def _start_m(model: Model, settings: Settings, track: Track) -> Floats:
    """Off the line of the motes, or at the centroid if the tag has jumped."""
    prior = model.prior
    if not track.handoff:
        return np.add(prior.predicted_m, [1 / 8, 1 / 16])
    if settings.across_q12:
        across = np.array(settings.across_q12 if any(settings.across_q12) else (4096, 0)) / 4096
        return np.asarray(prior.predicted_m + across * np.sqrt(model.handed_on_m2))
    missed_m = abs(model.residuals_m(prior.predicted_m)).mean()
    return (
        prior.centroid_m
        if track.report_count >= 3 and missed_m**2 > _JUMP * prior.stride_m2
        else prior.predicted_m
    )


def lead(settings: Settings, place: Place, track: Track, filter: Filter) -> tuple[float, float]:
    model, corners_m = Model(settings, place, track), outline_m(settings, place)
    prior = model.prior
    move = (prior.stride_m2 + _TUNED["dash"] * SPACING_M**2) * np.eye(2)
    start = Estimate(_start_m(model, settings, track), prior.old_covariance, 0.0, move, prior.common_var)
    fitted = ascend(prior, start, model.linearise)
    model.linearise(fitted, ROUNDS - 1)

    points_m, drawn_costs = draw(fitted.mean_m, fitted.covariance, 32)
    costs = model.readings_cost(points_m, fitted.common_var) + model.place_cost(
        points_m, fitted.move, corners_m
    )
    mean_m, covariance = moments(points_m, softmax(drawn_costs - costs)[None], fitted.covariance)
    (x_m, y_m), _ = with_images(settings, indoors(mean_m, corners_m), covariance)
    return place.x_q7 / 128 + x_m, place.y_q7 / 128 + y_m
