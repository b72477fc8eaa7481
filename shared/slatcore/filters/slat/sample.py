"""Importance sampling, from the variational fit to the posterior's mean and covariance.

These are equations 17 and 18 of DVaSLAT, but the samples are fixed points laid over the fit's Gaussian:
position = PROPOSAL + ROOT (u, v). `draw` gives each its prior's cost, the building and the measurement
model add theirs, and `take_moments` makes one Gaussian of the result. A *cost* is minus a log-weight.
"""

from slatcore.filters.slat import columns as col
from slatcore.filters.slat import state as at
from slatcore.fixed.algebra import sandwich
from slatcore.fixed.gauss import cholesky
from slatcore.fixed.matrix import (
    MATRIX,
    VECTOR,
    difference,
    matrix_at,
    set_general,
    set_matrix,
    set_vector,
    vector_at,
    widen,
)
from slatcore.fixed.operations import mul_q, round_div, round_shift, squared, within
from slatcore.fixed.scalar import isqrt, log2_q12, muldiv
from slatcore.fixed.tables import TABLES, rough_decay_q22
from slatcore.fixed.viper import const, inline, micropython, ptr16, ptr32, words

_WIDENING_Q2 = const(9)  # of the fit's covariance, to cover the posterior's tails
_LOST_Q8 = const(4 << 8)  # nats by which the centroid must beat the prediction
_NEGLIGIBLE_Q8 = const(2144)  # a sample that costs this much more than the best has no weight


def spiral(count: int) -> ptr32:
    """Standard normal points, as pairs (u, v) in Q6.

    A quarter of them lie on a sunflower's spiral, at equal steps of probability. Turning
    those by right angles makes the mean and the correlation exactly zero.
    """
    arm = count // 4
    # radius**2 goes as -log((k + 1/2) / arm), and is scaled to a mean of exactly 2.
    squares = [log2_q12(2 * arm, TABLES) - log2_q12(2 * k + 1, TABLES) for k in range(arm)]
    points = words(VECTOR * count)
    cos_q14, sin_q14 = 16384, 0
    for k in range(arm):
        radius_q10 = isqrt(muldiv(squares[k], arm << 21, sum(squares)))
        u_q6, v_q6 = mul_q(radius_q10, cos_q14, 18), mul_q(radius_q10, sin_q14, 18)
        for i in range(8 * k, 8 * k + 8, VECTOR):
            points[i], points[i + 1] = u_q6, v_q6
            u_q6, v_q6 = -v_q6, u_q6
        # On by the golden section of a right angle.
        cos_q14, sin_q14 = (cos_q14 * 9255 - sin_q14 * 13520) >> 14, (cos_q14 * 13520 + sin_q14 * 9255) >> 14
    return points


def offer_centroid(cloud: ptr32, w: ptr32) -> bool:
    """Make MEAN the first sample and the centroid the second, at a handicap. False if the two are close."""
    for i in range(VECTOR):
        cloud[col.AT_Q6 + i] = col.on_grid_q6(w[at.MEAN_Q7 + i])
        cloud[col.SAMPLE + col.AT_Q6 + i] = col.on_grid_q6(w[at.CENTROID_Q7 + i])
    cloud[col.COST_Q8], cloud[col.SAMPLE + col.COST_Q8] = 0, _LOST_Q8
    dx_q7, dy_q7 = difference(w, at.CENTROID_Q7, at.MEAN_Q7)
    return squared(dx_q7 >> 1) + squared(dy_q7 >> 1) > w[at.SPACING_Q14] >> 2


@micropython.viper
def draw(cloud: ptr32, points: ptr32, w: ptr32, count: int) -> int:
    """Lay the points over the fit. Each one's cost is the prediction's, less the proposal's."""
    for i in range(MATRIX):
        w[at.SPARE_MATRIX + i] = w[at.COVARIANCE_Q14 + i] * _WIDENING_Q2 >> 2
    cholesky(w, at.SPARE_MATRIX, at.ROOT_Q7)
    xx_q7, yx_q7, yy_q7 = matrix_at(w, at.ROOT_Q7)

    # In (u, v) that cost is a quadratic: curvature = ROOT' PREDICTION ROOT - 1, and slope = -ROOT' force.
    set_general(w, at.SPARE_GENERAL, xx_q7, yx_q7, 0, yy_q7)
    sandwich(w, at.SPARE_GENERAL, at.PREDICTION_Q18, 22, at.SPARE_MATRIX)
    widen(w, at.SPARE_MATRIX, -1024)
    for i in range(MATRIX):
        w[at.SPARE_MATRIX + i] = within(w[at.SPARE_MATRIX + i], 8 << 10)
    uu_q10, uv_q10, vv_q10 = matrix_at(w, at.SPARE_MATRIX)
    x_q14, y_q14 = vector_at(w, at.PREDICTION_FORCE_Q14)
    pull_u_q8 = within(muldiv(xx_q7, x_q14, 1 << 13) + muldiv(yx_q7, y_q14, 1 << 13), 256 << 8)
    pull_v_q8 = within(muldiv(yy_q7, y_q14, 1 << 13), 256 << 8)

    for i in range(count):
        u_q6, v_q6 = vector_at(points, VECTOR * i)
        x_q7 = w[at.MEAN_Q7] + mul_q(xx_q7, u_q6, 6)
        y_q7 = w[at.MEAN_Q7 + 1] + round_shift(yx_q7 * u_q6 + yy_q7 * v_q6, 6)
        x_q6, y_q6 = col.on_grid_q6(within(x_q7, at.RANGE_Q7)), col.on_grid_q6(within(y_q7, at.RANGE_Q7))
        set_vector(cloud, col.SAMPLE * i + col.AT_Q6, x_q6, y_q6)
        curve_q22 = (uu_q10 * u_q6 + uv_q10 * 2 * v_q6) * u_q6 + vv_q10 * v_q6 * v_q6
        cloud[col.SAMPLE * i + col.COST_Q8] = (curve_q22 >> 15) - (pull_u_q8 * u_q6 + pull_v_q8 * v_q6 >> 6)
    return 0


