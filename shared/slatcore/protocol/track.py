"""What one mote holds about one tag: the meeting place of the network and the filter."""

from slatcore.fixed.viper import Layout, const, halfwords, inline, words

MAX_PACKETS = const(16)
MAX_REPORTS = const(64)
HANDOFF_BYTES = const(15)

# A report is a row of 16-bit words, on the air as in `Track.reports`.
_words = Layout()
SENDER = _words.field()
X = _words.field()  # metres in Q7, modulo 512 m: `offset_q7` gives the way from a nearby position
Y = _words.field()
READING = _words.field()  # loss in Q8 or range in Q7: smaller is nearer
BID = _words.field()  # the highest bid among the candidates wins the election
SHAPE = _words.field()  # low byte: 128 + height above the tag in 1/8 m; high byte: pack_var(doubt_q14)
OWN_1 = _words.field()  # these two are the filter's own
OWN_2 = _words.field()
ROW = _words.size()


@inline
def height_q3(shape: int) -> int:
    return (shape & 255) - 128


@inline
def doubt_code(shape: int) -> int:
    return shape >> 8


class Track:
    def __init__(self, tag: int) -> None:
        self.tag = tag

        # The packets that this mote heard from the tag in the slot being estimated.
        self.packets = words(MAX_PACKETS)
        self.packet_count = 0
        self.packet_ms = 0  # the sum of their times into that slot

        # The cluster's reports for that slot. Row 0 is this mote's own.
        self.reports = halfwords(ROW * MAX_REPORTS)
        self.report_count = 0

        # The newest hand-off, made here or heard, in the filter's own format.
        self.handoff = b""
        self.age_slots = 0  # from the slot that it describes to the slot being estimated
        self.lapsed = b""  # the last hand-off of a track that was lost

        # The estimate for the user, which the head fills in.
        self.x_q7 = 0
        self.y_q7 = 0
        self.var_x_q14 = 0
        self.cov_xy_q14 = 0
        self.var_y_q14 = 0
        self.floor = 0
