"""What users stored with release 0.2.0 opens whole, and its boards still work with the monitor."""

import json
import shutil
import struct
import tomllib
from collections import Counter
from pathlib import Path

import pytest
from click.testing import CliRunner

import slatnet
from slatcore.protocol import frames
from slatcore.settings import RANGE_ZERO_Q7, Settings
from slatmote.board.storage import Storage
from slatmote.node.delivery import Fix
from slatmote.node.mote import Mote
from slatnet._boards import gateway, network_file
from slatnet._cli import main
from slatnet._files.input.nodes import read_nodes
from slatnet._files.input.recording import Recording
from slatnet._model.records import Estimate, MoteState, Node, Reading
from slatnet._model.settings_files import load_options, load_scenario
from support.playback import Playback
from support.recordings import rows

STORED = Path(__file__).with_name("0.2.0")
CONFIG = json.loads((STORED / "board/mote.json").read_text())
FLASHED = [
    Node("north west", 1, 11, None, 2),
    Node("north east", 10, 10, None, 0.3),
    Node("middle", 5, 4, None, 0.3),
    Node("south west", 0, 0, None, 0.3),
    Node("south east", 10, 0, None, 0.3),
]
OFFSET_AT = 1 + 4 * 17  # in a saved record of that release: the first of the filter's own words


def files(name):
    return [STORED / name / f"{part}.csv" for part in ("nodes", "log", "truth")]


def holds(whole, part):
    """Whether a table has every value of another. It may have more keys."""
    if isinstance(part, dict):
        return all(key in whole and holds(whole[key], value) for key, value in part.items())
    if isinstance(part, list):
        return len(whole) == len(part) and all(map(holds, whole, part))
    return whole == part


@pytest.mark.parametrize(("name", "floors"), [("recording", {None}), ("floors", {"ground", "first"})])
def test_every_row_of_a_recording_is_read(name, floors):
    nodes, log, truth = files(name)
    with Recording(nodes, log, truth) as recording:
        slots = list(recording.slots(1.0))
    assert [node[:6] for node in recording.nodes] == [
        (row["id"], *(float(row[key]) for key in ("x", "y", "z", "sigma")), row.get("floor"))
        for row in rows(nodes)
    ]
    assert sorted(reading[:4] for slot in slots for reading in slot.readings) == sorted(
        (float(row["time"]), row["receiver"], row["sender"], float(row["rssi"])) for row in rows(log)
    )
    truths = [each for slot in slots for each in slot.truths]
    assert sorted(each[:5] for each in truths) == sorted(
        (float(row["time"]), row["id"], float(row["x"]), float(row["y"]), row.get("floor"))
        for row in rows(truth)
    )
    assert {each.floor for each in truths if each.id == "tag"} == floors


@pytest.mark.parametrize("name", ["scenario.toml", "floors.toml", "ranges.toml"])
def test_a_scenario_keeps_its_values(name):
    assert holds(
        load_scenario(STORED / name).model_dump(),
        {key: value for key, value in tomllib.loads((STORED / name).read_text()).items() if key != "outline"},
    )


@pytest.mark.parametrize(("name", "recording"), [("scenario.toml", "recording"), ("floors.toml", "floors")])
def test_a_scenario_gives_the_recording_that_it_gave(name, recording, tmp_path):
    slatnet.emulate(STORED / name, seed=3, out=tmp_path)
    for path in files(recording):
        assert (tmp_path / "recording" / path.name).read_bytes() == path.read_bytes()


@pytest.mark.parametrize(
    "name", ["calibration.toml", "recording/radio.toml", "floors/radio.toml", "monitor/recording/radio.toml"]
)
def test_a_radio_file_keeps_its_values(name):
    written = tomllib.loads((STORED / name).read_text())
    written.pop("fit", None)  # which is for people
    assert holds(load_options(STORED / name).model_dump(), written)


def test_the_map_is_used():
    radio = STORED / "calibration.toml"
    assert list(load_options(radio).map.motes) == ["m1", "m2", "m3", "m4"]
    mapped = slatnet.replay(*files("recording"), radio=radio)
    assert (mapped["estimates"], mapped["skipped_rows"]) == (160, 0)
    assert mapped["track_error_m"] < 1.25 * 1.05  # the release's own
    unmapped = slatnet.replay(*files("recording"), radio=radio, settings=["map=none"])
    assert mapped["track_error_m"] < 0.9 * unmapped["track_error_m"]


def test_the_recording_with_floors_replays():
    summary = slatnet.replay(*files("floors"), radio=STORED / "floors/radio.toml")
    assert (summary["estimates"], summary["skipped_rows"]) == (60, 0)
    assert summary["floor_share"] >= 0.8  # the release had 0.95
    assert summary["track_error_m"] < 3  # the release had 10.8


