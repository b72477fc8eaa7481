"""The serial source against a scripted gateway: what a real one does too seldom to wait for."""

import threading
from itertools import islice

import pytest

from slatnet._model.errors import DeviceError
from slatnet._model.records import Estimate, MoteState, Node, Reading
from slatnet._model.schema import Options
from slatnet._monitor import gateway_source
from support.monitor import NODES
from support.programs import until


class Script:
    """Stands in for Gateway. Each step is the host's time, the gateway's slot and what it says."""

    options, outdated = Options(), False
    tags, slot_s, status_slots, malformed, pages = ("keys",), 1.0, 20, 0, 0

    def __init__(self, monkeypatch, steps):
        self.nodes, self.health, self.now_s, self.steps = NODES, {}, 1000.0, iter(steps)
        monkeypatch.setattr(gateway_source, "Gateway", lambda name: self)
        monkeypatch.setattr(gateway_source, "steady_clock", lambda: lambda: self.now_s)
        monkeypatch.setattr(gateway_source, "BEAT_S", 0.01)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        pass

    def read(self, timeout_s):
        step = next(self.steps, None)
        if step is None:
            raise DeviceError("unplugged")
        self.now_s, self.slot, records = step
        return records


def fix(time_s, head="a"):
    return Estimate(time_s, "keys", 1, 2, 1, 0, 1, head, 4)


def test_the_track_is_in_unix_time_with_one_row_a_slot_across_a_jump_of_the_networks_clock(monkeypatch):
    stranger = [MoteState("mote 9", 0, 0, 1, 0, 1), Reading(51.5, "mote 9", "keys", -60)]
    Script(
        monkeypatch,
        [
            (1000.5, 50, [Reading(49.5, "b", "keys", -60), fix(50), fix(50, head="c")]),
            (1001.5, 51, [fix(51)]),
            (1002.5, 52, [*stranger, fix(52, head="mote 9")]),
            (1003.5, 9000, [fix(53), fix(9000)]),
        ],
    )
    source = gateway_source.Port("COM3")
    updates = list(islice(source.updates(threading.Event()), 4))
    assert [each.time_s for update in updates for each in update.slot.estimates] == [1000, 1001, 1002, 1003]
    assert [each for update in updates for each in update.slot.readings] == [Reading(999.5, "b", "keys", -60)]
    assert (updates[0].heard, updates[2].heard, updates[2].motes) == ({"a", "b", "c"}, set(), [])
    assert "flash it again" in updates[2].hints[0]
    assert source.counters()["late_or_repeated"] == 2


@pytest.mark.parametrize(("wanted", "pages", "told"), [(True, 0, True), (True, 1, False), (False, 0, False)])
def test_motes_that_do_not_answer_a_request_for_readings_are_pointed_out(monkeypatch, wanted, pages, told):
    script = Script(monkeypatch, [(1000.5, 50, [fix(50)]), (1060.5, 110, [fix(110)])])
    source = gateway_source.Port("COM3")
    source.wants_readings, script.pages = lambda: wanted, pages
    first, second = islice(source.updates(threading.Event()), 2)
    assert script.collecting == wanted
    assert (bool(first.hints), bool(second.hints)) == (False, told)


@pytest.mark.parametrize(
    ("outdated", "dropped", "hint"),
    [
        (False, 9, "Never heard: 'c', 'd'. If an earlier release flashed them, flash them again."),
        (
            True,
            9,
            "Motes of an earlier release cannot hear newer ones:"
            " if 'c', 'd' are newer, flash 'a', 'b' again.",
        ),
        (False, 0, None),  # no frame was refused, so they are just off
    ],
)
def test_in_a_network_of_two_versions_the_old_motes_are_named(monkeypatch, outdated, dropped, hint):
    states = [MoteState(name, 0, 0, 1, 0, 1, dropped=dropped) for name in "ab"]
    script = Script(monkeypatch, [(1000.5, 50, [*states, fix(50)]), (1100.5, 150, [fix(150)])])
    script.outdated = outdated
    first, later = islice(gateway_source.Port("COM3").updates(threading.Event()), 2)
    assert (first.hints, later.hints) == ([], [hint] if hint else [])


def test_a_gateway_of_another_network_is_refused(monkeypatch):
    script = Script(monkeypatch, [])
    source = gateway_source.Port("COM3")
    script.nodes = [Node("elsewhere", 0, 0)]
    troubles = (update.trouble for update in source.updates(threading.Event()))
    assert "unplugged" in next(troubles)
    until(lambda: "another network" in next(troubles), "the refusal")


@pytest.mark.parametrize("drift", [-1e-3, 1e-3])
def test_a_drifting_clock_is_followed_without_a_step(drift):
    timeline, before_s = gateway_source.Timeline(1.0), 999.0
    for slot in range(20_000):
        now_s = 1000.5 + slot * (1 + drift)
        timeline.follow(slot, now_s)
        time_s = timeline.unix_s(slot)
        assert abs(time_s - before_s - 1) < 0.02
        assert abs(now_s - time_s) < 1.6
        before_s = time_s
