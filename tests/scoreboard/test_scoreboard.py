"""The scoreboard on recordings that are small enough to score by hand."""

import gzip
import json

import numpy as np
import pytest
from click.testing import CliRunner
from scoreboard.command import main
from scoreboard.scoring import score
from scoreboard.series import read_series
from scoreboard.sites import find_sites

import slatnet
from scoreboard import methods, scenes
from support.recordings import Walk, save

NODES = "id,x,y,z,floor\na,0,0,1,down\nb,11,0,1,down\nc,0,8,4,up\n"
LOG = "time,receiver,sender,rssi\n10,a,t,-50\n10,b,t,-60\n14,b,t,-60\n15,c,t,-55\n"
TRUTH = "time,id,x,y,floor\n10.2,t,1,2,down\n10.8,t,1,4,down\n12.5,t,99,99,up\n14.5,t,1,0,down\n"
ROOMS = "time,id,room\n10.5,t,hall\n14.5,t,den\n15.5,t,loft\n"
ZONES = """zone = [
    {name = "hall", floor = "down", points = [[0.5, -1], [5, 8]]},
    {name = "den", floor = "down", points = [[5, -1], [12, 8]]},
    {name = "loft", floor = "up", points = [[5, 5], [12, 8]]},
]"""


def home(folder, zones=ZONES, **changes):
    files = {"nodes": NODES, "log": LOG, "truth": TRUTH, "rooms": ROOMS} | changes
    save(folder, **{name: text for name, text in files.items() if text is not None})
    if zones:
        (folder / "zones.toml").write_text(zones)
    return folder


