import random
import struct
from itertools import pairwise

import pytest

from slatcore.filters import MODULES
from slatcore.protocol import frames
from slatcore.settings import Settings
from slatcore.survey.links import HEARD
from slatmote.node.clock import TICKS_MASK, since
from slatmote.node.delivery import Fix
from slatmote.node.mote import Mote
from slatmote.node.saved_state import LEASE_SLOTS
from support.checked import checked

KEY = b"a key"
CODEC = frames.Codec(KEY)
LOUD = 50 << 8


def mote(number=1, now_ms=0, saved=None, **settings):
    known = {"tag_loss_q8": 40 << 8, "link_loss_q8": 40 << 8, "noise_q8": 256}
    return Mote(Settings({"number": number, "key": KEY.hex()} | known | settings), now_ms, saved)


def run(one, start_ms, end_ms):
    """Poll whenever it asks to be, and return what it sends."""
    sent, now_ms = [], start_ms
    while (now_ms := now_ms + max(0, since(one.wake_ms, now_ms))) < end_ms:
        if frame := one.poll(now_ms & TICKS_MASK):
            sent.append(CODEC.open(frame))
    return sent


def kinds(messages):
    return [message.kind for message in messages if message.kind != frames.BEACON]


def beacon(slot, phase, sender=2):
    return CODEC.seal(frames.BEACON, 0, slot, phase, sender, struct.pack("<7H", 640, 0, 128, 0, 0, 0, 0))


def report(bid, slot=1, phase=100):
    return CODEC.seal(frames.REPORT, 0, slot, phase, 2, struct.pack("<7H", 640, 0, LOUD, bid, 128, 32768, 0))


def in_cluster(rival_bid):
    """A mote with half its energy that has heard the tag and one rival's report, just before the election."""
    one = mote()
    one.energy = 0x8000
    one.hear_tag(0, LOUD, 500)
    assert kinds(run(one, 500, 1400)) == [frames.REPORT]
    one.receive(report(rival_bid), LOUD, 1400)
    return one


def test_the_mote_with_most_energy_leads():
    one = in_cluster(0x7FFF)
    assert kinds(run(one, 1400, 1500)) == [frames.HANDOFF]
    [fix] = one.take()
    assert isinstance(fix, Fix)
    assert (fix.slot, fix.head, fix.readings) == (0, 1, 2)


def test_the_runner_up_steps_in_for_a_silent_head():
    one = in_cluster(0x8001)
    assert kinds(run(one, 1400, 1500)) == []
    assert kinds(run(one, 1500, 1600)) == [frames.HANDOFF]


def test_a_slave_that_hears_the_hand_off_does_not_lead():
    head, one = in_cluster(0), in_cluster(0x8001)
    [handoff] = (message for message in run(head, 1400, 1500) if message.kind == frames.HANDOFF)
    run(one, 1400, 1500)
    one.receive(CODEC.seal(frames.HANDOFF, 0, 1, 128, 2, handoff.body), LOUD, 1500)
    assert kinds(run(one, 1500, 3000)) == []
    assert one.tracks[0].handoff == handoff.body


def test_a_mote_that_has_heard_nobody_leads_last():
    one = mote()
    one.hear_tag(0, LOUD, 500)
    assert kinds(run(one, 500, 1890)) == [frames.REPORT]
    assert kinds(run(one, 1890, 2000)) == [frames.HANDOFF]


def test_after_two_heads_reports_go_out_thrice_and_count_once():
    one = in_cluster(0)
    run(one, 1400, 1600)
    one.receive(CODEC.seal(frames.HANDOFF, 0, 1, 153, 2, one.tracks[0].handoff), LOUD, 1600)
    one.hear_tag(0, LOUD, 1600)
    assert kinds(run(one, 1600, 2400)) == [frames.REPORT] * 3
    for phase in (99, 100):
        one.receive(report(0, slot=2, phase=phase), LOUD, 2400)
    assert one.tracks[0].report_count == 2


