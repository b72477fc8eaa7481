"""The survey in floats: where one mote settles and what it learns, given its neighbours' beacons.

docs/survey.md has the model. Every link here is measured both ways.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.stats import norm

from slatnet._model.schema import Radio

_Floats = NDArray[np.float64]

_ALIKE, _ALIKE_BY_SPAN, _MIRRORED, _FADE = 0.015, 0.025, 0.4, 0.3
_INDOOR_VAR, _RECEIVER_SD_DB, _EXPONENT_SD, _PIVOT_DB = 36.0, 3.0, 1.5, 8.0
_LEAST_DOUBT_M2, _NEAREST_M2, _ROUNDING_VAR = 0.01, 0.25, 1 / 32
_SLOPE_DB = 10 / np.log(10)
_ROUNDS = 60


@dataclass
class Neighbours:
    """A row for each."""

    places_m: _Floats
    heights_m: _Floats  # above this mote
    doubts_m2: _Floats
    losses_1m_db: _Floats
    link_vars: _Floats
    steeper: _Floats  # their exponents, less the one that all were told
    drifts: _Floats  # their ways from their typed positions, in deviations
    heard_db: _Floats  # the loss of their frames here
    echoed_db: _Floats  # and of this mote's there


@dataclass
class Belief:
    place_m: _Floats
    doubt_m2: float
    loss_1m_db: float
    link_var: float = _INDOOR_VAR  # of the mean of a link's directions
    shared: float = 0.0  # the share of that which is the building's
    steeper: float = 0.0


@dataclass
class _Links:
    """As seen from one belief."""

    spans_m2: _Floats
    gradients: _Floats
    beyond_db: _Floats  # 10 log10(distance), less the pivot
    residuals_db: _Floats
    halves_db: _Floats  # of the difference between the directions
    kept: _Floats
    variances: _Floats


def locate(typed_m: _Floats, typed_sd_m: float, around: Neighbours, told: Radio) -> Belief:
    belief = Belief(typed_m.copy(), typed_sd_m**2, float(around.losses_1m_db.mean()))
    for _ in range(_ROUNDS):
        links = _seen(belief, around, told)
        count, shared_var = len(links.spans_m2), belief.shared * belief.link_var
        far = links.spans_m2 / links.spans_m2.mean()
        weights = 1 / (links.variances + shared_var * count * (_ALIKE + _ALIKE_BY_SPAN * far))

        squares = links.residuals_db**2 / links.variances
        worth = np.minimum(1, 9 / np.maximum(squares, 1e-9))
        kept = worth * links.kept
        bend_db = _FADE * belief.shared * np.sqrt(belief.link_var) * kept * (np.minimum(squares, 4) - 0.92)
        pulls = weights * (worth * links.residuals_db - bend_db)

        near = np.maximum(0, 1 - 2 * far)
        anchor_m = typed_m - belief.shared * typed_sd_m * near @ around.drifts / (near.sum() + 1)
        precision = (links.gradients.T * weights * kept) @ links.gradients + np.eye(2) / typed_sd_m**2
        force = pulls @ links.gradients + (anchor_m - belief.place_m) / typed_sd_m**2
        belief.place_m = belief.place_m + 0.8 * np.linalg.solve(precision, force)
        belief.doubt_m2 = float(np.trace(np.linalg.inv(precision)) / 2)

        difference_var = links.halves_db.var() * count / max(1.0, links.kept.sum() - 1)
        _learn_loss(belief, around, told, weights * kept, pulls, links.halves_db, difference_var)
        if told.exponent is None:
            _learn_exponent(belief, around, told, weights * kept, pulls, links.beyond_db)
        free = kept.sum() - 2 - 5 * max(0.0, 1 - belief.doubt_m2 / typed_sd_m**2)
        misfit = float(np.minimum(squares, 9).sum())
        _learn_noise(belief, around, told, misfit, max(0.0, free), difference_var)
    return belief


def _seen(belief: Belief, around: Neighbours, told: Radio) -> _Links:
    ways_m = belief.place_m - around.places_m
    doubts_m2 = around.doubts_m2 + belief.doubt_m2 + _LEAST_DOUBT_M2
    spans_m2 = np.maximum((ways_m**2).sum(1) + around.heights_m**2, _NEAREST_M2)
    blurred_m2 = spans_m2 + belief.shared * doubts_m2 / 4
    exponent, steeper = told.exponent or 2.0, (belief.steeper + around.steeper) / 2
    beyond_db = 5 * np.log10(blurred_m2) - _PIVOT_DB * (told.p0_dbm is None)
    path_db = exponent * 5 * np.log10(blurred_m2) + steeper * beyond_db
    slopes_db = _SLOPE_DB * (exponent + steeper)

    noise = (belief.link_var + around.link_vars) / 2
    variances = noise + slopes_db**2 * doubts_m2 / blurred_m2 + _ROUNDING_VAR
    lean_db = (1 - belief.shared) * (belief.loss_1m_db - around.losses_1m_db) / 2
    expected_db = (belief.loss_1m_db + around.losses_1m_db) / 2 + path_db + np.array([lean_db, -lean_db])
    deviations_db = np.sqrt(variances + (1 - belief.shared) * noise)
    limit_db = np.inf if told.link_floor_dbm is None else 0.5 - told.link_floor_dbm
    z = np.clip((limit_db - expected_db) / deviations_db, -4, 8)
    hazards = norm.pdf(z) / norm.cdf(z)
    errors_db = np.array([around.heard_db, around.echoed_db]) - expected_db + deviations_db * hazards
    return _Links(
        spans_m2=spans_m2,
        gradients=ways_m * (slopes_db / blurred_m2)[:, None],
        beyond_db=beyond_db,
        residuals_db=errors_db.mean(0),
        halves_db=(errors_db[0] - errors_db[1]) / 2 + lean_db,
        kept=(1 - hazards * (hazards + z)).mean(0),
        variances=variances,
    )


def _learn_loss(
    belief: Belief,
    around: Neighbours,
    told: Radio,
    weights: _Floats,
    pulls: _Floats,
    halves_db: _Floats,
    difference_var: float,
) -> None:
    theirs_db = float(around.losses_1m_db.mean())
    level_db = theirs_db if told.p0_dbm is None else -told.p0_dbm
    spread_var = (_RECEIVER_SD_DB if told.offset_sd_db is None else told.offset_sd_db) ** 2
    gain = spread_var / (spread_var + 4 * difference_var / len(halves_db) + 1e-9)
    expected_db = level_db + gain * (2 * halves_db.mean() + theirs_db - level_db)

    fit_db, fit_var = belief.loss_1m_db + 2 * pulls.sum() / weights.sum(), 4 / weights.sum()
    var = (
        spread_var * (1 - gain)
        + _MIRRORED * belief.shared * belief.link_var
        + fit_var * (told.p0_dbm is None)
    )
    belief.loss_1m_db = expected_db + (fit_db - expected_db) * var / (var + fit_var)


def _learn_exponent(
    belief: Belief, around: Neighbours, told: Radio, weights: _Floats, pulls: _Floats, beyond_db: _Floats
) -> None:
    middle_db = float(np.average(beyond_db, weights=weights)) if told.p0_dbm is None else 0.0
    prior = 1 / (_EXPONENT_SD**2 * (len(weights) + 1))
    force = pulls @ (beyond_db - middle_db) - prior * belief.steeper
    change = force / (weights @ (beyond_db - middle_db) ** 2 + prior)
    steeper = float(np.clip(np.mean([*around.steeper, belief.steeper]) + change / 2, -1, 4))
    belief.loss_1m_db -= (steeper - belief.steeper) * middle_db
    belief.steeper = steeper


def _learn_noise(
    belief: Belief, around: Neighbours, told: Radio, misfit: float, free: float, difference_var: float
) -> None:
    squares = misfit * (belief.link_var + around.link_vars.mean()) / 2
    if told.link_correlation is None:
        offsets_var = around.losses_1m_db.var(ddof=1) / 4 if len(around.losses_1m_db) > 1 else 0.0
        belief.shared = float(np.clip(1 - (difference_var - offsets_var) * free / (squares + 1e-9), 0, 1))
    else:
        belief.shared = 2 * told.link_correlation / (1 + told.link_correlation)
    if told.link_sigma_db is None:
        belief.link_var = (squares + min(_INDOOR_VAR, 4 * belief.link_var)) / (free + 1)
    else:
        belief.link_var = told.link_sigma_db**2 / (2 - belief.shared)
