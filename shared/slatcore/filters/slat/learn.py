"""What the head learns from an update and hands on: the tag's level, the noise, and how long that lasts."""

from slatcore.filters.slat import columns as col
from slatcore.filters.slat import state as at
from slatcore.filters.slat.measure.rssi import residual_at_q8
from slatcore.filters.slat.update import common_prior_q14, usual_common_q10
from slatcore.fixed.matrix import MATRIX
from slatcore.fixed.operations import clamp, mul_q, round_div, squared
from slatcore.fixed.scalar import muldiv
from slatcore.fixed.viper import const, inline, micropython, ptr16, ptr32

ENOUGH_REPORTS = const(3)  # fewer fit any level and place, and leave no residual
_NOISE_MEMORY_Q8 = const(50 << 8)  # readings
_CORRELATION_MEMORY = const(100)
_MOST_CORRELATION_Q8 = const(243)


@micropython.viper
def learn(rows: ptr16, w: ptr32) -> int:
    """The rows must have been linearised at the posterior's mean."""
    misfit_q8 = residuals_q8 = 0
    for row in range(0, w[at.REPORTS] * col.ROW, col.ROW):
        residual_q8 = residual_at_q8(rows, row, w)
        residuals_q8 += residual_q8
        misfit_q8 += min(squared(residual_q8) // rows[row + col.VAR_Q8], squared(w[at.FADE]) >> 8)
    if w[at.REPORTS] >= ENOUGH_REPORTS:
        # With the right variance, the misfit would equal the degrees of freedom that the fit has left.
        freedom_q8 = max((w[at.REPORTS] << 8) - fitted_q8(w), 0)
        var_q8 = muldiv(w[at.NOISE_VAR_Q8], misfit_q8 + _NOISE_MEMORY_Q8, freedom_q8 + _NOISE_MEMORY_Q8)
        w[at.NOISE_VAR_Q8] = min(var_q8, 0xFFFF)

    # From one slot to the next, a reading changes by 2 (1 - correlation) times the noise's variance.
    if w[at.AGE_SLOTS]:
        sum_q8 = w[at.CORRELATION_Q8] * _CORRELATION_MEMORY + (w[at.CHANGES] << 8) - w[at.CHANGE_Q8]
        correlation_q8 = round_div(sum_q8, _CORRELATION_MEMORY + w[at.CHANGES])
        w[at.CORRELATION_Q8] = clamp(correlation_q8, 0, _MOST_CORRELATION_Q8)

    if w[at.GIVEN_LEVEL_Q8] == 0:
        learn_level(w)
    # Among shadows the readings count for little, and leave part of the common loss in their residuals.
    # The members must not take that for their offsets.
    mean_q8 = mul_q(residuals_q8 // w[at.REPORTS], w[at.SHADOWS_Q8], 8)
    w[at.COMMON_Q8] += mean_q8
    return 0


@inline
def fitted_q8(w: ptr32) -> int:
    """The degrees of freedom that the position and the common loss have taken: 3, less their priors'."""
    held_q8 = muldiv(common_prior_q14(w), 256, common_prior_q14(w) + w[at.COMMON_WEIGHT_Q14])
    for i in range(MATRIX):
        held_q8 += muldiv(w[at.PREDICTION_Q18 + i], w[at.COVARIANCE_Q14 + i], 1 << 23 if i == 1 else 1 << 24)
    return max((3 << 8) - held_q8, 0)


@inline
def learn_level(w: ptr32) -> None:
    """The level takes its share of the common loss, or all that a body does not explain, if that is more."""
    usual_q12 = muldiv(w[at.LEVEL_VAR_Q10], 4096, usual_common_q10(w))
    gain_q12 = max(4096 - muldiv(w[at.BODY_VAR_Q10], 4096, w[at.COMMON_PRIOR_Q10]), usual_q12)
    rise_q8 = mul_q(w[at.COMMON_Q8], gain_q12, 12)
    w[at.LEVEL_Q8] = clamp(w[at.LEVEL_Q8] + rise_q8, 1, 0xFFFF)
    w[at.COMMON_Q8] -= rise_q8
    var_q10 = w[at.BODY_VAR_Q10] + muldiv(w[at.COMMON_VAR_Q10], gain_q12, 4096)
    w[at.LEVEL_VAR_Q10] = muldiv(var_q10, gain_q12, 4096)
