"""The rows of an update: one for each mote that heard the tag, and one for each neighbour that did not."""

from slatcore.filters.slat import columns as col
from slatcore.filters.slat import report as own
from slatcore.filters.slat import state as at
from slatcore.filters.slat.tilt import FLAT, PLANE_VAR_Q8
from slatcore.fixed.matrix import set_vector
from slatcore.fixed.operations import clamp, offset_q7, round_div, round_shift, squared, within
from slatcore.fixed.scalar import unpack_var
from slatcore.fixed.tables import DECAY_END_Q8, rough_decay_q22
from slatcore.fixed.viper import const, inline, micropython, ptr16, ptr32
from slatcore.protocol import track as report
from slatcore.survey import links as link

_LEAST_DOUBT_CODE = const(48)  # pack_var of (1/8 m)**2
_MOST_DOUBT_CODE = const(152)  # and of (11 m)**2
_CENTROID_DB = const(5)  # a reading that is so much weaker weighs less by a factor of e


@micropython.viper
def gather(rows: ptr16, reports: ptr16, w: ptr32, count: int) -> int:
    """Make a row of each report within range, and return how many those are."""
    row = w[at.REPEATS] = w[at.TILTED] = w[at.CHANGES] = w[at.CHANGE_Q8] = w[at.TREND_Q1] = 0
    for said in range(0, count * report.ROW, report.ROW):
        x_q7, y_q7 = _from_origin(w, reports[said + report.X], reports[said + report.Y])
        if abs(x_q7) > at.RANGE_Q7 or abs(y_q7) > at.RANGE_Q7:
            continue
        own_1, own_2 = reports[said + report.OWN_1], reports[said + report.OWN_2]
        shape = reports[said + report.SHAPE]
        _set_place(rows, row, x_q7, y_q7, shape & 255 if own.is_mapped(own_1) else shape)
        rows[row + col.NUMBER] = reports[said + report.SENDER]
        rows[row + col.IS_NEIGHBOUR] = 0
        rows[row + col.READING_Q8] = reports[said + report.READING]
        rows[row + col.OFFSET_Q8] = rows[row + col.ADDED_Q8] = own.offset_q8_in(own_1)
        rows[row + col.OFFSET_VAR_Q8] = own.offset_var_q8_in(own_1)
        rows[row + col.NOISE_VAR_Q8] = _noise_var_q8(w, own.packets_in(own_1))
        rows[row + col.SLAB_DB] = own.slab_db_in(own_2)
        if own.packets_in(own_1) > 1:
            w[at.REPEATS] = 1
        if own.is_mapped(own_1):
            _set_plane(rows, row, w, shape >> 8)
        w[at.TREND_Q1] += own.trend_q1_in(own_2)
        if own.change_q1_in(own_2) != own.FIRST_READING:
            w[at.CHANGES] += 1
            change_q8 = (squared(own.change_q1_in(own_2)) << 13) // w[at.NOISE_VAR_Q8]
            change_q8 = min(change_q8, squared(w[at.FADE]) >> 8)
            w[at.CHANGE_Q8] += change_q8
        row += col.ROW
    w[at.REPORTS] = w[at.ROWS] = row // col.ROW
    return w[at.REPORTS]


@micropython.viper
def add_silent(rows: ptr16, links: ptr16, w: ptr32, count: int, usual_loss_q8: int) -> int:
    """Make a row of each neighbour that did not report, and return how many rows there are.

    Its offset is its loss at 1 m less `usual_loss_q8`, where both are known. Its slabs are like the head's.
    """
    if w[at.REPORTS] == report.MAX_REPORTS:  # then a silence may be a report that found no room
        return w[at.ROWS]
    rows[col.IS_NEIGHBOUR] = 1
    row = end = w[at.REPORTS] * col.ROW
    for known in range(0, count * link.ROW, link.ROW):
        reported = _row_of(rows, end, links[known + link.NUMBER])
        if reported:
            rows[reported + col.IS_NEIGHBOUR] = 1
        elif row < col.MAX_ROWS * col.ROW:
            x_q7, y_q7 = _from_origin(w, links[known + link.X], links[known + link.Y])
            x_q7, y_q7 = within(x_q7, at.RANGE_Q7), within(y_q7, at.RANGE_Q7)
            _set_place(rows, row, x_q7, y_q7, links[known + link.SHAPE])
            loss_q8 = links[known + link.LOSS]
            offset_q8 = loss_q8 - usual_loss_q8 if loss_q8 and usual_loss_q8 else 0
            offset_q8 = within(offset_q8, col.NO_LOSS_Q8)
            rows[row + col.OFFSET_Q8] = rows[row + col.ADDED_Q8] = col.NO_LOSS_Q8 + offset_q8
            rows[row + col.SLAB_DB] = rows[col.SLAB_DB]
            rows[row + col.SHARE_Q12] = 0
            row += col.ROW
    w[at.ROWS] = row // col.ROW
    return w[at.ROWS]