def by_air(one):
    one.receive(report(0), LOUD, 1400)


def as_a_gateway(one):
    one.set_gateway(True)
    by_air(one)
    one.set_gateway(False)


def from_a_clock_that_is_ahead(one):
    one.receive(report(0, phase=110), LOUD, 1400)


def already_opened(one):
    one.accept(CODEC.open(report(0)), LOUD, 1400)


def as_a_repeat(one):
    body = struct.pack("<7H", 2, 640, 0, LOUD, 128, 32768, 0)
    one.receive(CODEC.seal(frames.REPEAT, 0, 1, 100, 3, body), LOUD, 1400)


ARRIVALS = by_air, as_a_gateway, from_a_clock_that_is_ahead, already_opened, as_a_repeat


@pytest.mark.parametrize("second", ARRIVALS)
@pytest.mark.parametrize("first", ARRIVALS)
def test_two_copies_of_a_report_count_once_however_each_arrives(first, second):
    one = mote()
    one.hear_tag(0, LOUD, 500)
    run(one, 500, 1400)
    first(one)
    assert (one.tracks[0].report_count, one.counters.repeated) == (2, 0)
    second(one)
    assert (one.tracks[0].report_count, one.counters.repeated) == (2, 1)


def test_a_filter_with_relays_gets_both_the_repeat_and_the_report_to_choose_from():
    one = mote(filter="aqvf", tag_limit_q8=70 << 8, link_limit_q8=70 << 8)
    one.hear_tag(0, LOUD, 500)
    run(one, 500, 1400)
    for arrive in (as_a_repeat, by_air, by_air):
        arrive(one)
    assert (one.tracks[0].report_count, one.counters.repeated) == (3, 1)


def test_a_tag_that_has_gone_is_dropped():
    one = in_cluster(0)
    run(one, 1400, 11_500)
    assert one.tracks[0].handoff
    run(one, 11_500, 12_500)
    assert not one.tracks[0].handoff


def test_a_clock_that_is_ahead_is_adopted_and_one_behind_is_not():
    one = mote()
    one.receive(beacon(5000, 128), LOUD, 100)
    assert (one.clock.slot, one.clock.phase(100)) == (5000, 128)
    one.receive(beacon(5000, 64, sender=3), LOUD, 100)
    assert (one.clock.slot, one.clock.phase(100), one.links.count) == (5000, 128, 2)


def test_a_replay_is_refused_at_any_age():
    for age_ms in range(0, 5000, 37):
        one = mote()
        one.receive(beacon(0, 200), LOUD, 781)
        run(one, 781, 781 + age_ms)
        one.receive(beacon(0, 200), LOUD + 999, 781 + age_ms)
        assert one.counters.repeated + one.counters.stale == 1
        assert one.links.table[HEARD] == LOUD


def test_a_crowd_of_senders_is_bounded_and_makes_way_later():
    one = mote()
    for sender in range(2, 302):
        one.receive(beacon(0, 10, sender), LOUD, 40)
    assert one.counters.no_room == 300 - 192
    one.receive(beacon(1, 10, 999), LOUD, 1040)
    assert one.counters.no_room == 300 - 192


def test_the_radios_limit_on_frames_is_kept():
    one = mote(tags=4, frame_gap_ms=250)
    for tag in range(4):
        one.hear_tag(tag, LOUD, 500)
    phases = [message.phase for message in run(one, 500, 2000)]
    run(one, 2000, 2001)
    assert min(later - earlier for earlier, later in pairwise(phases)) >= 63
    assert one.counters.unsent > 0


