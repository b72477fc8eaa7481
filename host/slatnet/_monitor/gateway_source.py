"""A real network, through a gateway mote that may be unplugged at any time."""

import math
import threading
from collections import Counter
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

from slatnet._boards.gateway import Gateway
from slatnet._model.errors import DeviceError
from slatnet._model.ids import listed
from slatnet._model.records import Estimate, MoteState, Reading, Slot
from slatnet._monitor.source import BEAT_S, Network, Update, steady_clock

_MISSED_STATUSES = 3  # in a row, and a mote is silent
_JUMP_SLOTS = 5  # the network's clock has not drifted that far from the host's: it has been set
_SLEW = 0.01  # slots a slot, which outruns any crystal
_OLDEST_SLOTS = 20  # no estimate or reading is held this long, so an older one is from before a jump
_STRANGERS = "Some motes are new to the gateway: flash it again, then restart the monitor."
_MOST_NAMED = 12
_PAGELESS_SLOTS = 40
_NO_PAGES = "The motes send in no readings: if release 0.1.0 flashed them, flash them all again."


class Timeline:
    """Turns the network's time into Unix time. The one drifts, and jumps when a mote adopts another's."""

    def __init__(self, slot_s: float) -> None:
        self.offset_s = 0.0
        self._slot_s = slot_s
        self._slot: int | None = None

    def follow(self, slot: int, now_s: float) -> None:
        if slot == self._slot:
            return
        error_s = now_s - (slot + 0.5) * self._slot_s - self.offset_s
        if self._slot is None or abs(error_s) > _JUMP_SLOTS * self._slot_s:
            self.offset_s += error_s
        elif abs(error_s) > self._slot_s:
            self.offset_s += math.copysign(_SLEW * self._slot_s, error_s)
        self._slot = slot

    def unix_s(self, network_s: float) -> float:
        return round(network_s + self.offset_s, 3)


