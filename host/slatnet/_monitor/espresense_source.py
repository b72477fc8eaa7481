"""ESPresense nodes as receivers: each lends its readings to an emulated mote."""

import math
import threading
from collections.abc import Generator, Iterator, Mapping, Sequence
from typing import Any

from slatcore.settings import MAX_TAGS
from slatnet._emulator.places import estimator
from slatnet._files.input.values import microseconds
from slatnet._model.limits import MAX_LOST_SLOTS, max_slot_rows
from slatnet._model.records import Reading, Slot
from slatnet._model.schema import Options
from slatnet._monitor.broker import Address, Broker
from slatnet._monitor.devices import Devices
from slatnet._monitor.espresense import MAX_PAYLOAD_BYTES, TOPICS, Parser
from slatnet._monitor.held_readings import HeldReadings
from slatnet._monitor.home import Home
from slatnet._monitor.source import BEAT_S, Clock, Network, Update, reach_m, steady_clock
from slatnet._reference import baselines

_LOST_S = 30.0  # a node reports a device that lies still only every 5 s, and misses some of those
_SILENT_S = 60.0  # a node sends telemetry several times in this long, whether or not it hears anything
_SMOOTHING_S = 15.0  # a node's rssi is the mean over this long
# Smoothing hides the noise from motes that would learn it, but takes no shadow out of a reading. They
# would trust their fit too much, and push tags out through the walls.
# A silent node may be offline, while its emulated mote is not, and would drive every tag away.
# And the smoothing already keeps a floor from flickering.
PARAMS = {"least_noise_db": 3.0, "silence": 0.0, "staying": 2.0}
_INBOX = 20_000  # messages between two beats


class EspresenseSource:
    """Messages carry no time, so each is stamped as it arrives.

    The recording of a run replays to the same track. For that, slots are counted from the first reading
    in whole microseconds, as `replay` counts them; they hold all that the motes were given, repeats too;
    and whatever else the motes are told is in the options, which the recording keeps.
    """

    def __init__(
        self,
        address: Address,
        home: Home,
        options: Options,
        tags: Sequence[str] = (),
        clock: Clock | None = None,
    ) -> None:
        lost_slots = min(math.ceil((home.lost_s or _LOST_S) / options.slot_s), MAX_LOST_SLOTS)
        usual = {"lost_slots": lost_slots, "wired": True, "outline": home.outline}
        options = options.model_copy(
            update={key: value for key, value in usual.items() if key not in options.model_fields_set}
        )
        lost_s = options.lost_slots * options.slot_s
        away_s = max(home.away_s or 0.0, lost_s)
        devices = Devices(tags, home.devices, home.excluded, options.places or MAX_TAGS, lost_s, away_s)
        options = options.model_copy(update={"places": devices.places, "params": PARAMS | options.params})
        self.network = Network(
            f"ESPresense at {address}",
            home.nodes,
            devices.tags,
            options,
            silent_s=_SILENT_S,
            reach_m=reach_m(options.radio),
            batteries=False,
            smoothing_s=_SMOOTHING_S,
        )
        self._motes = estimator(home.nodes, options, (), False, baselines.create)
        self._parser = Parser(home.nodes, devices, home.passed_over, max(_SILENT_S, 2 * away_s))
        self._held = HeldReadings({node.id for node in home.nodes})
        self._clock = clock or steady_clock()
        self._lock = threading.Lock()
        self.inbox: list[tuple[str, bytes, float]] = []
        self._overflow = 0
        self._most_readings = max_slot_rows(len(home.nodes)) // 2  # the rest is for repeats
        self._started_s = self._now_s()
        self._origin_us: int | None = None
        self._slot_us = microseconds(options.slot_s)
        self._slot = 0
        self._readings: list[Reading] = []
        self.broker = Broker(address, TOPICS, self.receive).__enter__()

    def close(self) -> None:
        self.broker.__exit__()

    def _now_s(self) -> float:
        return round(self._clock(), 3)

    def receive(self, topic: str, payload: bytes, retained: bool = False) -> None:
        if retained and topic.split("/")[1::2] != ["rooms", "status"]:
            return  # it may be of any age, whereas a status stands until the next
        with self._lock:
            if len(self.inbox) < _INBOX:
                self.inbox.append((topic, payload[: MAX_PAYLOAD_BYTES + 1], self._now_s()))
            else:
                self._overflow += 1

    def updates(self, stop: threading.Event) -> Generator[Update, None, None]:
        while True:
            yield from self.catch_up()
            wait_s = self._end_s() - self._clock() + 0.002
            if stop.wait(min(max(wait_s, 0.0), BEAT_S, self.network.options.slot_s)):
                return

    def catch_up(self) -> Iterator[Update]:
        """An update for each slot that has ended since the last call, or else one without a slot."""
        with self._lock:
            messages, self.inbox, now_s = self.inbox, [], self._now_s()
        for topic, payload, time_s in messages:
            if self._slot_at(time_s) > self._slot:
                yield self._end_slot(time_s)
            if len(self._readings) == self._most_readings:
                self._overflow += 1
            elif reading := self._parser.parse(topic, payload, time_s):
                self._origin_us = microseconds(time_s) if self._origin_us is None else self._origin_us
                self._readings.append(reading)
        yield self._end_slot(now_s) if self._slot_at(now_s) > self._slot else self._update(now_s)

    def _slot_at(self, time_s: float) -> int:
        return 0 if self._origin_us is None else (microseconds(time_s) - self._origin_us) // self._slot_us

    def _end_s(self) -> float:
        if self._origin_us is None:
            return math.inf
        return (self._origin_us + (self._slot + 1) * self._slot_us) / 1e6

    def _end_slot(self, now_s: float) -> Update:
        slot = Slot(self._end_s(), self._readings)
        self._slot, self._readings = self._slot_at(now_s), []
        if slot.readings:
            slot.readings += self._held.repeats(slot.readings, (microseconds(slot.end_s) - 1000) / 1e6)
            slot.estimates = self._motes.step(slot.end_s, slot.readings)
        return self._update(now_s, slot)

    def _update(self, now_s: float, slot: Slot | None = None) -> Update:
        parser = self._parser
        gone = parser.attendance.gone(now_s)
        return Update(
            now_s,
            slot,
            self._motes.motes() if slot else (),
            parser.attendance.news(),
            self.broker.trouble or self._blindness(len(gone), now_s),
            parser.hints(now_s),
            gone,
            dict(parser.devices.names),
        )

    def _blindness(self, gone: int, now_s: float) -> str | None:
        known = self._parser.attendance.known
        if known:
            return "Every ESPresense node is offline." if gone == known else None
        waited = now_s - self._started_s >= self.network.lost_s
        return "No node of the nodes file has reported to this broker yet." if waited else None

    def counters(self) -> Mapping[str, int]:
        left_out = self._parser.devices.left_out
        return {**self._parser.counters, "no_place": left_out, "overflow": self._overflow}

    def totals(self) -> Mapping[str, Any]:
        return {**self._motes.totals(), "espresense": self.counters(), "filter": self.network.options.filter}
