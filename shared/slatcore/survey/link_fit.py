"""The kernels that go through a mote's links. docs/survey.md has the model, and `trust` learns it.

A link is one reading, the mean of its two directions:

    reading = (own loss at 1 m + the neighbour's) / 2 + path loss(distance) + error

With g the gradient of its path loss, r its residual and k its weight, the LINKS spring is
sum k g g' and sum k r g. The weight is less than 1 / variance where links err together.
"""

from slatcore.fixed.matrix import STIFFEST_Q18, set_matrix, set_vector
from slatcore.fixed.operations import clamp, mul_q, offset_q7, round_div, round_shift, squared, within
from slatcore.fixed.path_loss import FLATTEST_Q8, NEAREST_Q14, REACH_Q7, STEEPEST_Q8
from slatcore.fixed.scalar import isqrt, muldiv, unpack_var
from slatcore.fixed.tables import AT_ZERO, HAZARD, KEPT, octaves_q12
from slatcore.fixed.viper import const, inline, micropython, ptr16, ptr32
from slatcore.protocol.track import height_q3
from slatcore.survey import links as link
from slatcore.survey import state as at
from slatcore.survey.place import drift_of, steeper_q8

_LEAST_DOUBT_Q14 = const(164)  # no antenna's centre is known to better than 10 cm
_MOST_DOUBT_Q14 = const(255 << 14)
_MOST_VAR_Q8 = const(1 << 17)
_ROUNDING_Q8 = const(8)  # the variance that whole decibels add to the mean of two readings
_WILDEST_Q8 = const(100 << 8)
_NEAR_Q4 = const(8)  # a neighbour within half of the mean span shares this mote's drift
_BOTH_WAYS_Q8 = const(128)  # the s of a link measured so: half of its loss at 1 m is this mote's
_DB_PER_OCTAVE_Q12 = const(6165)  # these two are `path_loss`'s for an exponent of 1
_SLOPE_PER_EXPONENT_Q8 = const(1112)
_OUTLIER = const(9)  # past three deviations a link counts for less and less