class Port:
    """The gateway must be there at the start, for only it knows the motes."""

    def __init__(self, name: str) -> None:
        self.wants_readings: Callable[[], bool] = lambda: False  # asked at every beat
        self._paged = 0, 0.0  # the gateway's count of pages, and when it last rose or none was wanted
        self._name = name
        self._clock = steady_clock()
        gateway = Gateway(name).__enter__()
        self._gateway: Gateway | None = gateway
        self.network = Network(
            f"Gateway on {name}",
            gateway.nodes,
            gateway.tags,
            gateway.options.model_copy(update={"wired": True}),  # a replay starts with few of the links
            silent_s=(_MISSED_STATUSES + 0.5) * gateway.status_slots * gateway.slot_s,
        )
        self._ids = {node.id for node in gateway.nodes}
        self._unheard, self._dropping, self._started_s = set(self._ids), False, self._clock()
        self._timeline = Timeline(gateway.slot_s)
        self._newest_s: dict[str, float] = {}  # by tag
        self._counters = Counter(garbled_lines=0, late_or_repeated=0, unknown_mote=0, reconnections=0)
        self._malformed = 0
        self._health: dict[str, int] = {}

    def updates(self, stop: threading.Event) -> Generator[Update, None, None]:
        while self._gateway and not stop.is_set():
            try:
                yield self._listen(self._gateway)
            except DeviceError as error:
                self.close()
                yield from self._reconnect(stop, error)

    def _listen(self, gateway: Gateway) -> Update:
        """Gather for a beat, or until an estimate comes: the dot should not wait."""
        deadline_s = self._clock() + min(BEAT_S, gateway.slot_s)
        slot, states, heard = Slot(0.0), list[MoteState](), set[str]()
        gateway.collecting = self.wants_readings()
        while not slot.estimates and (left_s := deadline_s - self._clock()) > 0:
            records = gateway.read(left_s)
            if records or gateway.health:
                self._timeline.follow(gateway.slot, self._clock())
            for record in records:
                if isinstance(record, Estimate):
                    self._note(record.head, heard)
                    self._add_estimate(record, slot)
                elif isinstance(record, MoteState):
                    if self._note(record.id, heard):
                        states.append(record)
                elif self._note(record.receiver, heard):
                    self._add_reading(record, slot)

        self._counters["garbled_lines"] += gateway.malformed - self._malformed
        self._malformed = gateway.malformed
        self._health = {f"gateway_{name}": count for name, count in gateway.health.items()}
        slot.end_s = self._timeline.unix_s(gateway.slot * gateway.slot_s)
        answered = gateway.health or heard or slot.estimates  # until then its slot is unknown
        hints = [_STRANGERS] if self._counters["unknown_mote"] else []
        if self._pageless(gateway):
            hints.append(_NO_PAGES)
        self._unheard -= heard
        self._dropping |= any(state.dropped for state in states)
        if self._unheard and self._dropping and self._clock() - self._started_s > self.network.silent_s:
            hints.append(self._two_versions(gateway))
        return Update(self._clock(), slot if answered else None, states, heard, hints=hints)

    def _two_versions(self, gateway: Gateway) -> str:
        """Motes of two versions of the frames drop each other's, so each half takes the other for dead."""
        unheard = listed(sorted(self._unheard), _MOST_NAMED)
        if not gateway.outdated:
            return f"Never heard: {unheard}. If an earlier release flashed them, flash them again."
        old = listed(sorted(self._ids - self._unheard), _MOST_NAMED)
        return (
            f"Motes of an earlier release cannot hear newer ones: if {unheard} are newer, flash {old} again."
        )

    def _pageless(self, gateway: Gateway) -> bool:
        pages, since_s = self._paged
        if gateway.pages != pages or not (gateway.collecting and since_s):
            self._paged = gateway.pages, self._clock()
        return not gateway.pages and self._clock() - self._paged[1] > _PAGELESS_SLOTS * gateway.slot_s

    def _note(self, mote: str, heard: set[str]) -> bool:
        if mote in self._ids:
            heard.add(mote)
        else:
            self._counters["unknown_mote"] += 1
        return mote in self._ids

    def _timely_s(self, network_s: float) -> float | None:
        time_s = self._timeline.unix_s(network_s)
        if abs(time_s - self._clock()) < _OLDEST_SLOTS * self.network.options.slot_s:
            return time_s
        self._counters["late_or_repeated"] += 1
        return None

    def _add_reading(self, reading: Reading, slot: Slot) -> None:
        """A link from a mote that the recording has no place for would pass for a tag."""
        if reading.sender.startswith("#") and reading.sender not in (*self._ids, *self.network.tags):
            self._counters["unknown_mote"] += 1
        elif time_s := self._timely_s(reading.time_s):
            slot.readings.append(reading._replace(time_s=time_s))

    def _add_estimate(self, estimate: Estimate, slot: Slot) -> None:
        """A track runs forwards, with one row a slot, even if two motes both took the lead."""
        if time_s := self._timely_s(estimate.time_s):
            if time_s > self._newest_s.get(estimate.id, 0.0) + self.network.options.slot_s / 2:
                self._newest_s[estimate.id] = time_s
                slot.estimates.append(estimate._replace(time_s=time_s))
            else:
                self._counters["late_or_repeated"] += 1

    def _reconnect(self, stop: threading.Event, cause: DeviceError) -> Generator[Update, None, None]:
        # A board that is there but silent takes seconds to give up on, and the beat must go on.
        with ThreadPoolExecutor(1) as pool:
            trouble = _waiting(str(cause))
            yield Update(self._clock(), trouble=trouble)
            while not stop.wait(BEAT_S / 2):
                attempt = pool.submit(self._open)
                while not wait([attempt], BEAT_S).done:
                    yield Update(self._clock(), trouble=trouble)
                if (refusal := attempt.result()) is None:
                    self._counters["reconnections"] += 1
                    return
                trouble = _waiting(refusal)
                yield Update(self._clock(), trouble=trouble)

    def _open(self) -> str | None:
        """Take up the gateway again, or say why not. Any mote of the same network will do."""
        try:
            gateway = Gateway(self._name).__enter__()
        except DeviceError as error:
            return str(error)
        same_motes = not self._ids.isdisjoint(node.id for node in gateway.nodes)
        if not same_motes or gateway.slot_s != self.network.options.slot_s:
            gateway.__exit__()
            return f"the mote on {self._name} is of another network; restart the monitor to follow that"
        self._gateway, self._malformed = gateway, 0
        return None

    def counters(self) -> Mapping[str, int]:
        return {**self._counters, **self._health}

    def totals(self) -> Mapping[str, Any]:
        return {"gateway": self.counters()}

    def close(self) -> None:
        if self._gateway:
            self._gateway.__exit__()
        self._gateway = None


def _waiting(cause: str) -> str:
    """Here the trying again is the monitor's job, not the user's."""
    return f"Waiting for the gateway: {cause.removesuffix(' and try again').removesuffix(',')}."
