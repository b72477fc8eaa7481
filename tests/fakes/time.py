"""`time` as on a 32-bit board, where ticks wrap at 2**30."""

import air

_PERIOD = 1 << 30

sleep_ms = air.sleep


def ticks_ms():
    return air.now_ms % _PERIOD


def ticks_us():
    return air.now_ms * 1000 % _PERIOD


def ticks_diff(end, start):
    return (end - start + _PERIOD // 2) % _PERIOD - _PERIOD // 2
