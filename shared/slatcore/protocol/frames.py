"""Frames: at most 27 bytes, which is what a legacy BLE advertisement has room for.

    byte  0      format version (2 bits), kind (4)
          1-4    slot (30 bits)  } the sender's clock, and the counter against replays:
          5      phase           } it never sends twice in the same 1/256 of a slot
          6-7    sender (14 bits)
          8-     body, up to 15 bytes
    last  4      HMAC-SHA256 of all the rest, cut short

Numbers are little-endian. The tag's number fills the two spare bits of bytes 0, 4 and 7, lowest first.
"""

import struct

from slatcore.fixed.viper import const, halfwords, inline, micropython, ptr8, ptr16, ptr32, words
from slatcore.protocol.auth import Hmac
from slatcore.settings import MAX_MOTES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array

VERSION = const(3)
MAX_BYTES = const(27)
SLOT_MASK = const(0x3FFFFFFF)

BEACON = const(0)  # where the sender thinks it is: the start of a row of links.Links
ECHO = const(1)  # what it heard of up to five neighbours
REPORT = const(2)  # what it heard of a tag in the last slot: a row of track.Track
REPEAT = const(3)  # another mote's report, less the bid
HANDOFF = const(4)  # the head's Gaussian, in the filter's own format
FIX = const(5)  # an estimate, on its way to a gateway
STATUS = const(6)  # a mote's position and health, likewise
PAGE = const(7)  # some of its readings or links, likewise
NAMES = ("beacon", "echo", "report", "repeat", "handoff", "fix", "status", "page")

# Why `open` refused a frame.
MALFORMED = const(0)
FORGED = const(1)

ECHOES_PER_FRAME = const(5)

_HEADER = "<BHHBH"  # the slot in halves: with the tag's bits it is no small integer
_HEADER_BYTES = const(8)
CODE_BYTES = const(4)
_SENDER_AT = const(6)
_ROW_WORDS = const(8)  # of a beacon or a report, with the sender
_NO_ECHOES: "dict[int, tuple[int, bool]]" = {}


@inline
def _halfword(frame: ptr8, at: int) -> int:
    return frame[at] | frame[at + 1] << 8


@inline
def _slot(frame: ptr8) -> int:
    return _halfword(frame, 1) | (_halfword(frame, 3) & SLOT_MASK >> 16) << 16


@inline
def _sender(frame: ptr8) -> int:
    return _halfword(frame, _SENDER_AT) & MAX_MOTES


@inline
def _tag(frame: ptr8) -> int:
    return frame[0] & 3 | frame[4] >> 6 << 2 | frame[7] >> 6 << 4


@inline
def _copy_row(frame: ptr8, rows: ptr16, at: int) -> None:
    rows[at] = _sender(frame)
    for i in range(1, _ROW_WORDS):
        rows[at + i] = _halfword(frame, _SENDER_AT + 2 * i)


@inline
def _odd_bytes(kind: int, body_bytes: int) -> int:
    """0 if a body of this kind can have this length."""
    if kind == ECHO:
        return body_bytes % 3
    if kind == HANDOFF:
        return 0
    if kind == FIX and body_bytes == 15:  # with a floor
        return 0
    return body_bytes - (15 if kind >= STATUS else 14)


@micropython.viper
def _parse(frame: ptr8, header: ptr32, row: ptr16, length: int) -> int:
    """0 if malformed. Otherwise 1, with Message's numbers in `header` and any words in `row`."""
    body_bytes = length - _HEADER_BYTES - CODE_BYTES
    if body_bytes < 1 or length > MAX_BYTES or frame[0] >> 6 != VERSION:
        return 0
    kind = frame[0] >> 2 & 15
    odd_bytes = _odd_bytes(kind, body_bytes)
    if odd_bytes or kind > PAGE:
        return 0
    slot = _slot(frame)
    header[0] = kind
    header[1] = _tag(frame)
    header[2] = slot
    header[3] = frame[5]
    header[4] = (slot & SLOT_MASK >> 8) << 8 | frame[5]
    header[5] = _sender(frame)
    if kind <= REPEAT and kind != ECHO:
        _copy_row(frame, row, 0)
    return 1


@micropython.viper
def peek_report(frame: ptr8, length: int, slot: int) -> int:
    """Of a well-formed report of this slot, its tag << 8 | its phase. Of any other bytes, -1."""
    if length != _SENDER_AT + 2 * _ROW_WORDS + CODE_BYTES or frame[0] >> 2 != VERSION << 4 | REPORT:
        return -1
    return _tag(frame) << 8 | frame[5] if _slot(frame) == slot else -1


