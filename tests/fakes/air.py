"""What the fake vendor modules share: a clock, and the packets that come and go while it runs.

These modules run in real MicroPython. Time passes only in `sleep`. With ETHER set, that is a
call to support/ether.py, which keeps several boards in step; without it a test calls `hear`.
"""

import os
import socket
import struct

BLE, WIFI = 0, 1

now_ms = int(os.getenv("TICKS_START_MS") or 0)
receivers = [None, None]  # for each medium, a function of (address, data, rssi, age_ms)
sent = []  # (medium, data)
advert = None
_interval_ms = _due_ms = 0
_ether = None


def advertise(data, interval_ms=0):
    global advert, _interval_ms, _due_ms
    if data is not None and len(data) > 31:
        raise OSError(22)
    advert, _interval_ms, _due_ms = data, interval_ms, now_ms


def hear(medium, address, data, rssi, age_ms=0):
    if receivers[medium]:
        receivers[medium](address, data, rssi, age_ms)


def sleep(duration_ms):
    global now_ms, _due_ms
    if advert and duration_ms and _due_ms <= now_ms:
        sent.append((BLE, advert))
        _due_ms = now_ms + _interval_ms + now_ms % 11  # the standard adds up to 10 ms at random
    now_ms += duration_ms
    if duration_ms and os.getenv("ETHER"):
        _exchange(duration_ms)


def _exchange(duration_ms):
    global _ether
    if _ether is None:
        _ether = socket.socket(socket.AF_UNIX, socket.SOCK_STREAM)
        _ether.connect(struct.pack("H", socket.AF_UNIX) + os.getenv("ETHER").encode())
        _ether.write(bytes((int(os.getenv("ETHER_SEAT")),)))
    try:
        packets = b"".join(bytes((medium, len(data))) + data for medium, data in sent)
        sent.clear()
        _ether.write(struct.pack("<HH", duration_ms, len(packets)) + packets)
        for _ in range(struct.unpack("<H", _ether.read(2))[0]):
            medium, address, rssi, age_ms, length = struct.unpack("<B6sbHH", _ether.read(12))
            hear(medium, address, _ether.read(length), rssi, age_ms)
    except BaseException:  # such as Ctrl-C: the other boards must not wait for this one
        _ether.close()
        _ether = None
        raise
