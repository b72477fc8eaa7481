"""What users stored with release 0.1.0 opens whole, and its boards still work with the monitor."""

import json
import shutil
from collections import Counter
from pathlib import Path

import pytest
from click.testing import CliRunner

import slatnet
from slatcore.protocol.frames import Codec
from slatcore.settings import Settings
from slatmote.board.storage import Storage
from slatmote.node.mote import Mote
from slatnet._boards import gateway, network_file
from slatnet._cli import main
from slatnet._files.input.recording import Recording
from slatnet._model.records import Estimate, MoteState, Node, Reading
from slatnet._model.settings_files import load_options, load_scenario
from support.playback import Playback
from support.recordings import rows

STORED = Path(__file__).with_name("0.1.0")
RECORDING = [STORED / "recording" / f"{name}.csv" for name in ("nodes", "log", "truth")]
CONFIG = json.loads((STORED / "board/mote.json").read_text())
KEY = "fb3814d355ceb83a8d3fa91fe8d337e8"
FLASHED = [
    Node("north west", 1, 11, None, 2),
    Node("north east", 10, 10, None, 0.3),
    Node("middle", 5, 4, None, 0.3),
    Node("south west", 0, 0, None, 0.3),
    Node("south east", 10, 0, None, 0.3),
]


def test_every_row_of_the_recording_is_read():
    with Recording(*RECORDING) as recording:
        slots = list(recording.slots(1.0))
    assert [node[:5] for node in recording.nodes] == [
        (row["id"], *(float(row[name]) for name in ("x", "y", "z", "sigma"))) for row in rows(RECORDING[0])
    ]
    assert sorted(reading[:4] for slot in slots for reading in slot.readings) == sorted(
        (float(row["time"]), row["receiver"], row["sender"], float(row["rssi"])) for row in rows(RECORDING[1])
    )
    assert sorted(truth[:4] for slot in slots for truth in slot.truths) == sorted(
        (float(row["time"]), row["id"], float(row["x"]), float(row["y"])) for row in rows(RECORDING[2])
    )
    assert (len(recording.nodes), slots[-1].end_s, recording.tags) == (6, 36, ["tag"])


def test_the_scenario_gives_the_recording_that_it_gave(tmp_path):
    scenario = load_scenario(STORED / "scenario.toml")
    assert (scenario.gateway, scenario.air.link_jitter_db) == ("corner", 1)
    assert (scenario.radio.tag_p0_dbm, scenario.told().radio.tag_p0_dbm) == (-55, None)
    slatnet.emulate(STORED / "scenario.toml", seed=3, out=tmp_path)
    for path in RECORDING:
        assert (tmp_path / "recording" / path.name).read_bytes() == path.read_bytes()


@pytest.mark.parametrize(
    ("name", "height_m", "radio", "released_error_m"),
    [
        (
            "calibration.toml",
            None,
            {"p0_dbm": -48.82, "tag_p0_dbm": -55.56, "exponent": 1.76, "sigma_db": 2.07, "correlation": 0}
            | {"offsets_db": {"m1": -0.31, "m2": -3.15, "m3": 0.09, "m4": -0.8, "m5": 3.52, "m6": 0.66}}
            | {"offset_sd_db": 2.47},
            0.80,
        ),
        (
            "recording/radio.toml",
            1.3,
            {"p0_dbm": -48, "tag_p0_dbm": None, "exponent": 1.8, "sigma_db": 2, "correlation": 0.3}
            | {"offset_sd_db": 2.5, "tag_floor_dbm": -100, "link_floor_dbm": -100},
            1.08,
        ),
    ],
    ids=["calibrate", "emulate"],
)
def test_a_radio_file_keeps_its_values_and_replays(name, height_m, radio, released_error_m):
    options = load_options(STORED / name)
    assert (options.tag_height_m, options.radio.model_dump(include=set(radio))) == (height_m, radio)
    summary = slatnet.replay(*RECORDING, radio=STORED / name)
    assert (summary["estimates"], summary["skipped_rows"]) == (16, 0)
    assert summary["track_error_m"] < 1.5 * released_error_m  # sixteen slots say no more than that


