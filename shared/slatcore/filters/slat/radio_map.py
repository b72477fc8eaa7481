"""A mote's own part of the radio map: its shadowing by place, and what it makes of it.

Only a receiver holds its map, yet the head needs them all. So each mote fits a plane to its map about
the last hand-off, and reports that; `tilt` is the head's side.
In a float trial planes cost little against a head that holds every map (hall 1.41 m against 1.31, flat
1.22 against 1.20), while values without slopes lost most of the gain (1.61 and 1.56).

The map is a grid of bytes, in rows from south to north. A byte's top five bits are 16 + the added loss
in steps, and its low three say how well that is known, from 0 to 7. Past the rim the rim's values hold.
In a building with floors there is a grid for each that is mapped, and the hand-off's floor chooses one.
"""

from binascii import a2b_base64

from slatcore.filters.slat import columns as col
from slatcore.filters.slat import state as at
from slatcore.filters.slat.sample import spiral
from slatcore.filters.slat.tilt import tilt_code
from slatcore.fixed.matrix import VECTOR, trace, vector_at
from slatcore.fixed.operations import clamp, mul_q, round_shift
from slatcore.fixed.scalar import isqrt, muldiv
from slatcore.fixed.viper import Layout, const, inline, micropython, ptr8, ptr32, words
from slatcore.protocol.track import SHAPE, Track, X, Y
from slatcore.survey.place import Place

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_words = Layout()
_CORNER_Q7 = _words.field(VECTOR)  # the first cell, from the origin
_CELL_Q7 = _words.field()
_COLUMNS = _words.field()
_LINES = _words.field()
_FIRST_CELL = _words.field()  # of the floor's grid
_LOSS_Q10 = _words.field()  # from `_average`: in steps, like the next
_RISE_Q16 = _words.field(VECTOR)  # over one radius
_KNOWN_Q10 = _words.field()
_SIZE = _words.size()

_PROBE_BITS = const(4)
_PROBES = spiral(1 << _PROBE_BITS)
_ALL_KNOWN_Q10 = const(7 << 10)
_LEAST_BLUR_Q14 = const(1 << 12)  # (0.5 m)**2: a plane must hold for a step, however sure the hand-off is
_UNWALKED_Q8 = const(256)  # walked ground is e times likelier. At e**3 a tag sticks to it.


class RadioMap:
    def __init__(self, told: "dict[str, Any]", place: Place) -> None:
        """`told` is `Settings.shadow_map`."""
        self._place = place
        self._cells = bytearray(a2b_base64(told["cells"]))
        self._x_q7: int = told["x_q7"]
        self._y_q7: int = told["y_q7"]
        self._west_q7: int = told["west_q7"]
        self._south_q7: int = told["south_q7"]
        self._leash_q7: int = told["leash_q7"]
        self._step_q8: int = told["step_q8"]
        self._floors: list[int] = told.get("floors", [0])
        self._grid = grid = words(_SIZE)
        grid[_CELL_Q7], grid[_COLUMNS] = told["cell_q7"], told["columns"]
        grid[_LINES] = len(self._cells) // (told["columns"] * len(self._floors))

    def holds(self) -> bool:
        """False once the survey has found the mote somewhere else than it was mapped."""
        place = self._place
        return max(abs(place.x_q7 - self._x_q7), abs(place.y_q7 - self._y_q7)) <= self._leash_q7

    def report(self, track: Track, w: ptr32, shadow_var_q8: int) -> "tuple[int, int]":
        """Put the plane's tilt in the report, and return its loss at the hand-off with that loss's variance.

        The map was drawn for the mote in one exact place, so the report gives that and not the survey's.
        """
        loss_q8 = known_q10 = slope_x_q8 = slope_y_q8 = 0
        if track.handoff and w[at.FLOOR] in self._floors:
            missed_q14 = clamp(track.age_slots - 1, 0, 8) << 13  # (0.7 m)**2 for each slot unheard
            radius_q7 = isqrt((trace(w, at.COVARIANCE_Q14) >> 2) + missed_q14 + _LEAST_BLUR_Q14)
            grid = self._placed(w[at.FLOOR])
            _average(self._cells, grid, w, _PROBES, radius_q7)
            loss_q8, known_q10 = mul_q(grid[_LOSS_Q10], self._step_q8, 10), grid[_KNOWN_Q10]
            slope_x_q8 = muldiv(grid[_RISE_Q16], self._step_q8, radius_q7 << 9)
            slope_y_q8 = muldiv(grid[_RISE_Q16 + 1], self._step_q8, radius_q7 << 9)
        own = track.reports
        own[X], own[Y] = self._x_q7 & 0xFFFF, self._y_q7 & 0xFFFF
        own[SHAPE] = own[SHAPE] & 255 | tilt_code(slope_x_q8, slope_y_q8) << 8
        return loss_q8, muldiv(shadow_var_q8, _ALL_KNOWN_Q10 - known_q10, _ALL_KNOWN_Q10)

    def favour_walked(self, cloud: ptr32, floor: int, count: int) -> None:
        """Readings scatter less on walked ground, which no plane can say, and tags go where people do.

        All the motes were mapped by the same walks, so the head's own map speaks for them.
        """
        if floor in self._floors:
            _charge_unwalked(self._cells, self._placed(floor), cloud, count)

    def _placed(self, floor: int) -> ptr32:
        grid, place = self._grid, self._place
        grid[_FIRST_CELL] = self._floors.index(floor) * grid[_LINES] * grid[_COLUMNS]
        grid[_CORNER_Q7] = self._x_q7 + self._west_q7 - place.x_q7
        grid[_CORNER_Q7 + 1] = self._y_q7 + self._south_q7 - place.y_q7
        return grid


