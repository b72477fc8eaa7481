import random

import pytest

from slatcore.fixed.viper import halfwords
from slatcore.protocol import frames
from slatcore.protocol.auth import Hmac
from slatcore.settings import MAX_TAGS

CODEC = frames.Codec(b"a key")
SIZES = {frames.BEACON: 14, frames.ECHO: 15, frames.REPORT: 14, frames.HANDOFF: 15, frames.STATUS: 15}


@pytest.mark.parametrize(
    ("key", "data", "code"),
    [  # RFC 4231, test cases 1, 2, 3, 5 (a code cut short) and 6 (a key longer than a block)
        (b"\x0b" * 20, b"Hi There", "b0344c61d8db38535ca8afceaf0bf12b881dc200c9833da726e9376c2e32cff7"),
        (
            b"Jefe",
            b"what do ya want for nothing?",
            "5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843",
        ),
        (b"\xaa" * 20, b"\xdd" * 50, "773ea91e36800e46854db8ebd09181a72959098b3ef8c122d9635514ced565fe"),
        (b"\x0c" * 20, b"Test With Truncation", "a3b6167473100ee06e0c796c2955552b"),
        (
            b"\xaa" * 131,
            b"Test Using Larger Than Block-Size Key - Hash Key First",
            "60e431591ee0b67f0d8a26aacbf5b77f8e0bc6213728c5140546040f0ee37f54",
        ),
    ],
)
def test_the_code_is_hmac_sha256(key, data, code):
    assert Hmac(key).digest(data).hex().startswith(code)


def test_the_format_on_the_air():
    frame = CODEC.seal(frames.HANDOFF, 2, 0x01020304, 0x80, 0x0506, b"\xaa\xbb")
    assert frame[:-4].hex(" ") == "d2 04 03 02 01 80 06 05 aa bb"
    assert frame[-4:] == Hmac(b"a key").digest(frame[:-4])[:4]


@pytest.mark.parametrize("kind", SIZES)
def test_a_frame_fits_an_advertisement_and_opens_as_it_was_sealed(kind):
    body = bytes(range(SIZES[kind]))
    frame = CODEC.seal(kind, 3, frames.SLOT_MASK, 255, 16383, body)
    message = CODEC.open(memoryview(frame))
    assert len(frame) <= 27
    assert (message.kind, message.tag, message.slot, message.phase) == (kind, 3, frames.SLOT_MASK, 255)
    assert (message.sender, message.body) == (16383, body)


def test_every_tag_has_its_own_header_and_leaves_the_rest_alone():
    for tag in range(MAX_TAGS):
        frame = CODEC.seal(frames.REPORT, tag, frames.SLOT_MASK, 7, 16383, bytes(14))
        message, rows = CODEC.open(frame), halfwords(16)
        assert (message.tag, message.slot) == (tag, frames.SLOT_MASK)
        assert frames.peek_report(frame, len(frame), frames.SLOT_MASK) == tag << 8 | 7
        assert frames.add_report(frame, rows, 0)
        assert not frames.add_report(frame, rows, 1)
        assert message.sender == message.words[0] == rows[0] == 16383


def test_echoes_keep_a_quarter_decibel():
    body = frames.pack_echo(16383, 0x7FC0, True) + frames.pack_echo(1, 64 * 283, False)
    message = CODEC.open(CODEC.seal(frames.ECHO, 0, 0, 0, 9, body))
    assert message.echoes == {16383: (0x7FC0, True), 1: (64 * 283, False)}


def test_no_change_to_a_frame_goes_unnoticed():
    frame = CODEC.seal(frames.REPORT, 0, 77, 10, 5, bytes(14))
    flipped = [(int.from_bytes(frame) ^ 1 << bit).to_bytes(len(frame)) for bit in range(8 * len(frame))]
    cut = [frame[:size] for size in range(len(frame))]
    assert {CODEC.open(other) for other in [*flipped, *cut, frame + b"\0"]} == {
        frames.FORGED,
        frames.MALFORMED,
    }
    assert frames.Codec(b"another key").open(frame) == frames.FORGED


def test_random_bytes_are_refused():
    rng = random.Random(1)
    for _ in range(20_000):
        assert CODEC.open(rng.randbytes(rng.randrange(32))) in (frames.MALFORMED, frames.FORGED)
