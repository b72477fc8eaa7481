"""The 15 bytes of belief that pass from head to head. Numbers are little-endian."""

from slatcore.filters.slat import state as at
from slatcore.fixed.gauss import pack_ellipse, unpack_ellipse
from slatcore.fixed.matrix import MATRIX, VECTOR, matrix_at
from slatcore.fixed.operations import clamp, offset_q7, round_shift
from slatcore.fixed.scalar import exp2, isqrt, log2_q12
from slatcore.fixed.viper import Layout, const, inline, micropython, ptr8, ptr16, ptr32

_bytes = Layout()
_POSITION = _bytes.field(2 * VECTOR)  # Q7, modulo 512 m
_ELLIPSE = _bytes.field(3)  # as `pack_ellipse` gives it
_VELOCITY = _bytes.field(VECTOR)  # 128 + four times the root of each part, with its sign
_NOISE_VAR = _bytes.field()  # a logarithm, at 16 steps to the octave
OWN = const(_NOISE_VAR)  # from here on, ranges have other fields
_COMMON = _bytes.field()  # 128 + quarters of a decibel
_FIELDS = _bytes.field(4)

# Within _FIELDS. None straddles its two halves.
_LEVEL_BITS = const(12)  # 1/16 dB
_ODDS_BITS = const(4)  # halves of a nat above the least
_LEVEL_VAR_BITS = const(6)  # a logarithm, at 3 steps to the octave
_FLOOR_BITS = const(3)
_CORRELATION_BITS = const(7)
_bits = Layout()
_LEVEL = _bits.field(_LEVEL_BITS)
_ODDS = _bits.field(_ODDS_BITS)
_LEVEL_VAR = _bits.field(_LEVEL_VAR_BITS)
_FLOOR = _bits.field(_FLOOR_BITS)
_CORRELATION = _bits.field(_CORRELATION_BITS)


@micropython.viper
def pack(w: ptr32, handoff: ptr8, tables: ptr16) -> int:
    pack_motion(w, handoff)
    handoff[_COMMON] = clamp(128 + round_shift(w[at.COMMON_Q8], 6), 0, 255)
    chance_q8 = dither_q8(handoff)
    handoff[_NOISE_VAR] = min((log2_q12(w[at.NOISE_VAR_Q8], tables) + chance_q8) >> 8, 255)
    _put_pair(handoff, _FIELDS, 0)
    _put_pair(handoff, _FIELDS + 2, 0)
    _put_field(handoff, _LEVEL, _LEVEL_BITS, max((w[at.LEVEL_Q8] + (chance_q8 >> 4)) >> 4, 1))
    _put_field(handoff, _ODDS, _ODDS_BITS, w[at.FLOOR_ODDS_Q8] - at.LEAST_ODDS_Q8 + (chance_q8 >> 1) >> 7)
    thirds_q12 = 3 * log2_q12(w[at.LEVEL_VAR_Q10], tables)
    _put_field(handoff, _LEVEL_VAR, _LEVEL_VAR_BITS, (thirds_q12 + (chance_q8 << 4)) >> 12)
    _put_field(handoff, _FLOOR, _FLOOR_BITS, w[at.FLOOR])
    _put_field(handoff, _CORRELATION, _CORRELATION_BITS, (w[at.CORRELATION_Q8] + (chance_q8 >> 7)) >> 1)
    return 0


@micropython.viper
def unpack(w: ptr32, handoff: ptr8) -> int:
    """Any 15 bytes give a belief within the ranges that the other kernels count on."""
    unpack_motion(w, handoff)
    w[at.NOISE_VAR_Q8] = exp2(handoff[_NOISE_VAR] << 8)
    w[at.COMMON_Q8] = handoff[_COMMON] - 128 << 6
    w[at.LEVEL_Q8] = _field(handoff, _LEVEL, _LEVEL_BITS) << 4
    w[at.FLOOR_ODDS_Q8] = (_field(handoff, _ODDS, _ODDS_BITS) << 7) + at.LEAST_ODDS_Q8
    w[at.LEVEL_VAR_Q10] = exp2((_field(handoff, _LEVEL_VAR, _LEVEL_VAR_BITS) << 12) // 3)
    w[at.FLOOR] = _field(handoff, _FLOOR, _FLOOR_BITS)
    w[at.CORRELATION_Q8] = _field(handoff, _CORRELATION, _CORRELATION_BITS) << 1
    return 0


@inline
def pack_motion(w: ptr32, handoff: ptr8) -> None:
    xx_q14, xy_q14, yy_q14 = matrix_at(w, at.COVARIANCE_Q14)
    ellipse = pack_ellipse(xx_q14, xy_q14, yy_q14)
    _put_pair(handoff, _ELLIPSE, ellipse)
    handoff[_ELLIPSE + 2] = ellipse >> 16
    for i in range(VECTOR):
        _put_pair(handoff, _POSITION + 2 * i, w[at.MEAN_Q7 + i] + w[at.ORIGIN_Q7 + i])
        root = round_shift(isqrt(abs(w[at.VELOCITY_Q7 + i]) << 6), 1)
        handoff[_VELOCITY + i] = 128 + (root if w[at.VELOCITY_Q7 + i] > 0 else -root)


@inline
def unpack_motion(w: ptr32, handoff: ptr8) -> None:
    unpack_ellipse(_pair(handoff, _ELLIPSE) | handoff[_ELLIPSE + 2] << 16, w, at.COVARIANCE_Q14)
    while w[at.COVARIANCE_Q14] > at.WIDEST_Q14 or w[at.COVARIANCE_Q14 + 2] > at.WIDEST_Q14:
        for i in range(MATRIX):
            w[at.COVARIANCE_Q14 + i] >>= 1
    for i in range(VECTOR):
        w[at.MEAN_Q7 + i] = offset_q7(_pair(handoff, _POSITION + 2 * i), w[at.ORIGIN_Q7 + i])
        root = handoff[_VELOCITY + i] - 128
        w[at.VELOCITY_Q7 + i] = round_shift(root * abs(root), 4)


@inline
def dither_q8(handoff: ptr8) -> int:
    """A slot moves what is learned by less than a step. Rounding at random keeps the trend.

    The position's low bytes, scrambled, are random enough and the same on every runtime.
    """
    return (handoff[_POSITION] * 157 + handoff[_POSITION + 2] * 59) & 255


@inline
def _field(handoff: ptr8, first_bit: int, bits: int) -> int:
    return _pair(handoff, _FIELDS + 2 * (first_bit >> 4)) >> (first_bit & 15) & (1 << bits) - 1


@inline
def _put_field(handoff: ptr8, first_bit: int, bits: int, value: int) -> None:
    """It saturates."""
    first = _FIELDS + 2 * (first_bit >> 4)
    _put_pair(handoff, first, _pair(handoff, first) | min(value, (1 << bits) - 1) << (first_bit & 15))


@inline
def _pair(handoff: ptr8, first: int) -> int:
    return handoff[first] | handoff[first + 1] << 8


@inline
def _put_pair(handoff: ptr8, first: int, value: int) -> None:
    handoff[first] = value & 255
    handoff[first + 1] = value >> 8 & 255
