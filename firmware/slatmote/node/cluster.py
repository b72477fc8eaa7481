"""One mote's part in tracking one tag.

Nothing makes a mote head for longer than a slot. So a dead head needs no detecting, and
two heads no resolving: the next slot has a new election, and either hand-off will do.
"""

from array import array

from slatcore.filters import Filter
from slatcore.fixed.viper import const, words
from slatcore.protocol import frames
from slatcore.protocol.election import rank
from slatcore.protocol.track import (
    BID,
    HANDOFF_BYTES,
    MAX_PACKETS,
    MAX_REPORTS,
    READING,
    ROW,
    SENDER,
    SHAPE,
    Track,
    X,
    Y,
)
from slatmote.node.agenda import LEAD, REPORT, Agenda
from slatmote.node.clock import Clock
from slatmote.node.counters import Counters
from slatmote.node.delivery import Courier
from slatmote.node.timetable import Timetable

TYPE_CHECKING = False
if TYPE_CHECKING:
    from slatmote.node.agenda import Outgoing

_DEPUTIES = const(4)
_WARY_SLOTS = const(32)
_CROWD = const(16)  # among more reporters, a third copy costs as much in collisions as it saves


class Cluster:
    def __init__(
        self, tag: int, filter: Filter, clock: Clock, agenda: Agenda, courier: Courier, counters: Counters
    ) -> None:
        self.track = Track(tag)
        self._filter = filter
        self._clock = clock
        self._agenda = agenda
        self._timetable = Timetable(filter.settings, agenda)
        self._courier = courier
        self._counters = counters
        self._number, self._relays, self._overhear = filter.settings.number, filter.relays, courier.overhear
        self._incoming = words(MAX_PACKETS)
        self._incoming_count = self._incoming_ms = 0
        self._reported: dict[int, int] = {}  # the slot of each mote's last report
        self._listed_count = 0  # the table's first rows, whose senders are in `_reported` or this mote
        self._queued = 0  # this slot's place in the queue to lead
        self._usual_count = 0  # of reports, lately
        self._wary_slots = 0  # after a sign of lost frames, in which to send copies of the report

    def hear_tag(self, reading: int, elapsed_ms: int) -> None:
        if self._incoming_count == MAX_PACKETS:
            self._counters.extra_packets += 1
            return
        self._incoming[self._incoming_count] = reading
        self._incoming_count += 1
        self._incoming_ms += elapsed_ms

    def roll(self, slots: int, energy: int) -> bool:
        """A new slot has begun, `slots` after the one whose packets are held. True for a member."""
        track = self.track
        if track.report_count:
            self._usual_count = max(track.report_count, self._usual_count * 3 >> 2)
            track.report_count = 0
        if len(self._reported) > MAX_REPORTS:  # not in every slot, as a dict is dear to grow
            self._reported.clear()
        if self._wary_slots:
            self._wary_slots -= 1
        if track.handoff:
            track.age_slots += slots
            if track.age_slots > self._filter.settings.lost_slots:
                track.lapsed, track.handoff = track.handoff, b""
        track.packet_count, self._incoming_count = self._incoming_count, 0
        track.packet_ms, self._incoming_ms = self._incoming_ms, 0
        if not track.packet_count:
            return False
        if slots > 1:  # nobody polled the mote in the slot for reporting them
            track.packet_count = 0
            self._counters.unsent += 1
            return False
        track.packets, self._incoming = self._incoming, track.packets
        self._join(energy)
        return track.report_count > 0

    def hear_report(self, row: "array[int]", sender: int, slot: int) -> bool:
        """Only one a slot counts from each mote. True if it is to be repeated."""
        reported = self._reported
        if reported.get(sender) == slot or sender == self._number:
            self._counters.repeated += 1
            return False
        if len(reported) == 3 * MAX_REPORTS:
            self._counters.no_room += 1
            return False
        reported[sender] = slot
        track = self.track
        if track.report_count == self._listed_count:  # so the table need not be searched
            self._keep(row)
            self._listed_count = track.report_count
        else:
            self._keep_if_new(row)
        self._overhear(track.tag, row)
        return self._relays and self._relay(row)

    def hear_repeat(self, words: "array[int]") -> None:
        if words[1] != self._number:
            self._keep_if_new(words[1 : 1 + BID] + array("H", (0,)) + words[1 + BID :])

    def _relay(self, row: "array[int]") -> bool:
        """Repeat a report if the filter wants it repeated."""
        if not self._filter.relay(self.track, row):
            return False
        repeat = (frames.REPEAT, self.track.tag, bytes(row[:BID] + row[BID + 1 :]))
        return self._agenda.add(
            self._agenda.now_ms + self._timetable.any_time_ms(0, 5), REPORT, lambda: repeat
        )

    def report_copies(self) -> int:
        if not self._wary_slots:
            return 1
        return min(2 if self._usual_count > _CROWD else 3, self._timetable.most_copies)

    def hear_handoff(self, handoff: bytes, age_slots: int) -> None:
        track = self.track
        if track.handoff and track.age_slots <= age_slots:
            self._wary_slots = _WARY_SLOTS  # two heads: one of them has missed a frame
            return
        track.handoff = handoff + bytes(HANDOFF_BYTES - len(handoff))  # kernels check no bounds
        track.age_slots = age_slots
        if track.report_count and not age_slots:
            self._filter.follow(track)

    def _join(self, energy: int) -> None:
        track, place, settings = self.track, self._filter.place, self._filter.settings
        own = track.reports
        self._queued = self._timetable.place_in_queue(track.tag, self._clock.slot)
        own[SENDER], own[SHAPE] = settings.number, place.shape()
        own[BID] = self._timetable.bid(energy, self._queued)
        own[X], own[Y] = place.x_q7 & 0xFFFF, place.y_q7 & 0xFFFF
        if not self._filter.report(track):
            return
        if settings.election == "signal":
            own[BID] = 0xFFFF - own[READING]
        track.report_count = self._listed_count = 1
        self._overhear(track.tag, own)
        self._agenda.add(self._timetable.report_ms(track.tag, self.report_copies()), REPORT, self._report)
        self._agenda.add(self._timetable.lead_ms(0, self._queued), LEAD, self._elect)

    def _keep_if_new(self, row: "array[int]") -> None:
        """Repeats and the short cut in `Mote.receive` add rows that only the table knows of.

        A filter with relays is given both a report and its repeats, and picks the best.
        """
        count = self.track.report_count
        if count and not self._relays and frames.has_report(self.track.reports, count, row[SENDER]):
            self._counters.repeated += 1
        else:
            self._keep(row)

    def _keep(self, row: "array[int]") -> None:
        track = self.track
        count = track.report_count
        if count == MAX_REPORTS:
            self._counters.extra_reports += 1
        elif count:
            track.reports[count * ROW : count * ROW + ROW] = row
            track.report_count = count + 1

    def _settled(self) -> bool:
        return bool(self.track.handoff) and self.track.age_slots == 0

    def _report(self) -> "Outgoing":
        if self._settled():  # the radio was too busy to send it in time
            self._counters.unsent += 1
            return None
        return frames.REPORT, self.track.tag, bytes(self.track.reports[1:ROW])

    def _elect(self) -> "Outgoing":
        if self._settled():
            return None
        count = self.track.report_count
        turn = rank(self.track.reports, count, self._filter.candidates)
        if not 0 <= turn <= _DEPUTIES:
            return None
        if count == 1 or 3 * count < self._usual_count:
            turn = _DEPUTIES + 1
        if turn == 0:
            return self._lead()
        self._agenda.add(self._timetable.lead_ms(turn, self._queued), LEAD, self._lead)
        return None

    def _lead(self) -> "Outgoing":
        if self._settled():
            return None
        track = self.track
        self._filter.lead(track)
        track.age_slots = 0
        self._counters.led += 1
        # A head whose neighbours mostly missed the tag may be a stray that caught a lucky packet.
        # A gateway takes the first fix that comes, so this one lets a better one go ahead.
        around = self._filter.links.count + 1
        wait_ms = self._agenda.slot_ms * max(0, around - 2 * track.report_count) // around
        self._courier.send_fix(track, (self._clock.slot - 1) & frames.SLOT_MASK, wait_ms)
        self._filter.follow(track)
        return frames.HANDOFF, track.tag, track.handoff