def test_the_network_keeps_its_key_its_numbers_and_its_tags(tmp_path):
    home = shutil.copytree(STORED / "networks", tmp_path / "networks")
    for _ in ("as the release stored it", "as this version stores it again"):
        with network_file.editing(home, None, FLASHED[::-1]) as (path, net):
            net.enrol(FLASHED[::-1])
        assert (path.name, net.key, net.origin_m, net.motes) == ("network-1.json", KEY, (5, 5), FLASHED)
        assert (net.tag_names(), net.flashed) == (["cat"], {"north west": "06b0f14da68d"})
        assert [pattern.hex() for pattern in net.patterns()] == CONFIG["patterns"]
        assert net.stamp() == CONFIG["network"]


def sweep(folder, *arguments):
    command = ["sweep", "scenario.toml", "--vary=loss=0,0.2", "--jobs=1", "--json", f"--out={folder}"]
    result = CliRunner(env={"SLATNET_JIT": "0"}).invoke(main, [*command, *arguments])
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout), result.stderr


def test_a_resumed_sweep_repeats_no_run_and_says_whose_they_are(tmp_path, monkeypatch):
    monkeypatch.chdir(STORED)
    shutil.copy(STORED / "sweep/journal.jsonl", tmp_path)
    summary, remarks = sweep(tmp_path, "--seeds=2")
    assert (summary["runs"], summary["new_runs"]) == (4, 0)
    assert "4 of these runs were done by slatnet 0.1.0" in remarks
    for name in ("runs.csv", "journal.jsonl"):
        assert (tmp_path / name).read_bytes() == (STORED / "sweep" / name).read_bytes()

    summary, remarks = sweep(tmp_path, "--seeds=1", "--set=air.shadowing=0.3")  # a key that it did not have
    assert (summary["new_runs"], remarks) == (2, "")


def test_a_mote_resumes_from_its_settings_and_saved_state():
    saved = Storage(CONFIG["network"], f"{STORED / 'board'}/").load()
    assert saved[:2] == b"\xff\xff"  # the battery
    mote = Mote(Settings(CONFIG["settings"]), 0, saved[2:])
    place = mote.place
    assert (mote.counters.bad_state, mote.clock.slot) == (0, 66)
    assert (place.x_q7, place.y_q7, place.prior_x_q7, place.prior_y_q7) == (-597, 650, -512, 768)
    assert (place.var_x_q14, place.cov_xy_q14, place.var_y_q14) == (31312, 5201, 29754)
    assert place.loss_q8 == 10299

    # Alone, it stays there: the springs of its links and of the tag came back too.
    sent = [mote.poll(now_ms) for now_ms in range(0, 30_000, 50)]
    assert {Codec(bytes.fromhex(KEY)).open(frame).sender for frame in sent if frame} == {1}
    assert (place.x_q7, place.y_q7) == pytest.approx((-597, 650), abs=13)


def test_a_gateway_is_understood(monkeypatch):
    port = Playback((STORED / "board/serial.txt").read_bytes())
    monkeypatch.setattr(gateway, "open_port", lambda name: port)
    with gateway.Gateway("played back") as board:
        records = []
        while port.in_waiting:
            records += board.read(0)
    assert board.outdated
    assert (board.nodes, board.tags, board.slot_s, board.malformed) == (FLASHED, ["cat"], 1, 0)
    assert (board.slot, board.health["heap_free_bytes"], board.health["repeated"]) == (88, 166272, 426)
    assert Counter(map(type, records)) == {Reading: 38, Estimate: 8, MoteState: 5}
    assert records[1] == Reading(79.5, "south east", "cat", -59)
    assert records[3] == Estimate(
        80, "cat", 2.1171875, 5.078125, 22525 / 16384, 439 / 16384, 23324 / 16384, "north west", 5
    )
    assert records[9] == MoteState("north west", 0.328125, 10.0703125, 1.875, 5083 / 16384, 1.75, 1, 0)