@micropython.viper
def summarise(rows: ptr16, w: ptr32, tables: ptr16) -> int:
    """Set CENTROID, WEAKEST and DOUBT."""
    end = w[at.REPORTS] * col.ROW
    strongest_q8 = strength_q8(rows, 0)
    weakest_q8 = doubt_q8 = 0
    for row in range(0, end, col.ROW):
        strongest_q8 = max(strength_q8(rows, row), strongest_q8)
        weakest_q8 = max(rows[row + col.READING_Q8], weakest_q8)
        doubt_q8 += rows[row + col.DOUBT_Q8]
    w[at.WEAKEST_Q8] = weakest_q8
    w[at.DOUBT_Q14] = (doubt_q8 << 6) // w[at.REPORTS]

    total_q9 = sum_x = sum_y = 0
    for row in range(0, end, col.ROW):
        nats_q8 = (strongest_q8 - strength_q8(rows, row)) // _CENTROID_DB
        if nats_q8 < DECAY_END_Q8:
            weight_q9 = round_shift(rough_decay_q22(nats_q8, tables), 13)
            total_q9 += weight_q9
            sum_x += weight_q9 * col.off_grid_q7(rows[row + col.X_Q6])
            sum_y += weight_q9 * col.off_grid_q7(rows[row + col.Y_Q6])
    set_vector(w, at.CENTROID_Q7, round_div(sum_x, total_q9), round_div(sum_y, total_q9))
    return 0


@inline
def strength_q8(rows: ptr16, row: int) -> int:
    """For comparing readings: the higher the stronger, with the receivers' offsets allowed for."""
    return rows[row + col.OFFSET_Q8] - rows[row + col.READING_Q8]


@inline
def _from_origin(w: ptr32, x_q7: int, y_q7: int) -> "tuple[int, int]":
    return offset_q7(x_q7, w[at.ORIGIN_Q7]), offset_q7(y_q7, w[at.ORIGIN_Q7 + 1])


@inline
def _set_place(rows: ptr16, row: int, x_q7: int, y_q7: int, shape: int) -> None:
    rows[row + col.X_Q6] = col.on_grid_q6(x_q7)
    rows[row + col.Y_Q6] = col.on_grid_q6(y_q7)
    doubt_q8 = unpack_var(clamp(report.doubt_code(shape), _LEAST_DOUBT_CODE, _MOST_DOUBT_CODE)) >> 6
    rows[row + col.HEIGHT_Q3] = shape & 255
    rows[row + col.DOUBT_Q8] = doubt_q8
    rows[row + col.LIFT_Q8] = col.lift_q8(report.height_q3(shape), doubt_q8)
    rows[row + col.TILT] = FLAT


@inline
def _set_plane(rows: ptr16, row: int, w: ptr32, tilt: int) -> None:
    """A head with no hand-off does not know the pivot, and takes the plane as flat."""
    rows[row + col.OFFSET_VAR_Q8] += PLANE_VAR_Q8
    if w[at.PIVOT_Q6] and tilt != FLAT:
        rows[row + col.TILT] = tilt
        w[at.TILTED] = 1


@inline
def _noise_var_q8(w: ptr32, packets: int) -> int:
    """A mean of n packets keeps 1/n of the noise that does not last.

    A noise that was learned, or calibrated with a lean, is a whole slot's already.
    """
    if w[at.GIVEN_NOISE_VAR_Q8] == 0 or w[at.LEAN]:
        return w[at.NOISE_VAR_Q8]
    passing_q8 = w[at.NOISE_VAR_Q8] * (256 - w[at.CORRELATION_Q8]) >> 8
    return w[at.NOISE_VAR_Q8] - passing_q8 * (packets - 1) // packets


@inline
def _row_of(rows: ptr16, end: int, number: int) -> int:
    """The row before `end` that has this mote's report, or 0, the head's own, if none has."""
    rows[col.NUMBER] = number  # so that the search ends there
    word = end - col.ROW + col.NUMBER
    while rows[word] - number:
        word -= col.ROW
    return word - col.NUMBER
