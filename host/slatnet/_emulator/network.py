"""Many motes, each on its own clock, woken in turn and joined by an ether."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from heapq import heappop, heappush
from itertools import compress
from operator import not_
from statistics import median
from typing import Any, Protocol, cast

import numpy as np

from slatcore.fixed.path_loss import FREE_SPACE_EXPONENT_Q8
from slatcore.protocol import frames
from slatcore.settings import Settings
from slatmote.node import idling
from slatmote.node.clock import TICKS_MASK, since
from slatmote.node.delivery import Fix, Heard, Page, Status
from slatmote.node.mote import FULL, Mote
from slatnet._emulator.energy import Ledger
from slatnet._emulator.ether import Ether, Hearers
from slatnet._emulator.inboxes import Inboxes
from slatnet._emulator.watched_mote import Watch, WatchedMote
from slatnet._model.records import MoteState
from slatnet._model.site import Site
from slatnet._toolchain import jit

_SERIAL_BITS = 48

Reach = Callable[[Hearers], Hearers]
Output = tuple[int, int, Fix | Status | Heard | Page]  # the mote, when its slot began, and what it gave


class Radio(Protocol):
    """Stands between the motes and the ether. Without one, frames go out at once and no mote is ever deaf."""

    def polled(self, index: int, message: frames.Message | None, led: bool) -> None:
        """A mote has woken, and may have a frame for `Network.air`."""

    def hears(self, index: int) -> bool:
        """Whether a tag's packet that arrives now is received."""

    def switch_off(self, index: int) -> None: ...


