"""What the changes in signal strengths say before any fit: whether they are new, and the tag is moving."""

from slatcore.filters.slat import motion
from slatcore.filters.slat import state as at
from slatcore.fixed.operations import clamp
from slatcore.fixed.viper import const, inline, micropython, ptr32

_LEAST_NEWS_Q12 = const(205)  # or a tag whose readings are frozen would keep its first estimate for ever
_STILL_NEWS_Q12 = const(1365)  # of a still tag: the noise that does not last is worth averaging
_LEAST_MOVING_Q12 = const(16)


@micropython.viper
def predict(w: ptr32, age_slots: int) -> int:
    news_q12, moving_q12 = _news_and_moving_q12(w, age_slots)
    return motion.predict(w, age_slots, news_q12, moving_q12)


@inline
def _news_and_moving_q12(w: ptr32, age_slots: int) -> "tuple[int, int]":
    """From 0 to 1: how much of this slot's readings is new, and how much the tag is moving.

    The errors of a tag that lies still are mostly old. Among shadows, readings that have not even changed
    are wholly so.
    """
    if age_slots == 0:
        return 4096, 4096
    fresh_q12 = 256 - w[at.SHADOWS_Q8] << 4
    changed_q12 = (w[at.CHANGE_Q8] << 12) // w[at.FROZEN] + (w[at.REPORTS] - w[at.CHANGES] << 12)
    changed_q12 = min(fresh_q12 + _LEAST_NEWS_Q12 + changed_q12 // w[at.REPORTS], 4096)
    # A mote that seldom hears the tag takes its moves for noise. The head knows better what noise can do.
    trend_q12 = max(w[at.TREND_Q1] << 11, w[at.CHANGE_Q8] << 3) // w[at.REPORTS]
    moving_q12 = clamp(trend_q12 - (w[at.STILL] << 4) << 1, _LEAST_MOVING_Q12, 4096)
    return min(max(moving_q12, _STILL_NEWS_Q12), changed_q12), min(moving_q12, changed_q12)
