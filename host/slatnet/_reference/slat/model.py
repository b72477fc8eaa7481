"""The model of docs/filter.md for one slot, as densities that can be evaluated anywhere."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr
from scipy.stats import norm

from slatnet._reference.sensor import Floats
from slatnet._reference.slat import radio_map, walls
from slatnet._reference.slat.inference import Prior, misfit
from slatnet._reference.slat.inputs import WIDEST_M2, Slot

_NEAREST_M2 = 1 / 8
_LUCKY = 0.02  # the chance of hearing a tag, or of missing it, against all the odds


class Model:
    """Points are arrays whose last axis is x and y. A *cost* is minus a log-density, up to a constant."""

    def __init__(self, slot: Slot) -> None:
        self.slot, self.tuned, self.motes = slot, slot.tuned, slot.motes
        settings, belief, tuned = slot.settings, slot.belief, slot.tuned
        self.heard = len(self.motes.losses_db)
        self.spacing_m = min(max(settings.spacing_q7 / 128, 1), 64)
        self.noise_var = belief.noise_var
        self.shadows = min(belief.correlation / tuned["shadowed_correlation"], 1)
        self.indoors = (1 + 3 * self.shadows) / 4
        self.exponent = (settings.exponent_q8 or 512) / 256
        if settings.exponent_q8 is None and settings.tag_loss_q8 is None:
            self.exponent += tuned["steepening"] * self.shadows * min(self.noise_var / 36, 1)
        self.limit_db = None
        if settings.tag_limit_q8 and self.motes.packets.max() == 1:
            self.limit_db = settings.tag_limit_q8 / 256

        strengths_db = self.motes.offsets_db[: self.heard] - self.motes.losses_db
        weights = np.exp((strengths_db - strengths_db.max()) / 5)
        self.centroid_m = weights @ self.motes.places_m[: self.heard] / weights.sum()
        self.centroid_m2 = 1.5 * self.spacing_m**2
        self._choose_floors(strengths_db)

        news, moving = self._news_and_moving()
        self.worth = news / (1 + tuned["lasting"] * self.shadows)
        self.nearness = tuned["nearness"] * self.shadows * news
        self._predict(moving)
        self._predict_level()
        near = self.centroid_m, self.centroid_m2, self.nearness
        self.prior = Prior(self.predicted_m, self.old_covariance, self.stride_m2, self.common_var, *near)

    def expected_db(self, points_m: Floats, floor: int) -> Floats:
        """Each mote's loss, without the common part."""
        motes = self.motes
        path_db = 5 * self.exponent * np.log10(self.spans_m2(points_m, floor) / self.spacing_m**2)
        planes_db = radio_map.rises_db(motes.tilts_db_m, points_m - self.slot.belief.mean_m)
        slabs_db = abs(self._floor_of - floor) * motes.slabs_db
        return np.asarray(self.level_db + path_db + slabs_db + motes.offsets_db + planes_db)

    def spans_m2(self, points_m: Floats, floor: int) -> Floats:
        """The mean squared distance to each mote."""
        flat_m2 = ((points_m[..., None, :] - self.motes.places_m) ** 2).sum(-1)
        rises_m = self.motes.heights_m - self._tag_heights_m[floor]
        return np.asarray(flat_m2 + np.minimum(rises_m**2 + 2 * self.motes.doubts_m2 + _NEAREST_M2, 256))

    def variances(self, point_m: Floats) -> Floats:
        """Of the readings, for a tag near a point."""
        motes, spans_m2 = self.motes, self.spans_m2(point_m, self.floors[0])[: self.heard]
        noise_vars = np.full(self.heard, self.noise_var)
        if self.slot.settings.noise_q8 is not None and not self.tuned["lean"]:
            noise_vars *= 1 - (1 - self.slot.belief.correlation) * (1 - 1 / motes.packets)
        farness = (spans_m2 - spans_m2.mean()) / (spans_m2 + spans_m2.mean())
        noise_vars *= 1 + self.tuned["far_noise"] * self.shadows * farness
        place_vars = (10 * self.exponent / np.log(10)) ** 2 * motes.doubts_m2[: self.heard] / spans_m2
        return np.asarray((noise_vars + motes.offset_vars + place_vars).clip(0.254, 256))

    def gates(self, residuals_db: Floats) -> Floats:
        """In deviations: where each reading's tail begins."""
        return np.where(residuals_db > 0, self.tuned["fade_sd"], self.tuned["peak_sd"])

    def luck_db(self, expected_db: Floats) -> Floats:
        """By how much the packets that get under a known limit are stronger than expected."""
        if self.limit_db is None:
            return np.zeros_like(expected_db)
        margins = np.clip((self.limit_db - expected_db) / self.noise_var**0.5, -2.5, 4)
        return np.asarray(self.noise_var**0.5 * norm.pdf(margins) / ndtr(margins))

    def readings_cost(self, expected_db: Floats, variances: Floats) -> Floats:
        """Of the readings and the silences, given each mote's expected loss with the common part."""
        residuals_db = self.motes.losses_db - expected_db[..., : self.heard]
        cost = misfit(residuals_db, variances, self.gates(residuals_db)) / 2
        return np.asarray(self.worth * (cost + self._silence(expected_db)))

    def place_cost(self, points_m: Floats, move: Floats) -> Floats:
        """Of the prediction, the centroid, the building and the walked ground. `move` is a covariance."""
        cost = self.prior.cost(points_m, move)
        new_share = max(1 - self._handed_on_m2 / np.trace(self.old_covariance + move), 0)
        outside_m2 = walls.outside_m2(self.slot, points_m, self.tuned["margin"] * self.spacing_m)
        power = self.tuned["walls"] * (1 if self.slot.outline_m is not None else self.indoors)
        power /= 4 if self.slot.settings.across_q12 else 1
        cost += power * new_share * np.log1p(outside_m2 / max(self.spacing_m / 5, 0.25) ** 2)
        return np.asarray(cost + (self.slot.own_map.costs(points_m) if self.slot.own_map else 0))

    def _silence(self, expected_db: Floats) -> Floats | float:
        def chances(margins: Floats) -> Floats:
            return np.asarray(_LUCKY + (1 - _LUCKY) * ndtr(margins))

        heard, deviation_db = self.heard, self.noise_var**0.5
        if self.limit_db is not None:
            margins = (self.limit_db - expected_db) / deviation_db
            conditioned = np.log(chances(margins[..., :heard])) @ self.motes.strangers
            return np.asarray(conditioned - np.log(chances(-margins[..., heard:])).sum(-1))
        if heard == len(self.motes.places_m):
            return 0.0
        odds = chances(
            (self.motes.losses_db.max() - expected_db) / deviation_db / self.tuned["silence_spread"]
        )
        draws = np.log(odds[..., :heard] / odds.sum(-1, keepdims=True)).sum(-1)
        trust = min(len(self.motes.places_m) / heard - 1, 1)
        return np.asarray(-trust * (1 + (self.tuned["silence"] - 1) * self.shadows) * draws)

    def _choose_floors(self, strengths_db: Floats) -> None:
        """`floors` is the believed one and any rival, and `floor_costs` their priors'."""
        tags_q3, tops_q3 = np.reshape(self.slot.settings.floors_q3 or (0, 127), (-1, 2)).T
        self._tag_heights_m = tags_q3 / 8
        self._floor_of: NDArray[np.intp] = np.searchsorted(tops_q3 / 8, self.motes.heights_m)
        by_strength = self._floor_of[np.argsort(-strengths_db, kind="stable")].tolist()
        floor, odds = min(self.slot.belief.floor, len(tags_q3) - 1), self.slot.belief.floor_odds
        if not self.slot.age_slots:
            floor, odds = by_strength[0], 0.0
        self.floors: list[int] = [floor, *(other for other in by_strength if other != floor)][:2]
        odds = min(odds, self.tuned["staying"])
        if set(by_strength) == {self.floors[-1]}:
            odds -= self.tuned["lone_floor"]
        self.floor_costs = [0.0, odds][: len(self.floors)]

    def _news_and_moving(self) -> tuple[float, float]:
        if not self.slot.age_slots:
            return 1.0, 1.0
        changes = np.minimum(self.motes.changes_db**2 / (2 * self.noise_var), self.tuned["fade_sd"] ** 2)
        changed = 1 - self.shadows + 0.05 + np.nan_to_num(changes / self.tuned["frozen"], nan=1).mean()
        trend = max(self.motes.trends.mean(), np.nan_to_num(changes).mean() / 2)
        moving = np.clip(2 * (trend - self.tuned["still"]), 1 / 256, 1)
        return min(max(moving, 1 / 3), changed), min(moving, changed)

    def _predict(self, moving: float) -> None:
        belief, tuned, slots = self.slot.belief, self.tuned, self.slot.age_slots
        velocity_m = belief.velocity_m * moving * (slots in (1, 2))
        if slots:
            self._handed_on_m2 = np.trace(belief.covariance)
            kept = max(1 - tuned["forgetting"] * self.shadows * self.worth, 0.25)
            self.old_covariance = belief.covariance / (kept if self._handed_on_m2 <= WIDEST_M2 / 4 else 1)
            self.predicted_m = belief.mean_m + slots * velocity_m
        else:
            self._handed_on_m2 = 0.0
            self.old_covariance = min(16 * self.spacing_m**2, WIDEST_M2) * np.eye(2)
            self.predicted_m = self.centroid_m
        seconds = min(max(slots, 1) * self.slot.settings.slot_ms / 1000, 64)
        drift_m2 = (tuned["drift"] * self.spacing_m) ** 2 * seconds * (moving + max(seconds - 1, 0) / 8)
        swerve_m2 = tuned["swerve"] * moving * slots * float(velocity_m @ velocity_m)
        self.stride_m2: float = min(drift_m2 + swerve_m2, WIDEST_M2)
        self.first_move_m2 = min(self.stride_m2 + tuned["dash"] * moving * self.spacing_m**2, WIDEST_M2)

    def _predict_level(self) -> None:
        """`common_var` is the scale of the common loss's prior."""
        settings, belief = self.slot.settings, self.slot.belief
        to_spacing_db = 10 * self.exponent * np.log10(self.spacing_m)
        drift_var = self.noise_var / 2**13 + 2**-10
        if settings.given("tag_loss_q8") is not None or (belief.level_db is None and settings.tag_loss_q8):
            self.level_db = (settings.tag_loss_q8 or 0) / 256 + to_spacing_db
            level_var = self.noise_var / 4 + drift_var if "tag_loss_q8" in settings.fitted else 2**-10
        elif belief.level_db is None:  # that of a tag one spacing from the centroid
            floor, motes = self.floors[0], self.motes
            spans = self.spans_m2(self.centroid_m, floor) / self.spacing_m**2 + 1
            rest_db = 5 * self.exponent * np.log10(spans) + abs(self._floor_of - floor) * motes.slabs_db
            self.level_db = (motes.losses_db - (rest_db + motes.offsets_db)[: self.heard]).mean()
            level_var = 4 * self.noise_var
        else:
            self.level_db = belief.level_db
            level_var = belief.level_var + drift_var + (0 if self.slot.age_slots else self.noise_var / 4)
        self.common_var = level_var + (0.02 + self.tuned["body"] * self.shadows) * self.noise_var
