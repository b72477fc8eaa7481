"""What a mote keeps through a power cut, and when that is worth a write to flash.

A record is a format version, then little-endian 32-bit integers: the identity of the
settings that it was made under, the slot, the mote's Place, and the filter's own.
"""

import struct

from slatcore.filters import Filter
from slatcore.fixed.viper import const
from slatmote.node.clock import Clock, since

# No frame is sent this many slots past the saved one, so a mote that wakes alone can
# skip ahead by as much and be sure that its counter is new.
LEASE_SLOTS = const(4096)

_FORMAT = const(3)
RENEW_SLOTS = const(3600)
_FIRST_SLOTS = const(64)  # by when the first survey is over
_SELDOM_SLOTS = const(600)
_WORTH_Q7 = const(32)
_PLACE = (
    "x_q7",
    "y_q7",
    "prior_x_q7",
    "prior_y_q7",
    "prior_var_q14",
    "moves",
    "var_x_q14",
    "cov_xy_q14",
    "var_y_q14",
    "doubt_q14",
    "common_q14",
)


class SavedState:
    def __init__(self, filter: Filter, clock: Clock) -> None:
        self._filter = filter
        self._clock = clock
        self._slot: int | None = None
        self._x_q7, self._y_q7 = filter.place.x_q7, filter.place.y_q7
        self._rest_slots = _FIRST_SLOTS
        self._worth_q7 = 0  # the first survey is worth keeping even if it moved nothing

    def due(self) -> bool:
        """Called once a slot."""
        if self._slot is None or not 0 <= since(self._clock.slot, self._slot) < RENEW_SLOTS:
            return True
        if self._rest_slots:
            self._rest_slots -= 1
            return False
        if not self.worth_keeping():
            return False
        self._rest_slots, self._worth_q7 = _SELDOM_SLOTS, _WORTH_Q7
        return True

    def worth_keeping(self) -> bool:
        place = self._filter.place
        return abs(place.x_q7 - self._x_q7) + abs(place.y_q7 - self._y_q7) >= self._worth_q7

    def snapshot(self) -> bytes:
        place = self._filter.place
        self._slot, self._x_q7, self._y_q7 = self._clock.slot, place.x_q7, place.y_q7
        values = self._identity() + [self._slot] + [getattr(place, name) for name in _PLACE]
        values += self._filter.save()
        return struct.pack("<B%di" % len(values), _FORMAT, *values)

    def restore(self, record: bytes) -> bool:
        """False, with nothing changed, for a record that is not whole or not of a known format."""
        identity = self._identity()
        head = len(identity) + 1 + len(_PLACE)
        count = (len(record) - 1) // 4
        if count < head or len(record) != 1 + 4 * count or not 1 <= record[0] <= _FORMAT:
            return False
        values = list(struct.unpack_from("<%di" % count, record, 1))
        current = values[: len(identity)] == identity
        own = self._filter.upgraded(values[head:], record[0]) if record[0] < _FORMAT else values[head:]
        if current and len(own) != len(self._filter.save()):
            return False

        # A mote flashed with a new position or filter starts afresh, but its counter goes on.
        self._slot = self._clock.slot = values[len(identity)]
        if current:
            for name, value in zip(_PLACE, values[len(identity) + 1 :]):
                setattr(self._filter.place, name, value)
            self._x_q7, self._y_q7 = self._filter.place.x_q7, self._filter.place.y_q7
            self._filter.load(own)
        return True

    def _identity(self) -> "list[int]":
        settings = self._filter.settings
        name = 0
        for byte in settings.filter.encode():
            name = (name * 31 + byte) & 0xFFFFFF
        return [settings.number, settings.x_q7, settings.y_q7, settings.sigma_q7, name]
