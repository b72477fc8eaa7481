"""What a mote remembers of its own readings of each tag, which tells the head whether the tag is moving.

The *change* is the way from the last reading. The *trend* is the squared gap between a quick running mean
and a slow one, over what noise alone would make it: about 1 for a tag that lies still, and more otherwise.
"""

from slatcore.filters.slat.report import FIRST_READING, MOST_TREND_Q1, history_code
from slatcore.fixed.operations import halfword, round_div, round_shift, squared, within
from slatcore.fixed.scalar import isqrt
from slatcore.fixed.viper import Layout, const, halfwords, micropython, ptr16

_halfwords = Layout()
_LAST_Q8 = _halfwords.field()  # 0 before the first reading
_QUICK_Q8 = _halfwords.field()
_SLOW_Q8 = _halfwords.field()
_JITTER_Q4 = _halfwords.field()  # the variance of the noise that is new in each reading
_TAG = _halfwords.size()

_QUICK_BITS = const(2)  # each mean takes 1 / 2**bits of a reading
_SLOW_BITS = const(5)
_JITTER_BITS = const(4)
_FIRST_JITTER_Q4 = const(8 << 4)
_LEAST_JITTER_Q4 = const(24)  # (1.2 dB)**2: smaller drifts happen to a tag that nobody touches
_FIRST_GAP_Q8 = const(10 << 8)  # a new tag counts as moving until the slow mean has closed this


class History:
    def __init__(self, tags: int) -> None:
        self._tags = halfwords(_TAG * tags)

    def add(self, tag: int, reading_q8: int) -> int:
        """Returns the change and the trend, as `report.history_code` gives them."""
        return _add(self._tags, _TAG * tag, max(reading_q8, 1))


@micropython.viper
def _add(tags: ptr16, tag: int, reading_q8: int) -> int:
    last_q8, tags[tag + _LAST_Q8] = tags[tag + _LAST_Q8], reading_q8
    if last_q8 == 0:
        tags[tag + _QUICK_Q8], tags[tag + _JITTER_Q4] = reading_q8, _FIRST_JITTER_Q4
        tags[tag + _SLOW_Q8] = halfword(reading_q8 + _FIRST_GAP_Q8)
        return history_code(FIRST_READING, MOST_TREND_Q1)
    quick_q8, slow_q8, jitter_q4 = tags[tag + _QUICK_Q8], tags[tag + _SLOW_Q8], tags[tag + _JITTER_Q4]
    quick_q8 = tags[tag + _QUICK_Q8] = quick_q8 + round_shift(reading_q8 - quick_q8, _QUICK_BITS)
    slow_q8 = tags[tag + _SLOW_Q8] = slow_q8 + round_shift(reading_q8 - slow_q8, _SLOW_BITS)
    noise_q4 = jitter_q4 + _LEAST_JITTER_Q4
    # The quick mean keeps 1 / (2**(bits + 1) - 1) of the noise's variance.
    trend_q1 = round_div(squared(quick_q8 - slow_q8 >> 4) * ((2 << _QUICK_BITS) - 1) >> 3, noise_q4)
    # A gap of one deviation says all that a wider one would, and closes sooner once the tag is put down.
    deviation_q8 = isqrt(noise_q4 << 12)
    tags[tag + _SLOW_Q8] = quick_q8 + within(slow_q8 - quick_q8, deviation_q8)

    change_q8 = abs(within(reading_q8 - last_q8, 32 << 8))
    seen_q4 = min(squared(change_q8) >> 13, 6 * noise_q4)  # or a tag that is picked up would pass for noise
    tags[tag + _JITTER_Q4] = jitter_q4 + round_shift(seen_q4 - jitter_q4, _JITTER_BITS)
    return history_code(min(round_shift(change_q8, 7), FIRST_READING - 1), min(trend_q1, MOST_TREND_Q1))
