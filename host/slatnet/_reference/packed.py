"""Reading a mote's one-byte numbers without its own code."""


def unpacked(code: int) -> int:
    """A tiny float, with three bits of mantissa."""
    return code if code < 16 else min((8 + code % 8) << (code // 8 - 1), 2**28)
