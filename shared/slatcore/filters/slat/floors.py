"""Which floor the tag is on. A board loads this only in a building with several.

Each sample is weighed twice: on the floor that the tag is believed to be on, and on its rival, which is the
other floor with the strongest reading. The two sums of weights are the new odds. A mote's floor shows in
its height, so a report needs no word for it.
"""

from array import array

from slatcore.filters.slat import columns as col
from slatcore.filters.slat import state as at
from slatcore.filters.slat.cluster import strength_q8
from slatcore.fixed.operations import halfword
from slatcore.fixed.scalar import log2_q12
from slatcore.fixed.tables import LN2_Q12, TABLES
from slatcore.fixed.viper import Layout, const, inline, micropython, ptr16, ptr32

# `Settings.floors_q3` has these for each floor, from the lowest.
_words = Layout()
_TAG_Q3 = _words.field()  # the height of a tag on it
_TOP_Q3 = _words.field()  # and of its highest possible mote
_FLOOR = _words.size()

NONE = const(-1)


class Floors:
    def __init__(self, heights_q3: "list[int]") -> None:
        self._heights_q3 = array("i", heights_q3)
        self._top = len(heights_q3) // _FLOOR - 1

    def choose(self, rows: ptr16, w: ptr32, is_new: bool) -> int:
        """Make the rows those of a tag on FLOOR, and return the rival, or NONE."""
        if is_new:
            w[at.FLOOR], w[at.FLOOR_ODDS_Q8] = _loudest(rows, self._heights_q3, w, NONE), 0
        w[at.FLOOR] = min(w[at.FLOOR], self._top)
        w[at.FLOOR_ODDS_Q8] = min(w[at.FLOOR_ODDS_Q8], w[at.STAYING])
        self.stand_on(rows, w, w[at.FLOOR])
        rival = _loudest(rows, self._heights_q3, w, w[at.FLOOR])
        # Readings from one floor alone cannot tell a slab from the tag's level, but that floor is likelier.
        if rival == NONE:
            w[at.FLOOR_ODDS_Q8] += w[at.LONE_FLOOR]
        elif _loudest(rows, self._heights_q3, w, rival) == NONE:
            w[at.FLOOR_ODDS_Q8] -= w[at.LONE_FLOOR]
        return rival

    def stand_on(self, rows: ptr16, w: ptr32, floor: int) -> None:
        _stand_on(rows, self._heights_q3, w, floor)

    def add_rival(self, cloud: ptr32, w: ptr32, count: int) -> None:
        """Copy the samples, at the odds against a change of floor."""
        _add_rival(cloud, w, col.SAMPLE * count)

    def judge(self, rows: ptr16, w: ptr32, rival: int) -> None:
        """Update the odds from the samples' weights, and leave the rows those of the floor that is kept."""
        staying_q11 = w[at.STAYING_Q11]
        odds_q12 = log2_q12(staying_q11, TABLES) - log2_q12(w[at.TOTAL_Q11] - staying_q11, TABLES)
        odds_q8 = odds_q12 * LN2_Q12 >> 16
        if odds_q8 < at.LEAST_ODDS_Q8:
            w[at.FLOOR], odds_q8 = rival, -odds_q8
        w[at.FLOOR_ODDS_Q8] = odds_q8
        self.stand_on(rows, w, w[at.FLOOR])

    def between(self, height_q3: int, floor: int) -> "tuple[int, int]":
        """A mote's height above a tag on that floor, and the number of slabs that part them."""
        floor = min(floor, self._top)
        rise_q3 = height_q3 - self._heights_q3[floor * _FLOOR + _TAG_Q3]
        return rise_q3, abs(_floor_at(self._heights_q3, height_q3) - floor)


@inline
def _floor_at(heights_q3: ptr32, height_q3: int) -> int:
    """The top floor reaches as high as a report can say."""
    floor = 0
    while height_q3 > heights_q3[floor * _FLOOR + _TOP_Q3]:
        floor += 1
    return floor


@micropython.viper
def _loudest(rows: ptr16, heights_q3: ptr32, w: ptr32, other_than: int) -> int:
    best, best_q8 = NONE, 0
    for row in range(0, w[at.REPORTS] * col.ROW, col.ROW):
        floor = _floor_at(heights_q3, rows[row + col.HEIGHT_Q3] - 128)
        if floor != other_than and (best == NONE or strength_q8(rows, row) > best_q8):
            best, best_q8 = floor, strength_q8(rows, row)
    return best


@micropython.viper
def _stand_on(rows: ptr16, heights_q3: ptr32, w: ptr32, floor: int) -> int:
    for row in range(0, w[at.ROWS] * col.ROW, col.ROW):
        height_q3 = rows[row + col.HEIGHT_Q3] - 128
        own = _floor_at(heights_q3, height_q3)
        rise_q3 = height_q3 - heights_q3[floor * _FLOOR + _TAG_Q3]
        rows[row + col.LIFT_Q8] = col.lift_q8(rise_q3, rows[row + col.DOUBT_Q8])
        slabs_q8 = abs(own - floor) * rows[row + col.SLAB_DB] << 8
        rows[row + col.ADDED_Q8] = halfword(rows[row + col.OFFSET_Q8] + slabs_q8)
    return 0


@micropython.viper
def _add_rival(cloud: ptr32, w: ptr32, end: int) -> int:
    for i in range(end):
        cloud[end + i] = cloud[i] + (w[at.FLOOR_ODDS_Q8] if i % col.SAMPLE == col.COST_Q8 else 0)
    return 0
