"""The rows of an update on ranges: from reports, or from a mote's links.

A report's READING is the range plus RANGE_ZERO, less what the mote knows of its own errors. OWN_1 is when
in the slot it was measured, in 256ths.
"""

from slatcore.filters.slat import columns as col
from slatcore.filters.slat import state as at
from slatcore.filters.slat.ranges import state as own
from slatcore.fixed.matrix import VECTOR, set_vector
from slatcore.fixed.operations import mul_q, offset_q7, round_div, round_shift, squared, within
from slatcore.fixed.scalar import unpack_var
from slatcore.fixed.viper import const, inline, micropython, ptr16, ptr32
from slatcore.protocol import track as report
from slatcore.survey import links as link

_LEAST_RISE_Q6 = const(8)
_MOST_DOUBT_Q14 = const(1 << 22)
_ROUNDING_Q14 = const(8)  # of positions and heights
_ECHO_VAR_Q14 = const(256)  # an echo is rounded to half a metre


@inline
def _put(rows: ptr32, w: ptr32, x_q7: int, y_q7: int, rise_q3: int, reading_q7: int, doubt_q14: int) -> None:
    row = w[at.REPORTS] * own.ROW
    w[at.REPORTS] = w[at.ROWS] = w[at.REPORTS] + 1
    rows[row + own.ROW_AT_Q6] = col.on_grid_q6(offset_q7(x_q7, w[at.ORIGIN_Q7]))
    rows[row + own.ROW_AT_Q6 + 1] = col.on_grid_q6(offset_q7(y_q7, w[at.ORIGIN_Q7 + 1]))
    rows[row + own.ROW_RISE_Q6] = max(abs(rise_q3) << 3, _LEAST_RISE_Q6)
    rows[row + own.ROW_READING_Q10] = reading_q7 << 3
    rows[row + own.ROW_VAR_Q14] = (w[at.NOISE_VAR_Q8] << 2) + doubt_q14 + _ROUNDING_Q14


@inline
def _doubt_q14(shape: int) -> int:
    return min(unpack_var(report.doubt_code(shape)), _MOST_DOUBT_Q14)


@micropython.viper
def from_reports(rows: ptr32, reports: ptr16, w: ptr32, count: int) -> int:
    w[at.REPORTS] = doubts_q14 = 0
    for said in range(0, count * report.ROW, report.ROW):
        shape, x_q7, y_q7 = reports[said + report.SHAPE], reports[said + report.X], reports[said + report.Y]
        doubt_q14 = _doubt_q14(shape)
        doubts_q14 += doubt_q14
        _put(rows, w, x_q7, y_q7, report.height_q3(shape), reports[said + report.READING], doubt_q14)
    w[at.DOUBT_Q14] = doubts_q14 // count
    return count


@micropython.viper
def from_links(rows: ptr32, links: ptr16, w: ptr32, count: int, own_shape: int) -> int:
    """A row for each link that both ends have told of, and one at least has measured. Returns how many.

    Both use the mean of the two echoes, and the same variance. Unequal pulls would walk the map away.
    """
    w[at.REPORTS] = 0
    for known in range(0, count * link.ROW, link.ROW):
        told, echo, shape = links[known + link.TOLD], links[known + link.ECHO], links[known + link.SHAPE]
        longer, shorter = max(told, echo), min(told, echo)
        if echo and longer > link.UNMEASURED and longer < link.LONGEST_ECHO:
            reading_q7 = longer + shorter >> 1 if shorter > link.UNMEASURED else longer
            rise_q3 = report.height_q3(shape) - report.height_q3(own_shape)
            doubt_q14 = _ECHO_VAR_Q14 + _doubt_q14(shape) + _doubt_q14(own_shape)
            _put(rows, w, links[known + link.X], links[known + link.Y], rise_q3, reading_q7, doubt_q14)
    return w[at.REPORTS]


@micropython.viper
def align(rows: ptr32, reports: ptr16, w: ptr32, count: int) -> int:
    """Bring the rows to the reports' mean time: a late mote moves back by as far as the tag went on."""
    total = 0
    for i in range(count):
        total += reports[i * report.ROW + report.OWN_1] & 255
    for i in range(w[at.REPORTS]):
        late_q8 = (reports[i * report.ROW + report.OWN_1] & 255) - round_div(total, count)
        for axis in range(VECTOR):
            rows[i * own.ROW + own.ROW_AT_Q6 + axis] -= mul_q(w[at.VELOCITY_Q7 + axis], late_q8, 9)
    return 0


@inline
def _padded_q7(rows: ptr32, row: int) -> int:
    """A row's range, and a metre more."""
    return max(rows[row + own.ROW_READING_Q10] - own.ZERO_Q10 >> 3, 0) + 128


@micropython.viper
def find_centroid(rows: ptr32, w: ptr32) -> int:
    """Each mote weighs as its inverse squared range."""
    nearest_q7 = _padded_q7(rows, 0)
    for row in range(0, w[at.REPORTS] * own.ROW, own.ROW):
        nearest_q7 = min(_padded_q7(rows, row), nearest_q7)
    total_q9 = sum_x = sum_y = 0
    for row in range(0, w[at.REPORTS] * own.ROW, own.ROW):
        weight_q9 = round_shift(squared((nearest_q7 << 10) // _padded_q7(rows, row)), 11)
        total_q9 += weight_q9
        sum_x += weight_q9 * col.off_grid_q7(rows[row + own.ROW_AT_Q6])
        sum_y += weight_q9 * col.off_grid_q7(rows[row + own.ROW_AT_Q6 + 1])
    x_q7, y_q7 = round_div(sum_x, total_q9), round_div(sum_y, total_q9)
    set_vector(w, at.CENTROID_Q7, within(x_q7, at.RANGE_Q7), within(y_q7, at.RANGE_Q7))
    return 0