@pytest.mark.parametrize(("ticks_ms", "slot"), [(TICKS_MASK - 4500, 1000), (0, frames.SLOT_MASK - 4)])
def test_ticks_and_the_counter_wrap_without_harm(ticks_ms, slot):
    def life(ticks_ms, slot):
        one = mote(now_ms=ticks_ms)
        one.clock.slot, sent = slot, []
        for step in range(10):
            now_ms = ticks_ms + 1000 * step
            sent += run(one, now_ms, now_ms + 400)
            one.hear_tag(0, LOUD, (now_ms + 400) & TICKS_MASK)
            for age in (0, 0, 1):
                one.receive(
                    report(0, (slot + step - age) & frames.SLOT_MASK), LOUD, (now_ms + 400) & TICKS_MASK
                )
            sent += run(one, now_ms + 400, now_ms + 1000)
        return [(since(m.slot, slot), m.phase, m.kind, m.body) for m in sent], one.counters.as_dict()

    sent, counters = life(ticks_ms, slot)
    assert (sent, counters) == life(0, 1000)
    assert (counters["led"], counters["repeated"], counters["stale"]) == (9, 9, 10)


def test_a_mote_that_reboots_alone_never_reuses_its_counter():
    one, saved, last_slot = mote(), None, 0
    for second in range(LEASE_SLOTS + 3000):
        for message in run(one, 1000 * second, 1000 * second + 1000):
            last_slot = message.slot
        if one.unsaved:
            saved = one.snapshot()
    assert run(mote(saved=saved), 0, 9000)[0].slot > last_slot > LEASE_SLOTS


def test_a_mote_that_reboots_in_company_leaves_the_networks_time_alone():
    one = mote(saved=mote().snapshot())
    one.receive(beacon(700, 0), LOUD, 1500)
    assert run(one, 1500, 9000)[0].slot in (700, 701)


def test_saved_state_is_checked():
    one = mote()
    one.place.x_q7 = 99
    saved = one.snapshot()
    assert mote(saved=saved).place.x_q7 == 99
    assert mote(saved=saved, x_q7=5).place.x_q7 == 5  # flashed with a new position
    for bad in (b"", saved[:-1], saved[:-4], saved + bytes(4), b"\x09" + saved[1:]):
        again = mote(saved=bad)
        assert (again.place.x_q7, again.counters.bad_state) == (0, 1)


def fuzz(name, seed, count):
    """Frames with the right key and any content, as from a mote gone mad. Returns the counters."""
    rng = random.Random(seed)
    one, now_ms = mote(filter=name, tags=2, tag_limit_q8=70 << 8, link_limit_q8=70 << 8), 0
    for _ in range(count):
        step_ms = rng.randrange(40)
        run(one, now_ms, now_ms + step_ms)
        now_ms += step_ms
        one.poll(now_ms)
        kind = rng.randrange(8)
        size = rng.choice(((12, 15, 14, 14, 15, 14, 15, 3)[kind],) * 5 + (rng.randrange(17),))
        body = bytes(rng.choice((0, 0, 1, 128, 255, rng.getrandbits(8))) for _ in range(size))
        slot = (one.clock.slot + rng.choice((0,) * 300 + (-1, 1, rng.getrandbits(29)))) & frames.SLOT_MASK
        frame = CODEC.seal(kind, rng.randrange(3), slot, one.clock.phase(now_ms), rng.randrange(60), body)
        one.receive(frame, rng.choice((None, 0, 1 << 24, rng.getrandbits(15))), now_ms)
        if rng.random() < 0.05:
            one.hear_tag(rng.randrange(3), rng.choice((-5, 0, 1 << 24, rng.getrandbits(15))), now_ms)
        if rng.random() < 0.003:
            one.set_gateway(rng.random() < 0.5)
            one.take()
    return one.counters


@pytest.mark.parametrize("name", ["slat", *sorted(set(MODULES) - {"slat", "qvf-r", "bvf"})])
def test_no_authentic_frame_upsets_a_mote(name):
    counters = fuzz(name, seed=1, count=3000)
    assert counters.malformed > 100
    assert counters.sent > 30


def test_nor_overflows_its_kernels():
    with checked() as calls:
        fuzz("slat", seed=2, count=2000)
    assert calls["slatcore.protocol.election.rank"] > 0