@micropython.viper
def take_moments(cloud: ptr32, points: ptr32, w: ptr32, tables: ptr16, count: int, samples: int) -> int:
    """Put the weighted samples' moments in the place of the fit's.

    With a rival floor there are two samples for each of the `count` points, and those on it come last.
    """
    least_q8 = cloud[col.COST_Q8]
    for i in range(samples):
        least_q8 = min(cloud[col.SAMPLE * i + col.COST_Q8], least_q8)
    total_q11 = squares_q22 = sum_u = sum_v = uu = uv = vv = sum_common = common_squares = 0
    for i in range(samples):
        if i <= count:
            w[at.STAYING_Q11] = total_q11
        cost_q8 = cloud[col.SAMPLE * i + col.COST_Q8] - least_q8
        if cost_q8 < _NEGLIGIBLE_Q8:
            weight_q11 = round_shift(rough_decay_q22(cost_q8, tables), 11)
            total_q11 += weight_q11
            squares_q22 += squared(weight_q11)
            u_q6, v_q6 = vector_at(points, VECTOR * (i % count))
            sum_u += weight_q11 * u_q6
            sum_v += weight_q11 * v_q6
            uu += weight_q11 * u_q6 * u_q6
            uv += weight_q11 * u_q6 * v_q6
            vv += weight_q11 * v_q6 * v_q6
            rise_q8 = within(cloud[col.SAMPLE * i + col.COMMON_Q8] - w[at.COMMON_Q8], 31 << 8)
            sum_common += weight_q11 * rise_q8
            common_squares += weight_q11 * (squared(rise_q8) >> 12)
    w[at.TOTAL_Q11] = total_q11

    rise_q8 = round_div(sum_common, total_q11)
    w[at.COMMON_Q8] += rise_q8
    w[at.COMMON_VAR_Q10] += max(common_squares // total_q11 - (squared(rise_q8) >> 12), 0) << 6

    u_q10, v_q10 = round_div(sum_u << 4, total_q11), round_div(sum_v << 4, total_q11)
    uu_q12 = uu // total_q11 - (u_q10 * u_q10 >> 8)
    uv_q12 = uv // total_q11 - (u_q10 * v_q10 >> 8)
    vv_q12 = vv // total_q11 - (v_q10 * v_q10 >> 8)
    set_matrix(w, at.SPARE_MATRIX, uu_q12, uv_q12, vv_q12)
    # As the weight gathers on one sample their scatter vanishes, and the fit's covariance takes over:
    # add it, over the square of the effective number of samples.
    gathered_q11 = (squares_q22 // total_q11 << 11) // total_q11
    widen(w, at.SPARE_MATRIX, squared(gathered_q11) // (_WIDENING_Q2 << 8) + 2)
    _carry_through_root(w, u_q10, v_q10)
    return 0


@inline
def _carry_through_root(w: ptr32, u_q10: int, v_q10: int) -> None:
    """From the moments of (u, v), with the covariance in SPARE_MATRIX, to those of the position."""
    set_general(w, at.SPARE_GENERAL, w[at.ROOT_Q7], 0, w[at.ROOT_Q7 + 1], w[at.ROOT_Q7 + 2])
    sandwich(w, at.SPARE_GENERAL, at.SPARE_MATRIX, 12, at.COVARIANCE_Q14)
    for i in range(VECTOR):
        way_q17 = w[at.SPARE_GENERAL + i] * u_q10 + w[at.SPARE_GENERAL + VECTOR + i] * v_q10
        w[at.MEAN_Q7 + i] = within(w[at.MEAN_Q7 + i] + round_shift(way_q17, 10), at.RANGE_Q7)
