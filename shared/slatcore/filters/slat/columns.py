"""The layouts of an update's two tables: a row for each mote, and the cloud of samples.

A row's words have 16 bits and no sign, so positions lie on a *grid* of 1/64 m whose corner is 256 m south
and west of the origin. A *span* is a squared distance, with what height and doubt add to it.
"""

from slatcore.fixed.viper import Layout, const, inline, ptr16

MAX_ROWS = const(72)
GRID_ORIGIN_Q6 = const(256 << 6)
NO_LOSS_Q8 = const(64 << 8)  # added to a loss that may be negative

_halfwords = Layout()
NUMBER = _halfwords.field()
X_Q6 = _halfwords.field()
Y_Q6 = _halfwords.field()
HEIGHT_Q3 = _halfwords.field()  # plus 128, as in a report
DOUBT_Q8 = _halfwords.field()  # the mote's variance about its own position
IS_NEIGHBOUR = _halfwords.field()  # 1 if the head would have noticed its silence
READING_Q8 = _halfwords.field()
OFFSET_Q8 = _halfwords.field()  # the receiver's, plus NO_LOSS
OFFSET_VAR_Q8 = _halfwords.field()
NOISE_VAR_Q8 = _halfwords.field()
SLAB_DB = _halfwords.field()  # the loss through one slab, to this mote
TILT = _halfwords.field()  # of its map, as `tilt.tilt_code` gives it

# For a tag on one floor.
LIFT_Q8 = _halfwords.field()  # what height and doubt add to the squared distance
ADDED_Q8 = _halfwords.field()  # OFFSET, and the slabs in between

# For a tag in one place.
EXPECTED_Q8 = _halfwords.field()  # the loss, without the common part
LUCK_Q8 = _halfwords.field()  # by how much the packets that are heard are stronger than that
VAR_Q8 = _halfwords.field()  # of the reading, from all causes
WEIGHT_Q14 = _halfwords.field()  # its inverse, or less for an outlier
ROW = _halfwords.size()

# In the place of the last two, once the fit is over.
PER_DB_Q12 = const(VAR_Q8)  # deviations
SHARE_Q12 = const(WEIGHT_Q14)  # of the total weight

_words = Layout()
AT_Q6 = _words.field(2)  # on the grid
COST_Q8 = _words.field()  # minus the logarithm of its weight
COMMON_Q8 = _words.field()  # the likeliest common loss there
SAMPLE = _words.size()

_NEAREST_Q8 = const(32)  # (35 cm)**2: no path-loss model holds closer


@inline
def on_grid_q6(coordinate_q7: int) -> int:
    return (coordinate_q7 >> 1) + GRID_ORIGIN_Q6


@inline
def off_grid_q7(coordinate_q6: int) -> int:
    return coordinate_q6 - GRID_ORIGIN_Q6 << 1


@inline
def lift_q8(rise_q3: int, doubt_q8: int) -> int:
    """On average, distance**2 = way**2 + height**2 + twice the doubt per axis."""
    return min((rise_q3 * rise_q3 << 2) + 2 * doubt_q8 + _NEAREST_Q8, 0xFFFF)


@inline
def way_from(rows: ptr16, row: int, x_q6: int, y_q6: int) -> "tuple[int, int, int]":
    """From a row's mote to a point on the grid: dx and dy in Q6, and the span in Q12."""
    dx_q6, dy_q6 = x_q6 - rows[row + X_Q6], y_q6 - rows[row + Y_Q6]
    return dx_q6, dy_q6, dx_q6 * dx_q6 + dy_q6 * dy_q6 + (rows[row + LIFT_Q8] << 4)