@micropython.viper
def add_report(frame: ptr8, rows: ptr16, count: int) -> int:
    """Put a report's words after `count` rows. 0, and nothing done, if one of them is its sender's."""
    sender = _sender(frame)
    row = count * _ROW_WORDS
    while row:
        row -= _ROW_WORDS
        if rows[row] == sender:
            return 0
    _copy_row(frame, rows, count * _ROW_WORDS)
    return 1


@micropython.viper
def has_report(rows: ptr16, count: int, sender: int) -> int:
    """Whether one of `count` rows is this sender's."""
    for row in range(0, count * _ROW_WORDS, _ROW_WORDS):
        if rows[row] == sender:
            return 1
    return 0


@micropython.viper
def has_echo(frame: ptr8, number: int, length: int) -> int:
    """Whether a well-formed echo says anything of this mote."""
    at = _HEADER_BYTES
    while at < length - CODE_BYTES:
        if _halfword(frame, at) & 0x3FFF == number:
            return 1
        at += 3
    return 0


class Message:
    """A frame, taken apart. A mote reads each frame into its own. Many motes may share one from `open`."""

    kind: int
    tag: int
    slot: int
    phase: int
    stamp: int  # both, as far as 30 bits go
    sender: int
    words: "array[int]"  # of a beacon, a report or a repeat: the sender and the body

    def __init__(self, frame: bytes = b"") -> None:
        self.frame = self.body = b""
        self.echoes = _NO_ECHOES  # by the neighbour that they are about
        self._header = words(6)
        self.words = halfwords(_ROW_WORDS)
        if frame and self.read(frame):
            self.read_body(frame)

    def read(self, frame: bytes) -> bool:
        """Take the header and the words from any bytes at all, without allocating. False if malformed."""
        if not _parse(frame, self._header, self.words, len(frame)):
            return False
        self.kind, self.tag, self.slot, self.phase, self.stamp, self.sender = self._header
        return True

    def read_body(self, frame: bytes) -> None:
        """And the rest, which is all that there is of the other kinds."""
        self.frame = frame = bytes(frame)  # a driver may reuse its buffer
        self.body = frame[_HEADER_BYTES:-CODE_BYTES]
        if self.kind == ECHO:
            self.echoes = unpack_echoes(self.body)


class Codec:
    def __init__(self, key: bytes) -> None:
        self.hmac = Hmac(key)

    def seal(self, kind: int, tag: int, slot: int, phase: int, sender: int, body: bytes) -> bytes:
        first, high = VERSION << 6 | kind << 2 | tag & 3, slot >> 16 | (tag >> 2 & 3) << 14
        data = struct.pack(_HEADER, first, slot & 0xFFFF, high, phase, sender | tag >> 4 << 14) + body
        return data + self.hmac.digest(data)[:CODE_BYTES]

    def is_authentic(self, frame: bytes) -> bool:
        """For a well-formed frame."""
        end = len(frame) - CODE_BYTES
        return not _code_differs(frame, self.hmac.digest(frame[:end]), end)

    def open(self, frame: bytes) -> "Message | int":
        """The message in any bytes at all, or MALFORMED or FORGED."""
        message = Message()
        if not message.read(frame):
            return MALFORMED
        if not self.is_authentic(frame):
            return FORGED
        message.read_body(frame)
        return message


@micropython.viper
def _code_differs(frame: ptr8, code: ptr8, at: int) -> int:
    return frame[at] ^ code[0] | frame[at + 1] ^ code[1] | frame[at + 2] ^ code[2] | frame[at + 3] ^ code[3]


def pack_echo(number: int, loss_q8: int, wants_reply: bool) -> bytes:
    """14 bits of number, a flag, and 9 bits of loss in quarters of a decibel."""
    return (number | wants_reply << 14 | (loss_q8 >> 6) << 15).to_bytes(3, "little")


def unpack_echoes(body: bytes) -> "dict[int, tuple[int, bool]]":
    echoes = {}
    for start in range(0, len(body), 3):
        bits = int.from_bytes(body[start : start + 3], "little")
        echoes[bits & 0x3FFF] = ((bits >> 15) << 6, bits & 0x4000 != 0)
    return echoes