def test_the_network_keeps_its_key_its_numbers_and_its_tags(tmp_path):
    home = shutil.copytree(STORED / "networks", tmp_path / "networks")
    for _ in ("as the release stored it", "as this version stores it again"):
        with network_file.editing(home, None, FLASHED[::-1]) as (path, net):
            net.enrol(FLASHED[::-1])
        assert (path.name, net.origin_m, net.motes) == ("network-1.json", (5, 5), FLASHED)
        assert (net.tag_names(), net.flashed) == (["cat"], {"north west": "ba08d302ffd4"})
        assert [pattern.hex() for pattern in net.patterns()] == CONFIG["patterns"]
        assert (net.key, net.stamp()) == (CONFIG["settings"]["key"], CONFIG["network"])


def sweep(folder, *arguments):
    command = ["sweep", "--vary=loss=0,0.2", "--jobs=1", "--json", f"--out={folder}"]
    result = CliRunner(env={"SLATNET_JIT": "0"}).invoke(main, [*command, *map(str, arguments)])
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout), result.stderr


def test_a_resumed_sweep_repeats_no_run_and_says_whose_they_are(tmp_path, monkeypatch):
    monkeypatch.chdir(STORED)
    shutil.copy(STORED / "sweep/journal.jsonl", tmp_path)
    summary, remarks = sweep(tmp_path, "scenario.toml", "--seeds=2")
    assert (summary["runs"], summary["new_runs"]) == (4, 0)
    assert "4 of these runs were done by slatnet 0.2.0" in remarks
    assert "0.1.0" not in remarks
    for name in ("runs.csv", "journal.jsonl"):
        assert (tmp_path / name).read_bytes() == (STORED / "sweep" / name).read_bytes()


def test_a_sweep_that_both_releases_worked_on_names_each(tmp_path):
    first = STORED.with_name("0.1.0")
    older, newer = ((folder / "sweep/journal.jsonl").read_bytes() for folder in (first, STORED))
    (tmp_path / "journal.jsonl").write_bytes(older + b"".join(newer.splitlines(keepends=True)[1:4]))
    summary, remarks = sweep(tmp_path, first / "scenario.toml", STORED / "scenario.toml", "--seeds=2")
    assert (summary["runs"], summary["new_runs"]) == (8, 1)
    assert "4 of these runs were done by slatnet 0.1.0" in remarks
    assert "3 of these runs were done by slatnet 0.2.0" in remarks


def stored_mote(folder):
    """Its settings, and its saved record."""
    if folder == "motes/ranges":  # which no board is flashed for
        config = {"network": 0, "settings": json.loads((STORED / folder / "settings.json").read_text())}
    else:
        config = json.loads((STORED / folder / "mote.json").read_text())
    saved = Storage(config["network"], f"{STORED / folder}/").load()
    assert saved[:2] == b"\xff\xff"  # the battery
    return config["settings"], saved[2:]


def alone(settings, saved, reading=None):
    """The mote after 30 s in which it hears at most a tag, and the frames that it sent."""
    mote, sent = Mote(Settings(settings), 0, saved), []
    assert mote.counters.bad_state == 0
    for now_ms in range(0, 30_000, 50):
        if reading and now_ms % 1000 == 500:
            mote.hear_tag(0, reading, now_ms)
        sent.append(mote.poll(now_ms))
    return mote, [frames.Codec(bytes.fromhex(settings["key"])).open(frame) for frame in sent if frame]


def reports(settings, saved, reading):
    return [message.body for message in alone(settings, saved, reading)[1] if message.kind == frames.REPORT]


@pytest.mark.parametrize(
    ("folder", "slot", "position_q7", "covariance_q14"),
    [
        ("board", 66, (-575, 716), (47830, 11331, 42842)),
        ("motes/map", 180, (346, -346), (169, 0, 169)),
        ("motes/floors", 80, (452, 320), (1431, -27, 1429)),
        ("motes/ranges", 81, (0, -448), (1055, -206, 1096)),
    ],
)
def test_a_mote_resumes_from_its_settings_and_saved_state(folder, slot, position_q7, covariance_q14):
    settings, saved = stored_mote(folder)
    for _ in ("as the release stored it", "as this version stores it again"):
        mote = Mote(Settings(settings), 0, saved)
        place = mote.place
        assert (mote.counters.bad_state, mote.clock.slot, (place.x_q7, place.y_q7)) == (0, slot, position_q7)
        assert (place.var_x_q14, place.cov_xy_q14, place.var_y_q14) == covariance_q14

        # Alone, it stays there: what its links and the tag had told it came back too.
        later, sent = alone(settings, saved)
        assert {message.sender for message in sent} == {settings["number"]}
        assert (later.place.x_q7, later.place.y_q7) == pytest.approx(position_q7, abs=13)
        saved = mote.snapshot()


