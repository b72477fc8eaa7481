"""The hand-off on ranges. It starts as that of signal strengths does, and its last six bytes are its own."""

from slatcore.filters.slat import state as at
from slatcore.filters.slat.handoff import OWN, dither_q8, pack_motion, unpack_motion
from slatcore.filters.slat.ranges import state as own
from slatcore.fixed.operations import clamp, within
from slatcore.fixed.scalar import exp2, log2_q12
from slatcore.fixed.viper import Layout, inline, micropython, ptr8, ptr16, ptr32

_bytes = Layout()
_MOTION = _bytes.field(OWN)
_NOISE_VAR = _bytes.field()  # a logarithm, at 8 steps to the octave
_DOUBTS = _bytes.field(2)  # 6 bits each of LEVEL_VAR and SCALE_VAR, in thirds of an octave; 4 of NOISE_WEIGHT
_ERRORS = _bytes.field(3)  # 12 bits of offset, in 1/256 m, and 12 of scale, in 1/8192; each from its least


@inline
def _thirds(variance: int, tables: ptr16, chance_q8: int) -> int:
    return min(3 * log2_q12(variance, tables) + (chance_q8 << 4) >> 12, 63)


@micropython.viper
def pack(w: ptr32, handoff: ptr8, tables: ptr16) -> int:
    pack_motion(w, handoff)
    chance_q8 = dither_q8(handoff)
    handoff[_NOISE_VAR] = (log2_q12(w[at.NOISE_VAR_Q8], tables) >> 1) + chance_q8 >> 8
    doubts = _thirds(w[at.LEVEL_VAR_Q10], tables, chance_q8)
    doubts |= _thirds(w[own.SCALE_VAR_Q28], tables, chance_q8) << 6
    doubts |= (w[own.NOISE_WEIGHT_Q8] + 3 * chance_q8) // own.LEAST_WEIGHT_Q8 - 1 << 12
    handoff[_DOUBTS], handoff[_DOUBTS + 1] = doubts & 255, doubts >> 8
    offset_q10 = within(w[at.LEVEL_Q8] - own.ZERO_Q10, own.MOST_OFFSET_Q10)
    errors = offset_q10 + own.MOST_OFFSET_Q10 + (chance_q8 >> 6) >> 2
    errors |= w[own.SCALE_Q14] - own.LEAST_SCALE_Q14 + (chance_q8 & 1) >> 1 << 12
    for i in range(3):
        handoff[_ERRORS + i] = errors >> 8 * i & 255
    return 0


@micropython.viper
def unpack(w: ptr32, handoff: ptr8) -> int:
    """Any 15 bytes give a belief within the ranges that the other kernels count on."""
    unpack_motion(w, handoff)
    w[at.NOISE_VAR_Q8] = clamp(exp2(handoff[_NOISE_VAR] << 9), own.LEAST_NOISE_Q12, own.MOST_NOISE_Q12)
    doubts = handoff[_DOUBTS] | handoff[_DOUBTS + 1] << 8
    w[at.LEVEL_VAR_Q10] = exp2(((doubts & 63) << 12) // 3)
    w[own.SCALE_VAR_Q28] = exp2(((doubts >> 6 & 63) << 12) // 3)
    w[own.NOISE_WEIGHT_Q8] = ((doubts >> 12) + 1) * own.LEAST_WEIGHT_Q8
    errors = handoff[_ERRORS] | handoff[_ERRORS + 1] << 8 | handoff[_ERRORS + 2] << 16
    w[at.LEVEL_Q8] = own.ZERO_Q10 - own.MOST_OFFSET_Q10 + ((errors & 4095) << 2)
    w[own.SCALE_Q14] = min(own.LEAST_SCALE_Q14 + (errors >> 12 << 1), own.MOST_SCALE_Q14)
    w[at.COMMON_Q8] = 0
    return 0
