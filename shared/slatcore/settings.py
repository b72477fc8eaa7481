"""What a mote is told before it starts. The host makes it; a board keeps it as JSON.

Everything is an integer. A name that ends in `_qN` is scaled by 2**N: lengths are
metres in Q7, variances square metres in Q14, levels decibels in Q8. A level is kept as
a *loss*, decibels below 1 mW, so that it is positive and grows with distance as a
range does. None means "not given": the mote learns it, or does without.
"""

from slatcore.fixed.viper import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

MAX_TAGS = const(64)
MAX_MOTES = const(16383)  # also the mask of a mote's number
MAX_FLOORS = const(8)
MAX_CORNERS = const(32)
RANGE_ZERO_Q7 = const(16 << 7)  # added to each range that `slat` is given: an offset may make one negative


class Settings:
    # This mote, in coordinates from the network's origin.
    number = 1
    x_q7 = 0
    y_q7 = 0
    z_q7 = 0  # above the tag's height; 0 where heights are not given; see floors_q3
    sigma_q7 = 128  # doubt per axis about x and y
    offset_q8: "int | None" = None  # how much more loss than the others this receiver reports

    # The network.
    key = ""  # hexadecimal
    filter = "slat"
    params: "dict[str, int]" = {}  # a filter's own constants, each in Q8
    tags = 1
    slot_ms = 1000
    lost_slots = 10  # a tag unheard for longer has gone
    neighbours = 48
    election = "energy"  # or "signal"
    frame_gap_ms = 4  # the radio sends no faster
    copies = 1  # of each hand-off, on a radio that loses frames
    doze_slots = 1  # an idle mote listens in one slot of this many
    status_slots = 30  # between a mote's reports to a gateway
    extent_q7 = 1280  # root mean square distance of the typed motes from their middle, per axis
    spacing_q7 = 640  # the usual distance from a mote to its second nearest
    axis_q12: "list[int] | None" = None  # cosine and sine of the walls' direction, if they are askew
    across_q12: "list[int] | None" = None  # the normal, if the motes are in a line; (0, 0) if at one spot
    # For each floor from the lowest, a tag's z and its motes' highest. Every z then counts from their middle.
    floors_q3: "list[int] | None" = None
    outline_q7: "list[int] | None" = None  # the building's corners, in order: x, y, x, y...

    # The radio model: loss = loss at 1 m + 10 * exponent * log10(distance) + offset + noise.
    link_loss_q8: "int | None" = None
    tag_loss_q8: "int | None" = None
    exponent_q8: "int | None" = None
    noise_q8: "int | None" = None  # standard deviation, of a tag's reading
    offset_sd_q8: "int | None" = None
    link_limit_q8: "int | None" = None  # the greatest loss that is heard, before rounding
    tag_limit_q8: "int | None" = None
    correlation_q8: "int | None" = None  # of a tag reading's noise from one slot to the next
    link_noise_q8: "int | None" = None  # standard deviation, of one direction of a link
    link_correlation_q8: "int | None" = None  # of a link's two directions
    fitted: "list[str]" = []  # which of these came from a calibration, and are only where learning starts

    # The radio map.
    shadow_var_q8 = 0  # the variance of the shadowing, which is then no part of the noise
    shadow_map: "dict[str, Any] | None" = None  # this mote's own part, for `filters.slat.radio_map`

    # Radios that measure distance instead.
    ranges = False
    range_noise_q7: "int | None" = None
    range_scale_q14: "int | None" = None  # range = scale * distance + this mote's offset + noise
    range_offset_q7: "int | None" = None
    range_limit_q7: "int | None" = None  # the farthest tag that is heard

    def __init__(self, values: "dict[str, Any]") -> None:
        for name, value in values.items():
            if not hasattr(Settings, name):
                raise ValueError("unknown setting: " + name)
            setattr(self, name, value)

    def given(self, name: str) -> "int | None":
        """A constant of the radio model, if it is a fact and not only a starting point."""
        value: int | None = None if name in self.fitted else getattr(self, name)
        return value
