"""`make bench-board`'s instrument, and the mote as it runs there."""

import shutil

import pytest

from slatcore.protocol import frames
from slatmote.board import adverts
from slatnet._bench.board import __main__ as command
from slatnet._bench.board import trace, traffic
from slatnet._bench.board.slots import Slots
from slatnet._bench.board.traffic import Advert
from slatnet._boards.virtual32 import HEAP_KB
from slatnet._model.errors import DeviceError
from support.boards import needs_virtual32

pytestmark = needs_virtual32

LOOP = """
import time, trace
@micropython.asm_thumb
def spin(r0):
    label(again)
    sub(r0, 1)
    bne(again)
trace.note(0, 0)
spin(1_000_000)
trace.note(0, 0)
time.sleep_ms(100)
trace.note(0, 0)
"""

# Added to the bench's probe: the mote's and the driver's counts, at each turn of the loop.
COUNTS = """
def step(self, step=App.step):
    step(self)
    trace.note(1 << 20 | self.mote.counters.forged, self.radio.tally[2])
App.step = step
"""

STALL = """
import time
def step(self, step=App.step):
    step(self)
    if self.mote.clock.slot == 4:
        time.sleep(1)
App.step = step
"""

# A scan with no room for its reports. Writing the file from inside its interrupt would hang.
STARVED = """
from slatmote.board.radios.ubluepy import Driver
radio, hog = Driver([], 1), bytearray(130_000)
try:
    radio._scan(4000)
finally:
    hog = None
    open("error.txt", "w").close()
"""


@pytest.fixture(scope="module")
def house():
    return traffic.record("house", 12)


@pytest.fixture(scope="module")
def flashed(house, tmp_path_factory):
    folder = tmp_path_factory.mktemp("board")
    trace.install(folder, house.settings)
    return folder


@pytest.fixture
def folder(flashed, tmp_path):
    return shutil.copytree(flashed, tmp_path / "board")


def test_every_instruction_is_counted_and_takes_25_ns_whether_or_not_it_is_sampled(tmp_path):
    trace.write(tmp_path, {"main.py": LOOP.encode()})
    for sample_instructions in (0, 20_011):
        start, spun, slept = trace.run(tmp_path, [], 2000, sample_instructions).of(trace.NOTE)
        assert spun["instructions"] - start["instructions"] == pytest.approx(2e6, rel=0.005)
        assert spun["time_us"] - start["time_us"] == pytest.approx(50_000, rel=0.005)
        assert slept["time_us"] - spun["time_us"] == pytest.approx(100_000, abs=1000)
        assert 5000 < slept["instructions"] - spun["instructions"] < 30_000  # it wakes each millisecond


@pytest.mark.parametrize(("foreign_hz", "instructions", "deaf_share"), [(0, 4e6, 0.12), (200, 7e6, 0.2)])
def test_a_head_in_a_house_keeps_within_its_budget(house, foreign_hz, instructions, deaf_share):
    figures = command.measure(house, foreign_hz)
    assert figures["slots_as_head"] >= 6 and figures["adverts"] > 25 + 0.8 * foreign_hz
    assert figures["instructions"] < instructions
    assert figures["instructions"] / 40e6 < figures["deaf_share"] < deaf_share
    assert figures["reports_had_share"] >= 0.95 and figures["heap"]["collections_in_interrupt"] == 0
    assert figures["survey"]["overruns"] == 0 and figures["heap"]["least_free_bytes"] > 1024 * HEAP_KB / 4
    assert figures["by_part"]["the port's scanner"] == pytest.approx(figures["scanner_instructions"], rel=0.2)
    assert "the port's scanner" in command.describe("house", figures)


def test_it_knows_a_padded_beacon_refuses_forgeries_and_outlives_a_report_as_its_scan_stops(house, folder):
    codec, heard = frames.Codec(b"another key"), []
    for advert in house.adverts:
        heard.append(advert._replace(data=advert.data + b"\0") if advert.data[0] == 2 else advert)
    for slot in range(20, 40):
        forged = adverts.wrap(codec.seal(frames.HANDOFF, 0, slot + 9, 0, 77, bytes(slot % 15 + 1)))
        heard.append(Advert(slot * 10**6 + 900_000, -60, bytes(6), forged))
    heard += [Advert(slot * 10**6 + 500_000, -60, bytes(6), b"", late=True) for slot in (5, 9, 13)]
    trace.write(folder, {"boot.py": (trace.PROBE + COUNTS).encode()})
    run = trace.join(folder, heard, house.slots)
    last = run.of(trace.NOTE)[-1]
    assert 15 <= last["a"] & 0xFF <= 20 and last["b"] == 3  # forged, and scans that were lost
    assert Slots(run, house).head.sum() >= 6


def test_as_bytecode_it_still_leads_and_resets_at_once_after_such_a_report(house, tmp_path):
    trace.install(tmp_path, house.settings, native=False)
    again = shutil.copytree(tmp_path, tmp_path.with_name("again"))
    assert Slots(trace.join(tmp_path, house.adverts, house.slots), house).head.sum() >= 6
    with pytest.raises(DeviceError, match=r"starts\s+the board reset"):
        trace.join(again, [Advert(2 * 10**6, -60, bytes(6), b"", late=True)], 4)


def test_a_scan_that_runs_out_of_memory_resets_the_board_and_does_not_hang_it(folder):
    trace.write(folder, {"boot.py": b"", "main.py": STARVED.encode()})
    with pytest.raises(DeviceError, match="the board reset"):
        trace.run(folder, traffic.strangers(500, 5), 5000)


def test_a_slot_that_ends_with_a_frame_unmade_is_an_overrun(house, folder):
    trace.write(folder, {"boot.py": (trace.PROBE + STALL).encode()})
    assert Slots(trace.join(folder, house.adverts, house.slots), house).figures()["survey"]["overruns"] == 1
