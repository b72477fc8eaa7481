"""A building whose outline is given. A board loads this only if it is."""

from array import array

from slatcore.filters.slat import columns as col
from slatcore.filters.slat import state as at
from slatcore.filters.slat.building import charge_outside
from slatcore.fixed.matrix import VECTOR, set_vector, vector_at
from slatcore.fixed.operations import clamp, excess_bits, mul_q, squared, within
from slatcore.fixed.scalar import isqrt, muldiv
from slatcore.fixed.tables import TABLES
from slatcore.fixed.viper import Layout, const, micropython, ptr16, ptr32
from slatcore.survey.place import Place

# After two words for `_find_way_in`'s answer, each side has these.
_words = Layout()
_START_Q7 = _words.field(VECTOR)
_END_Y_Q7 = _words.field()
_DIRECTION_Q12 = _words.field(VECTOR)
_LENGTH_Q7 = _words.field()
_SIDE = _words.size()

_FARTHEST_CORNER_Q7 = const(1 << 18)  # 2 km
_CLEARANCE_Q7 = const(6)  # so that a tag on the outline is in the room behind it


class Outline:
    def __init__(self, corners_q7: "list[int]", place: Place) -> None:
        self._place = place
        self._sides = array("i", (0, 0))
        x_q7, y_q7 = corners_q7[-2:]
        for i in range(0, len(corners_q7), VECTOR):
            dx_q7, dy_q7 = corners_q7[i] - x_q7, corners_q7[i + 1] - y_q7
            down = excess_bits(abs(dx_q7) | abs(dy_q7), 14)
            length_q7 = isqrt(squared(dx_q7 >> down) + squared(dy_q7 >> down)) << down
            cos_q12, sin_q12 = muldiv(dx_q7, 4096, length_q7), muldiv(dy_q7, 4096, length_q7)
            self._sides.extend(array("i", (x_q7, y_q7, y_q7 + dy_q7, cos_q12, sin_q12, length_q7)))
            x_q7, y_q7 = x_q7 + dx_q7, y_q7 + dy_q7

    def weigh(self, cloud: ptr32, w: ptr32, count: int) -> None:
        sides, place = self._sides, self._place
        for first in range(0, count, 16):  # so that no call keeps the radio waiting
            _weigh(cloud, sides, w, TABLES, len(sides), place.x_q7, place.y_q7, first, first + 16)

    def keep_inside(self, w: ptr32, point: int) -> None:
        """The mean of places inside may itself be outside, as in the crook of an L. Move it to the wall."""
        sides, place = self._sides, self._place
        if _find_way_in(sides, len(sides), place.x_q7 + w[point], place.y_q7 + w[point + 1]):
            length_q7 = max(abs(sides[0]), abs(sides[1]))
            for i in range(VECTOR):
                way_q7 = muldiv(sides[i], length_q7 + _CLEARANCE_Q7, length_q7)
                w[point + i] = within(w[point + i] + way_q7, at.RANGE_Q7)


@micropython.viper
def _weigh(
    cloud: ptr32, sides: ptr32, w: ptr32, tables: ptr16, size: int, x_q7: int, y_q7: int, first: int, end: int
) -> int:
    for sample in range(col.SAMPLE * first, col.SAMPLE * end, col.SAMPLE):
        x_q6, y_q6 = vector_at(cloud, sample + col.AT_Q6)
        outside_q14 = _find_way_in(sides, size, x_q7 + col.off_grid_q7(x_q6), y_q7 + col.off_grid_q7(y_q6))
        charge_outside(cloud, sample, w, tables, outside_q14 >> 2)
    return 0


@micropython.viper
def _find_way_in(sides: ptr32, size: int, x_q7: int, y_q7: int) -> int:
    """The squared distance to the nearest wall, whose way is left in `sides`. 0 for a point inside."""
    least_q14 = 2 * at.RANGE_Q7 * at.RANGE_Q7 + 1
    inside = 0
    for side in range(VECTOR, size, _SIDE):
        dx_q7 = within(x_q7 - sides[side + _START_Q7], _FARTHEST_CORNER_Q7)
        dy_q7 = within(y_q7 - sides[side + _START_Q7 + 1], _FARTHEST_CORNER_Q7)
        cos_q12, sin_q12 = vector_at(sides, side + _DIRECTION_Q12)
        # A line due east from a point inside crosses an odd number of sides.
        if dy_q7 ^ y_q7 - sides[side + _END_Y_Q7] < 0 and dy_q7 ^ dx_q7 * sin_q12 - dy_q7 * cos_q12 < 0:
            inside ^= 1
        along_q7 = clamp(dx_q7 * cos_q12 + dy_q7 * sin_q12 >> 12, 0, sides[side + _LENGTH_Q7])
        dx_q7 = within(mul_q(along_q7, cos_q12, 12) - dx_q7, at.RANGE_Q7)
        dy_q7 = within(mul_q(along_q7, sin_q12, 12) - dy_q7, at.RANGE_Q7)
        if squared(dx_q7) + squared(dy_q7) < least_q14:
            least_q14 = squared(dx_q7) + squared(dy_q7)
            set_vector(sides, 0, dx_q7, dy_q7)
    return 0 if inside else least_q14