def test_a_mote_still_knows_the_offset_that_it_learned_from_a_tag():
    settings, saved = stored_mote("board")
    (offset_q12,) = struct.unpack_from("<i", saved, OFFSET_AT)
    assert offset_q12 / 4096 == pytest.approx(4, abs=0.5)
    without = saved[:OFFSET_AT] + bytes(4) + saved[OFFSET_AT + 4 :]
    known, unknown = (reports(settings, record, 60 << 8) for record in (saved, without))
    assert known[0] != unknown[0]
    assert reports(settings, Mote(Settings(settings), 0, saved).snapshot(), 60 << 8)[0] == known[0]


def test_an_anchor_still_knows_the_offset_of_its_ranges():
    settings, saved = stored_mote("motes/ranges")
    longer = saved[:OFFSET_AT] + struct.pack("<i", 128) + saved[OFFSET_AT + 4 :]  # by a metre
    as_saved, shifted = (reports(settings, record, RANGE_ZERO_Q7 + 640) for record in (saved, longer))
    assert as_saved[0] != shifted[0]


def test_a_mote_uses_its_part_of_the_map():
    settings, saved = stored_mote("motes/map")
    mapped, unmapped = (reports(each, saved, 65 << 8) for each in (settings, settings | {"shadow_map": None}))
    assert mapped and unmapped and mapped != unmapped


def test_a_mote_upstairs_puts_a_tag_beside_it_upstairs():
    mote, _ = alone(*stored_mote("motes/floors"), reading=55 << 8)
    assert [output.floor for output in mote.take() if isinstance(output, Fix)][-1] == 1


def test_a_gateway_is_understood(monkeypatch):
    port = Playback((STORED / "board/serial.txt").read_bytes())
    monkeypatch.setattr(gateway, "open_port", lambda name: port)
    with gateway.Gateway("played back") as board:
        board.collecting, records = True, []
        while port.in_waiting:
            records += board.read(0)
    assert board.outdated
    assert (board.nodes, board.tags, board.slot_s, board.malformed) == (FLASHED, ["cat"], 1, 0)
    assert (board.options.radio.tag_p0_dbm, board.options.radio.exponent) == (-40, 2)
    assert (board.slot, board.pages, board.health["repeated"]) == (94, 20, 530)
    assert Counter(map(type, records)) == {Reading: 198, Estimate: 14, MoteState: 5}
    assert Counter(each.sender == "cat" for each in records if isinstance(each, Reading))[True] == 179
    first = {type(each): each for each in reversed(records)}
    assert first[Reading] == Reading(83.5, "north west", "south east", -63.25)
    assert first[Estimate] == Estimate(
        80, "cat", 2.0859375, 4.7265625, 20988 / 16384, 686 / 16384, 23289 / 16384, "north west", 5
    )
    assert first[MoteState] == MoteState("north west", 0.4921875, 10.6015625, 3, 11160 / 16384, 2.5, 1, 0)


def test_the_monitors_folder_replays_to_its_own_track():
    folder = STORED / "monitor"
    nodes, log, radio = (folder / "recording" / name for name in ("nodes.csv", "log.csv", "radio.toml"))
    result = slatnet.replay(nodes, log, radio=radio)
    assert (read_nodes(nodes), result["skipped_rows"]) == (FLASHED, 0)
    assert result["tags"]["cat"]["readings"] == sum(row["sender"] == "cat" for row in rows(log))
    again = result.track[9]  # the last slot whose readings had all come in
    live = min(rows(folder / "track.csv"), key=lambda row: abs(float(row["time"]) - again["time"]))
    assert (again["x"], again["y"]) == pytest.approx((float(live["x"]), float(live["y"])), abs=2.5)
    assert [node[:3] for node in read_nodes(folder / "nodes.csv")] == [
        (row["id"], float(row["x"]), float(row["y"])) for row in rows(folder / "nodes.csv")
    ]


def test_the_monitors_folder_is_set_aside_whole_by_a_later_run(tmp_path):
    folder = shutil.copytree(STORED / "monitor", tmp_path / "out")
    slatnet.emulate(STORED / "floors.toml", out=folder)

    def contents(root):
        return {path.relative_to(root): path.read_bytes() for path in root.rglob("*") if path.is_file()}

    assert contents(folder / "earlier-1") == contents(STORED / "monitor")
    assert json.loads((folder / "summary.json").read_text())["slatnet"] == slatnet.__version__