class Network:
    def __init__(
        self,
        site: Site,
        ether: Ether,
        ledger: Ledger,
        drifts: Sequence[float] = (),
        watch: Watch | None = None,
    ) -> None:
        jit.enable()
        count = len(site.nodes)
        self.site, self.ether, self.ledger = site, ether, ledger
        self.now_ms = 0
        self.motes: list[Mote | None] = [None] * count  # None while off
        self.outputs: list[Output] = []
        self.radio: Radio | None = None
        self.on_send: list[Callable[[int, frames.Message], None]] = []  # a mote has made a frame
        self.on_air: list[Callable[[int, frames.Message, Hearers], None]] = []  # an airing, deaf or not
        self.distort: Callable[[int, int, frames.Message], frames.Message] | None = None
        self.first_flat_ms: int | None = None
        self.codec = frames.Codec(bytes.fromhex(site.settings(0)["key"]))

        self._watch = watch
        self._drifts = drifts
        self._boot_ticks = [0] * count  # a mote's ticks, less the true time
        self._ticks = [0] * count  # the same, with its drift so far
        self._due_ms = [-1] * count
        self._saved: list[bytes | None] = [None] * count
        self._work = [0] * count
        self._levels = [FULL] * count  # of the batteries
        self._numbers = list(range(1, count + 1))
        self._slot_ms: int = site.settings(0)["slot_ms"]
        self._inboxes = Inboxes(ether, ledger, self._slot_ms)
        self._idle_slots = [0] * count  # to come, for which each mote need not be woken
        self._skipped = [0] * count  # and gone by, which it has yet to be told of
        self._retired: dict[int, Mote] = {}
        self._past_counts: Counter[str] = Counter()

        # An event is a time, over the bits of a mote's index or of a callback's number, which is higher.
        self._queue: list[int] = []
        self._callbacks: dict[int, Callable[[], None]] = {}
        self._serial = count

    def start(self, index: int, ticks_ms: int) -> None:
        """Power a mote up, with its tick counter at this value and whatever it last saved."""
        self.stop(index)
        if earlier := self._retired.pop(index, None):
            self._past_counts.update(earlier.counters.as_dict())
        drifted_ms = round(self.now_ms * self._drifts[index]) if self._drifts else 0
        self._ticks[index] = ticks_ms - self.now_ms
        self._boot_ticks[index] = self._ticks[index] - drifted_ms
        arguments = Settings(self.site.settings(index)), ticks_ms, self._saved[index]
        if self._watch and self._watch[0] == index:
            mote = cast(Mote, WatchedMote(self._watch[1], *arguments))
        else:
            mote = Mote(*arguments)
        self.motes[index] = mote
        self._work[index] = 0
        self._schedule(index, mote)

    def stop(self, index: int) -> None:
        if mote := self._mote(index):
            self._inboxes.close(index)
            if self.radio:
                self.radio.switch_off(index)
            self._retired[index] = mote
            self.motes[index] = None

    def at(self, time_ms: int, callback: Callable[[], None]) -> None:
        self._serial += 1
        self._callbacks[self._serial] = callback
        heappush(self._queue, time_ms << _SERIAL_BITS | self._serial)

    def run_until(self, end_ms: int) -> None:
        queue, due_ms, idle_slots, count = self._queue, self._due_ms, self._idle_slots, len(self.motes)
        end = end_ms << _SERIAL_BITS
        while queue and queue[0] < end:
            self.now_ms, index = divmod(heappop(queue), 1 << _SERIAL_BITS)
            if index >= count:
                self._callbacks.pop(index)()
            elif due_ms[index] == self.now_ms and not (idle_slots[index] and self._idles_on(index)):
                self._wake(index)
        self.now_ms = end_ms

    def hear_tag(self, index: int, tag: int, reading: int, ago_ms: int = 0) -> bool:
        """False if the mote was off, dozing or deaf. `ago_ms` stops at the start of its slot."""
        mote = self._mote(index)
        if mote is None or not mote.listening or (self.radio and not self.radio.hears(index)):
            return False
        self.ledger.sense(index)
        now_ms = self.now_ms + self._ticks[index]
        if ago_ms:
            now_ms -= min(ago_ms, mote.clock.elapsed_ms(now_ms & TICKS_MASK) % mote.clock.slot_ms)
        mote.hear_tag(tag, reading, now_ms & TICKS_MASK)
        self._schedule(index, mote)
        return True

    def forget_tag(self, tag: int) -> None:
        """Its number is about to be another tag's, with another place and level."""
        for mote in filter(None, self._all_motes()):
            if track := mote.tracks.get(tag):
                track.handoff = track.lapsed = b""

    def inject(self, frame: bytes, hearers: Hearers) -> None:
        """Bytes from outside the network. They cost nothing, as a listening radio draws the same anyway."""
        for index, reading in hearers:
            mote = self._mote(index)
            if (
                mote
                and mote.listening
                and mote.receive(frame, reading, (self.now_ms + self._ticks[index]) & TICKS_MASK)
            ):
                self._schedule(index, mote)

    def air(self, sender: int, message: frames.Message, reach: Reach | None = None) -> None:
        """Transmit once. `reach` picks, of those whom the signal reaches, the ones that take it in."""
        self.ledger.send(sender, message.kind, len(message.frame))
        if self.ether.airtime_ms:
            span_ms = self.ether.begin(sender, len(message.frame), self.now_ms)
            self.at(math.ceil(span_ms[1]), partial(self._broadcast, sender, message, reach, span_ms))
        else:
            self._broadcast(sender, message, reach)

    def charge_slot(self) -> None:
        """Bill a slot of listening, tell each mote its battery's level, and stop those that are flat."""
        ledger = self.ledger
        # Idle motes are on and listening, have nothing to save, and are told their level when they wake.
        others = list(compress(enumerate(self.motes), map(not_, self._idle_slots)))
        off = [index for index, mote in others if not mote]
        ledger.live(off, [index for index, mote in others if mote and not mote.listening])
        left = ledger.left()
        self._levels = (left.clip(0) * FULL).astype(int).tolist()
        for index, mote in others:
            if mote:
                mote.energy = self._levels[index]
            if mote and mote.unsaved:
                self._mote(index)
                self._saved[index] = mote.snapshot()
        for index in np.flatnonzero(left <= 0).tolist():
            if self.motes[index]:
                self.stop(index)
                self.first_flat_ms = self.first_flat_ms or self.now_ms

    def states(self) -> list[MoteState]:
        states, all_spent_j = [], self.ledger.spent_j().tolist()
        for index, living in enumerate(self._all_motes()):
            mote = living or self._retired.get(index) or Mote(Settings(self.site.settings(index)), 0)
            at = mote.place
            ellipse = at.var_x_q14, at.cov_xy_q14, at.var_y_q14
            status = Status(index + 1, at.x_q7, at.y_q7, *ellipse, mote.energy, mote.counters.dropped())
            spent_j, head_spent_j = all_spent_j[index], self.ledger.head_spent_j[index]
            state = self.site.state(status)
            if at.offset_var_q8 is not None:
                state = state._replace(offset_db=(at.offset_q8 / 256, (at.offset_var_q8 / 256) ** 0.5))
            states.append(state._replace(alive=bool(living), spent_j=spent_j, head_spent_j=head_spent_j))
        return states

    def totals(self) -> dict[str, Any]:
        counts = self._past_counts.copy()
        for mote in (*self._all_motes(), *self._retired.values()):
            if mote:
                counts.update(mote.counters.as_dict())
        return (
            self.ledger.totals()
            | self._link_model()
            | {"counters": dict(counts), "lost_in_air": dict(self.ether.lost)}
        )

    def _link_model(self) -> dict[str, Any]:
        """What the motes have made of their links, as medians."""
        places = [mote.place for mote in self.motes if mote and mote.place.offset_var_q8 is not None]
        if not places:
            return {}
        exponent = self.site.options.radio.exponent or FREE_SPACE_EXPONENT_Q8 / 256
        figures = {
            "sigma_db": median(place.noise_var_q8 / 256 for place in places) ** 0.5,
            "shared": median(place.shared_q8 / 256 for place in places),
            "exponent": exponent + median(place.steeper_q8 / 256 for place in places),
        }
        return {"links": {name: round(value, 2) for name, value in figures.items()}}

    def _all_motes(self) -> list[Mote | None]:
        return [self._mote(index) for index in range(len(self.motes))]

    def _mote(self, index: int) -> Mote | None:
        """A mote, brought up to date: with the slots that it idled through, and the frames that wait."""
        mote = self.motes[index]
        if mote and (self._idle_slots[index] or self._skipped[index]):
            idling.skip(mote, self._skipped[index])
            mote.energy = self._levels[index]
            self._idle_slots[index] = self._skipped[index] = 0
        if mote and (self._inboxes.waiting[index] or self._inboxes.beacons[index]):
            self._inboxes.empty(index, mote)
        return mote

    def _schedule(self, index: int, mote: Mote) -> None:
        now_ms, start_ms = self.now_ms, mote.clock.start_ms
        began_ms = now_ms - since(now_ms + self._ticks[index], start_ms)
        self._inboxes.watch(index, mote, began_ms)
        due_ms = began_ms + ((mote.wake_ms - start_ms) & TICKS_MASK)
        if due_ms < now_ms:
            due_ms = now_ms
        if due_ms != self._due_ms[index]:
            self._due_ms[index] = due_ms
            heappush(self._queue, due_ms << _SERIAL_BITS | index)

    def _idles_on(self, index: int) -> bool:
        """Let an idle mote's next slot begin without waking it, unless something has come for it."""
        mote, inboxes = self.motes[index], self._inboxes
        if mote is None or inboxes.waiting[index] or inboxes.newcomer_ms > self.now_ms - self._slot_ms:
            return False
        if inboxes.beacons[index]:
            inboxes.empty(index, mote)
            if not idling.undisturbed(mote):
                return False
        self._idle_slots[index] -= 1
        self._skipped[index] += 1
        self._due_ms[index] = due_ms = self.now_ms + self._slot_ms
        heappush(self._queue, due_ms << _SERIAL_BITS | index)
        return True

    def _wake(self, index: int) -> None:
        self._due_ms[index] = -1
        mote = self._mote(index)
        if mote is None:
            return
        if self._drifts:
            self._ticks[index] = self._boot_ticks[index] + round(self.now_ms * self._drifts[index])
        ticks_ms = (self.now_ms + self._ticks[index]) & TICKS_MASK
        work_before, led_before = mote.filter.work, mote.counters.led
        frame = mote.poll(ticks_ms)
        work = mote.filter.work
        if work != self._work[index]:
            self.ledger.compute(index, work - self._work[index])
            self._work[index] = work
        if mote.wants_reports:  # as heads and gateways do, which alone have outputs
            for output in mote.take():
                self.outputs.append((index, self.now_ms - mote.clock.elapsed_ms(ticks_ms), output))
        self._schedule(index, mote)
        if frame is not None:
            self._send(index, mote, frame, work - work_before if mote.counters.led != led_before else None)
        elif self.radio:
            self.radio.polled(index, None, False)
        elif not (mote.wants_reports or self._drifts) and type(mote) is Mote:
            self._idle_slots[index] = idling.idle_slots(mote)

    def _send(self, index: int, mote: Mote, frame: bytes, lead_work: int | None) -> None:
        """`lead_work` is what it took to make the frame, if the mote has just led."""
        message = frames.Message(frame)  # taken apart once for all who hear it, and known to be authentic
        message.sender = self._numbers[index]  # always one object, so that its hearers' look-ups end sooner
        self.ledger.count(message.kind)
        if lead_work is not None:
            self.ledger.led(index, lead_work, mote.tracks[message.tag].report_count - 1, len(frame))
        for onlooker in self.on_send:
            onlooker(index, message)
        if self.radio:
            self.radio.polled(index, message, lead_work is not None)
        else:
            self.air(index, message)

    def _broadcast(
        self,
        sender: int,
        message: frames.Message,
        reach: Reach | None,
        span_ms: tuple[float, float] | None = None,
    ) -> None:
        hearers = self.ether.hearers(sender, message.kind, self.now_ms)
        if span_ms:
            hearers = self.ether.survivors(sender, span_ms, hearers)
        for onlooker in self.on_air:
            onlooker(sender, message, hearers)
        if reach:
            hearers = reach(hearers)
        hearers, later = self.ether.delay(hearers)
        for delay_ms, index, reading in later:
            self.at(self.now_ms + delay_ms, partial(self._deliver, message, ((index, reading),)))
        if self.distort and message.kind in (frames.REPORT, frames.REPEAT):
            for hearer in hearers:
                self._deliver(self.distort(sender, hearer[0], message), (hearer,))
        else:
            self._deliver(message, hearers)

    def _deliver(self, message: frames.Message, hearers: Hearers) -> None:
        ticks, now_ms, size_bytes = self._ticks, self.now_ms, len(message.frame)
        others = self._inboxes.post(message, hearers, now_ms)
        heard = len(hearers) - len(others)
        for index, reading in others:
            mote = self._mote(index)
            if mote is not None and mote.listening:
                heard += 1
                self.ledger.heard_bytes[index] += size_bytes
                if mote.accept(message, reading, (now_ms + ticks[index]) & TICKS_MASK):
                    self._schedule(index, mote)
        self.ledger.received(message.kind, heard * size_bytes)
