"""The look-up tables, in one array that kernels take as an argument.

They are worked out at import, in integers, so that every runtime gets the same
entries and no board keeps a second copy as literals.
"""

from slatcore.fixed.viper import Layout, const, halfwords, inline, ptr16

LN2_Q16 = const(45426)
LN2_Q12 = const(LN2_Q16 >> 4)
AT_ZERO = const(64)  # the entry for z = 0, in the last five
DECAY_END_Q8 = const(160 << 4)  # EXP ends at 10 nats

_entries = Layout()
TOP_BIT = _entries.field(256)  # [i]: floor(log2(i))
LOG2 = _entries.field(256)  # [i]: log2(1 + (i + 1/2) / 256) in Q12
EXP = _entries.field(DECAY_END_Q8 >> 4)  # [i]: exp(-i / 16) in Q14

# A packet is heard with chance Phi(z), z being the deviations between its expected loss and
# the receiver's limit. These are indexed by 16 * z + AT_ZERO, for z within 4.
CENSOR = _entries.field(2 * AT_ZERO + 1)  # -ln Phi(z) in Q8
HAZARD = _entries.field(
    2 * AT_ZERO + 1
)  # phi(z) / Phi(z) in Q8: deviations by which those heard are too strong
KEPT = _entries.field(2 * AT_ZERO + 1)  # their variance, as a share of the noise's, in Q8
HEARD = _entries.field(2 * AT_ZERO + 1)  # Phi(z) in Q12, but at least 1/50: any packet may be lucky
HEARD_COST = _entries.field(2 * AT_ZERO + 1)  # minus its logarithm, in Q8
_SIZE = _entries.size()

_Q = const(60)  # working precision: long integers, but only here


@inline
def whole_octaves(value: int, tables: ptr16) -> int:
    """floor(log2(value / 256)), or 0 for a value below 256."""
    if value >> 24:
        return tables[TOP_BIT + (value >> 24)] + 16
    if value >> 16:
        return tables[TOP_BIT + (value >> 16)] + 8
    return tables[TOP_BIT + (value >> 8)]


@inline
def octaves_q12(value: int, tables: ptr16) -> int:
    """log2(value / 256), within 0.003, for a value of 256 or more."""
    whole = whole_octaves(value, tables)
    return tables[(value >> whole) + (LOG2 - 256)] + (whole << 12)


@inline
def rough_decay_q22(nats_q8: int, tables: ptr16) -> int:
    """exp(-nats) along the tangent at the entry before, for nats from 0 to below DECAY_END."""
    return tables[EXP + (nats_q8 >> 4)] * (256 - (nats_q8 & 15))


def _log2_q16(value: int) -> int:
    """Of a value in Q60, one bit for each squaring."""
    result = 0
    while value >= 2 << _Q:
        value >>= 1
        result += 1
    while value < 1 << _Q:
        value <<= 1
        result -= 1
    for _ in range(16):
        value = value * value >> _Q
        carry = value >> (_Q + 1)
        value >>= carry
        result = 2 * result + carry
    return result


def _decay(numerator: int, denominator: int) -> int:
    """exp(-numerator / denominator) in Q60, as (1 - x / n)**n for n = 2**24."""
    value = (1 << _Q) - (numerator << (_Q - 24)) // denominator
    for _ in range(24):
        value = value * value >> _Q
    return value


def _fill_censoring(tables: ptr16) -> None:
    root_two_pi_q16 = 164274
    area = 0
    for step in range(-96, AT_ZERO + 1):  # z in 1/16, from -6, where the tail no longer counts
        height = _decay(step * step, 512)
        simpson = _decay((step - 1) ** 2, 512) + 4 * _decay((2 * step - 1) ** 2, 2048) + height
        area += simpson // 96
        if step >= -AT_ZERO:
            hazard_q16 = (height << 16) // area
            lost_q16 = hazard_q16 * (hazard_q16 + (step << 12)) >> 16
            chance = (area << 16) // root_two_pi_q16
            tables[CENSOR + AT_ZERO + step] = (-_log2_q16(chance) * LN2_Q16 + (1 << 23)) >> 24
            tables[HAZARD + AT_ZERO + step] = (hazard_q16 + 128) >> 8
            tables[KEPT + AT_ZERO + step] = (65536 - lost_q16 + 128) >> 8
            chance = (49 * chance + (1 << _Q)) // 50
            tables[HEARD + AT_ZERO + step] = chance >> (_Q - 12)
            tables[HEARD_COST + AT_ZERO + step] = (-_log2_q16(chance) * LN2_Q16 + (1 << 23)) >> 24


def _build() -> ptr16:
    tables = halfwords(_SIZE)
    for i in range(256):
        tables[TOP_BIT + i] = tables[TOP_BIT + (i >> 1)] + 1 if i > 1 else 0
        tables[LOG2 + i] = (_log2_q16((513 + 2 * i) << (_Q - 9)) + 8) >> 4
    for i in range(DECAY_END_Q8 >> 4):
        tables[EXP + i] = (_decay(i, 16) + (1 << (_Q - 15))) >> (_Q - 14)
    _fill_censoring(tables)
    return tables


TABLES = _build()