@micropython.viper
def first_loss(w: ptr32, links: ptr16, count: int, tables: ptr16) -> int:
    """The loss at 1 m that fits this mote's links on average, echoed or not. 0 if it has none."""
    total_q8 = heard = 0
    for row in range(0, count * link.ROW, link.ROW):
        reading_q8 = links[row + link.HEARD] or links[row + link.ECHO]
        _, _, span_q14 = _way(w, links, row)
        if reading_q8 > link.UNMEASURED and span_q14:
            total_q8 += reading_q8 - mul_q(_log_distance_q8(span_q14, tables), w[at.EXPONENT_Q8], 8)
            heard += 1
    if not heard:
        return 0
    return clamp(total_q8 // heard, 1, 0xFFFF)


@micropython.viper
def look_around(w: ptr32, links: ptr16, count: int) -> int:
    """Set the means over the links that both ends have echoed, and return how many those are."""
    used = spans_q8 = var_q8 = steepers_q8 = losses_q8 = 0
    for row in range(0, count * link.ROW, link.ROW):
        _, _, span_q14 = _way(w, links, row)
        if _is_mutual(links, row) and span_q14:
            used += 1
            spans_q8 += span_q14 >> 6
            var_q8 += _their_var_q8(w, links, row)
            steepers_q8 += steeper_q8(links[row + link.LAW])
            losses_q8 += _their_loss_q8(w, links, row)
    if used:
        w[at.MEAN_SPAN_Q10] = spans_q8 // used << 2
        w[at.PEER_VAR_Q8] = var_q8 // used
        w[at.PEER_STEEPER_Q8] = round_div(steepers_q8, used)
        w[at.PEER_LOSS_Q8] = round_div(losses_q8, used)
    return used


@micropython.viper
def pull_links(w: ptr32, links: ptr16, count: int, tables: ptr16) -> int:
    """Make the LINKS spring, the DRIFT, and the sums that the link model is learned from."""
    for i in range(at.SUMS, at.SIZE):
        w[i] = 0
    own_doubt_q14 = unpack_var(w[at.OWN_SHAPE] >> 8) + _LEAST_DOUBT_Q14
    xx = xy = yy = force_x = force_y = near = drift_x = drift_y = 0

    for row in range(0, count * link.ROW, link.ROW):
        dx_q7, dy_q7, span_q14 = _way(w, links, row)
        if not (_is_mutual(links, row) and span_q14):
            continue
        far_q4 = span_q14 // w[at.MEAN_SPAN_Q10]
        if far_q4 < _NEAR_Q4:  # the nearer, the more a neighbour's drift is this mote's
            x, y = drift_of(links[row + link.LAW])
            near += _NEAR_Q4 - far_q4
            drift_x += (_NEAR_Q4 - far_q4) * x
            drift_y += (_NEAR_Q4 - far_q4) * y

        # Two motes that are unsure of their places are seldom as close as their means.
        doubt_q14 = min(unpack_var(links[row + link.SHAPE] >> 8) + own_doubt_q14, _MOST_DOUBT_Q14)
        span_q14 += doubt_q14 * w[at.SHARED_Q8] >> 10
        path_q8, slope_q8, u_q8 = _law(w, links, row, _log_distance_q8(span_q14, tables))
        var_q8, apart_q8 = _variances_q8(w, links, row, slope_q8, doubt_q14, span_q14)
        residual_q8, kept_q8, s_q8 = _residual(w, links, row, tables, path_q8, var_q8 + apart_q8)
        if s_q8 != _BOTH_WAYS_Q8:
            var_q8 += apart_q8
        residual_q8, kept_q8 = _tamed(w, residual_q8, kept_q8, var_q8)

        var_q8 += w[at.ALIKE_Q8] + (w[at.ALIKE_BY_SPAN_Q8] * far_q4 >> 4)
        _sum_for_law(w, residual_q8, kept_q8, var_q8, s_q8, round_shift(u_q8, 4))
        gx_q8, gy_q8 = round_div(slope_q8 * dx_q7, span_q14 >> 7), round_div(slope_q8 * dy_q7, span_q14 >> 7)
        kgx_q14, kgy_q14 = round_div(gx_q8 << 14, var_q8), round_div(gy_q8 << 14, var_q8)
        xx += mul_q(kgx_q14 * gx_q8 >> 8, kept_q8, 8)
        xy += mul_q(kgx_q14 * gy_q8 >> 8, kept_q8, 8)
        yy += mul_q(kgy_q14 * gy_q8 >> 8, kept_q8, 8)
        force_x += mul_q(kgx_q14, residual_q8, 8)
        force_y += mul_q(kgy_q14, residual_q8, 8)

    near += _NEAR_Q4  # as if one more had stayed where it was typed
    set_vector(w, at.DRIFT_Q8, (drift_x << 8) // near, (drift_y << 8) // near)
    scale = clamp(STIFFEST_Q18 // (xx + yy + 1), 1, 16)  # Q14 to Q18, or less where that would be too stiff
    set_matrix(w, at.LINKS, xx * scale, xy * scale, yy * scale)
    set_vector(w, at.LINKS + at.FORCE, muldiv(force_x, scale, 16), muldiv(force_y, scale, 16))
    return at.LINKS


@inline
def _is_mutual(links: ptr16, row: int) -> int:
    """Both ends have echoed, and at least one had a reading to echo."""
    told_q8, echo_q8 = links[row + link.TOLD], links[row + link.ECHO]
    return 1 if min(told_q8, echo_q8) and max(told_q8, echo_q8) > link.UNMEASURED else 0


@inline
def _way(w: ptr32, links: ptr16, row: int) -> "tuple[int, int, int]":
    """From the neighbour to this mote, and the squared distance, which is 0 if it is out of reach.

    A mote on another floor counts as that: a slab's loss would pass for distance.
    """
    dx_q7 = offset_q7(w[at.OWN_Q7], links[row + link.X])
    dy_q7 = offset_q7(w[at.OWN_Q7 + 1], links[row + link.Y])
    dz_q7 = (w[at.OWN_SHAPE] & 255) - (links[row + link.SHAPE] & 255) << 4
    z_q3, span_q14 = height_q3(links[row + link.SHAPE]), 0
    off_floor_q3 = max(w[at.OWN_FLOOR_Q3] - z_q3, z_q3 - w[at.OWN_FLOOR_Q3 + 1])
    if off_floor_q3 <= 0 and abs(dx_q7) <= REACH_Q7 and abs(dy_q7) <= REACH_Q7:
        span_q14 = max(squared(dx_q7) + squared(dy_q7) + squared(dz_q7), NEAREST_Q14)
    return dx_q7, dy_q7, span_q14


@inline
def _their_loss_q8(w: ptr32, links: ptr16, row: int) -> int:
    return links[row + link.LOSS] or w[at.OWN_LOSS_Q8]


@inline
def _their_var_q8(w: ptr32, links: ptr16, row: int) -> int:
    var_q8 = unpack_var(links[row + link.STATE] & 255)
    return min(var_q8 or w[at.OWN_VAR_Q8], _MOST_VAR_Q8)


@inline
def _log_distance_q8(span_q14: int, tables: ptr16) -> int:
    """10 log10(distance), which is 1.505 for each doubling of the span."""
    return mul_q(octaves_q12(span_q14, tables) - (6 << 12), _DB_PER_OCTAVE_Q12, 16)


@inline
def _law(w: ptr32, links: ptr16, row: int, log_distance_q8: int) -> "tuple[int, int, int]":
    """The path loss by the mean of both ends' exponents; its slope in ln(distance); and u."""
    more_q8 = (w[at.OWN_STEEPER_Q8] + steeper_q8(links[row + link.LAW])) >> 1
    u_q8 = log_distance_q8 - w[at.PIVOT_Q8]
    path_q8 = round_shift(w[at.EXPONENT_Q8] * log_distance_q8 + more_q8 * u_q8, 8)
    exponent_q8 = clamp(w[at.EXPONENT_Q8] + more_q8, FLATTEST_Q8, STEEPEST_Q8)
    return path_q8, mul_q(exponent_q8, _SLOPE_PER_EXPONENT_Q8, 8), u_q8


@inline
def _variances_q8(
    w: ptr32, links: ptr16, row: int, slope_q8: int, doubt_q14: int, span_q14: int
) -> "tuple[int, int]":
    """Of the link's residual, and what one direction alone would add to that.

    Doubt about either end is noise on the link, through the slope of the path loss.
    """
    noise_q8 = (w[at.OWN_VAR_Q8] + _their_var_q8(w, links, row)) >> 1
    log_var_q12 = min((doubt_q14 << 8) // (span_q14 >> 4) + 1, 16 << 12)
    doubt_q8 = min((squared(slope_q8) >> 12) * log_var_q12 >> 8, _MOST_VAR_Q8)
    return noise_q8 + doubt_q8 + _ROUNDING_Q8, noise_q8 * (256 - w[at.SHARED_Q8]) >> 8


@inline
def _residual(
    w: ptr32, links: ptr16, row: int, tables: ptr16, path_q8: int, one_way_var_q8: int
) -> "tuple[int, int, int]":
    """The mean over the directions that were measured, the share of its scatter kept, and s.

    Where errors are the building's, a mote's offset is its antenna's or its shelf's, and counts both
    ways. Where they are not, it is the receiver's.
    """
    their_loss_q8 = _their_loss_q8(w, links, row)
    mean_q8 = ((w[at.OWN_LOSS_Q8] + their_loss_q8) >> 1) + path_q8
    lean_q8 = (w[at.OWN_LOSS_Q8] - their_loss_q8) * (256 - w[at.SHARED_Q8]) >> 9
    deviation_q8 = 0  # unless the limit is within 3.5 of them, the root of 12: a root is dear
    if squared(clamp(w[at.LIMIT_Q8] - mean_q8 - abs(lean_q8), 0, 0xFFFF) >> 4) < 12 * one_way_var_q8:
        deviation_q8 = isqrt(one_way_var_q8 << 8)
    in_q8, kept_in_q8 = _one_way(w, tables, links[row + link.TOLD], mean_q8 + lean_q8, deviation_q8)
    out_q8, kept_out_q8 = _one_way(w, tables, links[row + link.ECHO], mean_q8 - lean_q8, deviation_q8)
    if links[row + link.TOLD] <= link.UNMEASURED:
        return out_q8, kept_out_q8, w[at.SHARED_Q8] >> 1
    if links[row + link.ECHO] <= link.UNMEASURED:
        return in_q8, kept_in_q8, 256 - (w[at.SHARED_Q8] >> 1)
    kept_q8, h_q8 = (kept_in_q8 + kept_out_q8) >> 1, within(((in_q8 - out_q8) >> 1) + lean_q8, 8192)
    w[at.PAIRS] += 1
    w[at.PAIRS_KEPT_Q8] += kept_q8
    w[at.H_Q8] += h_q8
    w[at.HH_Q8] += squared(h_q8) >> 8
    o_q4 = (their_loss_q8 - w[at.PEER_LOSS_Q8] + 16) >> 5
    w[at.OO_Q8] += squared(o_q4)
    return round_shift(in_q8 + out_q8, 1), kept_q8, _BOTH_WAYS_Q8


@inline
def _one_way(w: ptr32, tables: ptr16, reading_q8: int, mean_q8: int, deviation_q8: int) -> "tuple[int, int]":
    """Near the limit only the lucky packets are heard: expect those (DVaSLAT, equation 9)."""
    residual_q8 = within(reading_q8 - mean_q8, _WILDEST_Q8)
    if not deviation_q8:
        return residual_q8, 256
    z = AT_ZERO + within(round_div(w[at.LIMIT_Q8] - mean_q8 << 4, deviation_q8), AT_ZERO)
    return residual_q8 + mul_q(deviation_q8, tables[HAZARD + z], 8), tables[KEPT + z]


@inline
def _tamed(w: ptr32, residual_q8: int, kept_q8: int, var_q8: int) -> "tuple[int, int]":
    """An outlier counts for less. And fades go one way, so a weak link says less than a strong one."""
    square_q8 = squared(round_shift(residual_q8, 4))
    if square_q8 > _OUTLIER * var_q8:
        worth_q8 = (_OUTLIER * var_q8 << 4) // ((square_q8 >> 4) + 1)
        residual_q8, kept_q8 = mul_q(residual_q8, worth_q8, 8), kept_q8 * worth_q8 >> 8
        square_q8 = _OUTLIER * var_q8
    misfit_q8 = (square_q8 << 8) // var_q8
    w[at.MISFIT_Q8] += misfit_q8
    w[at.EXPECTED_Q8] += kept_q8
    # The squared deviations, up to four, have a mean of 0.92.
    return residual_q8 - ((min(misfit_q8, 1024) - 236) * kept_q8 * w[at.FADE_Q8] >> 16), kept_q8


@inline
def _sum_for_law(w: ptr32, residual_q8: int, kept_q8: int, var_q8: int, s_q8: int, u_q4: int) -> None:
    """The normal equations of the level and the exponent."""
    k_q16, kr_q16 = (kept_q8 << 16) // var_q8, round_div(residual_q8 << 14, var_q8) << 2
    ku_q12 = mul_q(k_q16, u_q4, 8)
    w[at.K_Q16] += k_q16
    w[at.KR_Q16] += kr_q16
    w[at.KSS_Q16] += mul_q(mul_q(k_q16, s_q8, 8), s_q8, 8)
    w[at.KSR_Q16] += mul_q(kr_q16, s_q8, 8)
    w[at.KU_Q12] += ku_q12
    w[at.KUR_Q12] += mul_q(kr_q16, u_q4, 8)
    w[at.KUU_Q8] += mul_q(ku_q12, u_q4, 8)