@micropython.viper
def _average(cells: ptr8, grid: ptr32, w: ptr32, probes: ptr32, radius_q7: int) -> int:
    """Least squares, over a round Gaussian about MEAN. The probes are white, so it needs only means."""
    losses_q10 = knowns_q10 = east_q16 = north_q16 = 0
    for probe in range(0, VECTOR << _PROBE_BITS, VECTOR):
        u_q6, v_q6 = vector_at(probes, probe)
        x_q7, y_q7 = w[at.MEAN_Q7] + mul_q(radius_q7, u_q6, 6), w[at.MEAN_Q7 + 1] + mul_q(radius_q7, v_q6, 6)
        loss_q10, known_q10 = _look_up(cells, grid, x_q7, y_q7)
        losses_q10 += loss_q10
        knowns_q10 += known_q10
        east_q16 += loss_q10 * u_q6
        north_q16 += loss_q10 * v_q6
    grid[_LOSS_Q10] = round_shift(losses_q10, _PROBE_BITS)
    grid[_KNOWN_Q10] = round_shift(knowns_q10, _PROBE_BITS)
    grid[_RISE_Q16] = round_shift(east_q16, _PROBE_BITS)
    grid[_RISE_Q16 + 1] = round_shift(north_q16, _PROBE_BITS)
    return 0


@micropython.viper
def _charge_unwalked(cells: ptr8, grid: ptr32, cloud: ptr32, count: int) -> int:
    for sample in range(0, col.SAMPLE * count, col.SAMPLE):
        x_q6, y_q6 = vector_at(cloud, sample + col.AT_Q6)
        _, known_q10 = _look_up(cells, grid, col.off_grid_q7(x_q6), col.off_grid_q7(y_q6))
        cloud[sample + col.COST_Q8] += (_ALL_KNOWN_Q10 - known_q10) // (_ALL_KNOWN_Q10 // _UNWALKED_Q8)
    return 0


@inline
def _look_up(cells: ptr8, grid: ptr32, x_q7: int, y_q7: int) -> "tuple[int, int]":
    """The loss in steps and how well it is known, each in Q10, between the four nearest cells."""
    column, east_q5 = _cell_along(x_q7 - grid[_CORNER_Q7], grid[_CELL_Q7], grid[_COLUMNS])
    line, north_q5 = _cell_along(y_q7 - grid[_CORNER_Q7 + 1], grid[_CELL_Q7], grid[_LINES])
    cell = grid[_FIRST_CELL] + line * grid[_COLUMNS] + column
    below_q5 = _between(cells, cell, east_q5)
    above_q5 = _between(cells, cell + grid[_COLUMNS], east_q5)
    both_q10 = below_q5 * (32 - north_q5) + above_q5 * north_q5
    return (both_q10 >> 13) - (16 << 10), both_q10 & 0x1FFF


@inline
def _cell_along(way_q7: int, cell_q7: int, count: int) -> "tuple[int, int]":
    """The cell at or before a point, which is never the last, and how far the point is towards the next."""
    steps_q5 = clamp(((way_q7 << 5) + (cell_q7 >> 1)) // cell_q7, 0, (count - 1 << 5) - 1)
    return steps_q5 >> 5, steps_q5 & 31


@inline
def _between(cells: ptr8, cell: int, east_q5: int) -> int:
    """A cell's two numbers are set 13 bits apart, so that one product interpolates both."""
    west, east = cells[cell], cells[cell + 1]
    return (west >> 3 << 13 | west & 7) * (32 - east_q5) + (east >> 3 << 13 | east & 7) * east_q5
