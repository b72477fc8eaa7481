"""The planes that mapped motes report, as the head uses them.

    loss = level + path loss + offset + tilt . (position - pivot) + noise

The pivot is the last hand-off's position, and the map's loss there is part of the reported offset.
A tilt goes as a byte: 8 + its steps to the east in the low four bits, and to the north in the high.
"""

from slatcore.filters.slat import columns as col
from slatcore.filters.slat import state as at
from slatcore.fixed.operations import round_div, within
from slatcore.fixed.viper import const, inline, ptr16, ptr32

FLAT = const(0x88)
PLANE_VAR_Q8 = const(128)  # what a plane leaves out of the smoothest map, which also bounds the fit's sums

_STEP_Q8 = const(96)  # 3/8 dB a metre. Finer steps gain nothing.
_REACH_Q6 = const(4 << 6)  # further from the pivot a plane says nothing more


def tilt_code(east_q8: int, north_q8: int) -> int:
    return FLAT + within(round_div(east_q8, _STEP_Q8), 7) + (within(round_div(north_q8, _STEP_Q8), 7) << 4)


def set_pivot(w: ptr32, handoff: bytes) -> None:
    """Once the hand-off is unpacked."""
    w[at.PIVOT_Q6] = col.on_grid_q6(within(w[at.MEAN_Q7], at.RANGE_Q7)) if handoff else 0
    w[at.PIVOT_Q6 + 1] = col.on_grid_q6(within(w[at.MEAN_Q7 + 1], at.RANGE_Q7))


@inline
def from_pivot_q6(w: ptr32, x_q6: int, y_q6: int) -> "tuple[int, int]":
    return within(x_q6 - w[at.PIVOT_Q6], _REACH_Q6), within(y_q6 - w[at.PIVOT_Q6 + 1], _REACH_Q6)


@inline
def slopes_q8(rows: ptr16, row: int) -> "tuple[int, int]":
    """In dB a metre."""
    tilt = rows[row + col.TILT]
    return ((tilt & 15) - 8) * _STEP_Q8, ((tilt >> 4) - 8) * _STEP_Q8


@inline
def rise_q8(rows: ptr16, row: int, east_q6: int, north_q6: int) -> int:
    """The loss that a row's plane adds, so far from the pivot."""
    slope_x_q8, slope_y_q8 = slopes_q8(rows, row)
    return slope_x_q8 * east_q6 + slope_y_q8 * north_q6 + 32 >> 6