def series_of(folder):
    [site] = find_sites(folder)
    [series] = read_series(*site.recordings.values())
    return series


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def board(*arguments):
    result = run(*arguments, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def test_the_plain_methods_remember_five_slots(tmp_path):
    series = series_of(home(tmp_path))
    assert series.slots.tolist() == [0, 4, 5]
    assert methods.strongest(series).positions_m.tolist() == [[0, 0], [0, 0], [0, 8]]
    share = 1 / (1 + 10**0.5)  # b's, beside c
    centroid = methods.centroid(series)
    assert centroid.positions_m == pytest.approx(np.array([(1, 0), (1, 0), (11 * share, 8 - 8 * share)]))
    assert centroid.floors.tolist() == [0, 0, 1]


def test_only_slots_with_a_reading_and_a_truth_are_scored(tmp_path):
    series = series_of(home(tmp_path))
    assert score(series, methods.centroid(series)) == pytest.approx(
        {"error_m": 1.5, "worst_m": 1.5, "floor": 1, "room": 2 / 3}
        | {"floor_changes": 100 / 3, "true_floor_changes": 100 / 3}
    )


def test_a_slot_with_no_estimate_keeps_the_last(tmp_path):
    series = series_of(home(tmp_path))
    kinds = [(name, "U4" if name in ("id", "head", "floor") else float) for name in slatnet.Estimate._fields]
    rows = [(11, "t", 1, 3, 1, 0, 1, "a", "down"), (15, "u", 9, 9, 1, 0, 1, "a", "up")]
    track = methods.replayed(series, np.array([*rows, (16, "t", 6, 6, 1, 0, 1, "c", "up")], kinds))
    assert (track.positions_m.tolist(), track.floors.tolist()) == ([[1, 3], [1, 3], [6, 6]], [0, 0, 1])
    assert score(series, track)["inside"] == 0.5  # 3 m is past 2.45 deviations


def test_a_users_walk_gets_the_figures_of_replay_with_the_same_settings(tmp_path):
    files = Walk(seconds=40).save(tmp_path / "my walk", start_s=1.7e9)
    settings = ["radio.tag_p0_dbm=-45", "slot_s=2"]
    summary = slatnet.replay(**files, settings=settings, smooth=True)
    found = board(tmp_path / "my walk", "--only=sites", "--smooth", *(f"--set={each}" for each in settings))
    scores = found["sites"]["my walk"]
    assert scores["slat"]["error_m"] == pytest.approx(summary["track_error_m"], abs=1e-3)
    assert scores["slat"]["inside"] == pytest.approx(summary["track_coverage95"], abs=1e-3)
    assert found["geometric_mean"] == pytest.approx(scores["slat"]["error_m"] / scores["centroid"]["error_m"])


def test_a_site_has_the_same_motes_and_first_word(tmp_path):
    for name in ("shed-a-1", "shed-a-2", "edge-shed-a", "yard", "loft-1"):
        home(tmp_path / name)
    for name in ("shed-b-1", "shed-b-2", "loft-2"):
        home(tmp_path / name, nodes=NODES.replace("11", "12"))
    (tmp_path / "notes").mkdir()
    (tmp_path / "yard/log.csv").unlink()
    (tmp_path / "yard/log.csv.gz").write_bytes(gzip.compress(LOG.encode()))
    assert {site.name: len(site.recordings) for site in find_sites(tmp_path)} == (
        {"loft-1": 1, "loft-2": 1, "shed-a": 3, "shed-b": 2, "yard": 1}
    )


def test_a_site_is_the_mean_of_its_recordings_and_each_is_calibrated_on_the_others(tmp_path):
    walks = [Walk(seconds=60, seed=seed).save(tmp_path / f"barn-{seed}") for seed in (1, 2)]
    Walk(seconds=5).save(tmp_path / "alone")
    errors_m = [
        slatnet.replay(**walk, radio=slatnet.calibrate(**other))["track_error_m"]
        for walk, other in zip(walks, walks[::-1], strict=True)
    ]
    found = board(tmp_path, "--calibrated")
    assert (list(found["sites"]), found["scenes"]) == (["barn"], {})
    ours = found["sites"]["barn"]["slat"]
    assert (ours["error_m"], ours["worst_m"]) == pytest.approx((np.mean(errors_m), max(errors_m)), abs=1e-3)
    assert "alone: left out: its site has no other recording with a truth.csv" in found["notes"]


def test_mistyped_motes_cost_every_method_and_two_processes_agree_with_one(tmp_path):
    Walk(seconds=30).save(tmp_path / "barn")
    exact = board(tmp_path, "--only=barn")["sites"]["barn"]
    arguments = tmp_path, "--only=barn", "--typed=5", "--seeds=2"
    found = board(*arguments)
    typed = found["sites"]["barn"]
    assert all(typed[method]["error_m"] > exact[method]["error_m"] for method in exact)
    assert 4 < typed["slat"]["typed_map_m"] < 9
    assert board(*arguments, "--jobs=2") == found


def test_the_table_has_the_columns_that_the_truth_allows(tmp_path):
    lines = run(home(tmp_path / "home", truth=None), "--only=home").stdout.splitlines()
    assert lines[0] == "|  | right floor, % | floor changes (true) | right room, % |"
    assert lines[2].startswith("| home | 100 / 100 / ")


@pytest.mark.parametrize(
    ("changes", "arguments", "message"),
    [
        ({"log": None}, [], "no nodes.csv and log.csv are in this folder"),
        ({"nodes": None}, [], "there is a log, but no nodes.csv"),
        ({"nodes": "id,x,y\na,0,north\n"}, [], "nodes.csv, line 2"),
        ({"zones": None}, [], "rooms.csv needs a zones.toml"),
        ({"zones": ZONES.replace('"up"', '"attic"')}, [], "no mote is on the floor 'attic'"),
        ({"truth": TRUTH.replace("up", "attic")}, [], "truth.csv: no mote is on the floor 'attic'"),
        ({"rooms": ROOMS.replace("den", "dem")}, [], "rooms.csv, line 3: no zone is called 'dem'"),
        ({"rooms": ROOMS.replace(",t,", ",u,")}, [], "none of its ids is a tag"),
        ({"rooms": "time,id,room\n10.5,t,hall\nsoon,t,den\n"}, [], "rooms.csv, line 3: time"),
        ({"rooms": "a,b\n1,2\n"}, [], "rooms.csv"),
        ({"rooms": None, "truth": None}, [], "there is nothing to score"),
        ({}, ["--only=hmoe"], "no site, recording or scene is called hmoe"),
        ({}, ["--set=radio.sigma=2"], "radio.sigma"),
        ({}, ["--calibrated", "--typed=1"], "does not go with --typed"),
        ({}, ["--keep"], "--keep takes the folder"),
    ],
)
def test_bad_input_is_named(tmp_path, changes, arguments, message):
    result = run(home(tmp_path, **changes), "--only=sites", *arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_the_drawer_differs_from_the_open_by_its_loss_alone():
    drawer, in_the_open = scenes.drawer(3), scenes.in_the_open(3)
    stopped = drawer.log["time"] >= drawer.truth["time"][0] - 0.5
    assert (in_the_open.log["rssi"] - drawer.log["rssi"] == 10 * stopped).all()
    assert len(set(drawer.truth["x"])) == 1
    assert scenes.drawer(4).truth["x"][0] != drawer.truth["x"][0]


def test_the_shelf_has_the_fading_and_the_losses_that_it_states():
    log = scenes.shelf(1).log
    assert len(log["rssi"]) / (6 * scenes.SHELF_SLOTS) == pytest.approx(0.8, abs=0.01)
    grid_dbm = np.full((scenes.SHELF_SLOTS, 6), np.nan)
    grid_dbm[log["time"].astype(int), np.unique(log["receiver"], return_inverse=True)[1]] = log["rssi"]
    noise_db = grid_dbm - np.nanmean(grid_dbm, axis=0)
    assert np.nanmean(noise_db[30:] * noise_db[:-30]) == pytest.approx(2**2 / np.e, rel=0.2)
    short = scenes.shelf(1, 100).log["rssi"]
    assert (short == log["rssi"][: len(short)]).all()
