"""Several floors: the tag's is found and kept, the slabs are learned, and they do not bend the map."""

import random
from itertools import pairwise

import numpy as np
import pytest

import slatnet
from slatcore.protocol.track import ROW
from slatmote.node.mote import Mote
from slatnet._emulator.emulation import Emulation
from slatnet._emulator.replayer import Replayer
from slatnet._model.errors import InputError
from slatnet._model.records import Node, Reading
from slatnet._model.schema import Options
from slatnet._model.settings_files import load_scenario
from slatnet._model.storeys import Storeys
from slatnet._reference.slat.inputs import read_handoff
from support.checked import checked
from support.filter_group import FilterGroup, grid, losses
from support.recordings import rows, save


@pytest.fixture(scope="module")
def house(tmp_path_factory):
    out = tmp_path_factory.mktemp("townhouse")
    return out, slatnet.emulate("townhouse", settings={"tags": 3, "slots": 100}, out=out)


def changes(path):
    by_tag = {}
    for row in rows(path):
        by_tag.setdefault(row["id"], []).append(row["floor"])
    return sum(before != after for floors in by_tag.values() for before, after in pairwise(floors))


def test_tags_are_followed_up_the_stairs_without_flicker(house):
    out, summary = house
    assert summary["floor_share"] >= 0.92 and summary["estimate_share"] >= 0.97
    assert summary["track_error_m"] <= 1.5
    assert 3 <= changes(out / "track.csv") <= changes(out / "recording/truth.csv") + 1
    assert (out / "report.html").read_text().count("<h2>Track: ") == 3
    assert {row["floor"] for row in rows(out / "nodes.csv")} == {"ground", "first", "second"}


@pytest.mark.parametrize("heights", ["from one level", "left out"])
def test_its_recording_replays_with_nothing_set(house, heights, tmp_path):
    files = [house[0] / "recording" / f"{name}.csv" for name in ("nodes", "log", "truth")]
    if heights == "left out":
        lines = (
            f"{row['id']},{row['x']},{row['y']},0.3,{row['floor']}\n" for row in reversed(rows(files[0]))
        )
        files[0] = save(tmp_path, nodes="id,x,y,sigma,floor\n" + "".join(lines))["nodes"]
    summary = slatnet.replay(*files, out=tmp_path / "out")
    assert summary["floor_share"] >= 0.92 and summary["track_error_m"] <= 1.5
    assert ("'ground', 'first'" in " ".join(summary["notes"])) == (heights == "left out")


def slab_db_of(mote):
    return mote.filter._member.slab_q8 / 256


@pytest.mark.parametrize("slab_db", [5, 18])
def test_the_loss_through_a_slab_is_learned_and_survives_a_reboot(slab_db):
    run = Emulation(
        load_scenario("townhouse", [f"air.floor_db=[{slab_db},{slab_db}]", "tags=2", "slots=300"]), 1
    )
    for _ in run.slots():
        pass
    motes = run.network.motes
    assert np.mean([slab_db_of(mote) for mote in motes]) == pytest.approx(slab_db, abs=3)

    rebooted = [Mote(mote.settings, 0, mote.snapshot()) for mote in motes]
    assert list(map(slab_db_of, rebooted)) == list(map(slab_db_of, motes))


def test_a_calibrated_slab_outranks_the_one_that_was_saved():
    before, after = (FilterGroup([(0, 0)], params=params).filters[0] for params in ({}, {"slab_db": 6 << 8}))
    after.load(before.save())
    assert after._member.slab_q8 == 6 << 8


def test_a_weak_tag_is_not_put_on_a_floor_whose_motes_are_silent():
    """A lucky first packet puts it upstairs, and a slab would explain its weak readings below."""
    spots_m, rng = np.r_[grid(2, 6.0), grid(2, 6.0)], np.random.default_rng(1)
    each = {"z_q7": [-192] * 4 + [192] * 4}
    group = FilterGroup(spots_m, each, neighbours=True, floors_q3=[-12, 0, 12, 127])
    shadows_db, floors = rng.normal(0, 4, 8), []
    for slot in range(60):
        losses_db = losses(spots_m, np.array([2.0, 3.0]), rng, level_db=75) + shadows_db
        losses_db[4:] = np.nan
        losses_db[4] = 80 if slot == 0 else 99 if slot % 3 == 0 else np.nan
        group.step(losses_db)
        floors.append(read_handoff(group.handoff, group.filters[0].place).floor)
    assert floors[0] == 1 and set(floors[5:]) == {0}


def stacked(count=4):
    return [
        Node(f"{floor}-{n}", 6.0 * (n % 2), 5.0 * (n // 2), 3.0 * floor + 1, 1.0, str(floor))
        for floor in range(2)
        for n in range(count)
    ]


def test_links_through_a_floor_do_not_bend_the_map():
    nodes, maps = stacked(), []
    for slab_db in (0, 25):
        network = Replayer(nodes, Options(), [])
        links = [
            Reading(0, one.id, other.id, -55 - index % 5 - slab_db * (one.floor != other.floor))
            for one in nodes
            for index, other in enumerate(nodes)
        ]
        network.step(1, links)
        network.step(60, [])
        maps.append([(mote.x_m, mote.y_m) for mote in network.motes()])
    assert maps[0] == maps[1] != [(node.x_m, node.y_m) for node in nodes]


@pytest.mark.parametrize(
    ("names", "heights_m", "order"),
    [
        (["b", "a", "c"], [4, 7, 1], ["c", "b", "a"]),
        (["floor 10", "floor -1", "floor 2"], [None] * 3, ["floor -1", "floor 2", "floor 10"]),
        (["Attic", "Ground floor", "cellar"], [1, 1.2, 0.9], ["cellar", "Ground floor", "Attic"]),
        (["unten", "oben"], [None] * 2, ["unten", "oben"]),
    ],
)
def test_floors_are_ordered_by_height_or_else_by_name(names, heights_m, order):
    nodes = [Node(name, 0, 0, z_m, floor=name) for name, z_m in zip(names, heights_m, strict=True)]
    assert Storeys(nodes, None).names == order


def test_on_split_levels_each_mote_stays_in_its_own_floors_band():
    nodes = [
        Node(str(z_m), 0, 0, z_m, floor=floor)
        for floor, z_m in (("a", 0.3), ("a", 2.4), ("b", 1.7), ("b", 3.8))
    ]
    (_, top_q3, _, _), heights_q3 = Storeys(nodes, None).bands(nodes)
    assert max(heights_q3[:2]) <= top_q3 < min(heights_q3[2:])


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("a,0,0,1,up\nb,1,0,4,down\nc,2,0,1,\n", "line 4: 'c' has no floor"),
        ("".join(f"{n},{n},0,{3 * n},f{n}\n" for n in b"abcdefghi") + "a,0,0,291,f97\n", "9 floors"),
        ("a,0,0,100,down\nb,1,0,400,up\n", "300 m from first to last"),
    ],
)
def test_floors_that_cannot_be_are_refused(body, cause, tmp_path):
    files = save(tmp_path, nodes="id,x,y,z,floor\n" + body, log="time,receiver,sender,rssi\n0,a,tag,-60\n")
    with pytest.raises(InputError, match=cause):
        slatnet.replay(**files)


def test_no_report_or_hand_off_overflows_the_kernels():
    rng = random.Random(1)
    with checked() as calls:
        mote = Replayer(stacked(), Options(), ["tag"]).network.motes[0]
        track = mote.tracks[0]
        for _ in range(40):
            track.report_count = rng.choice((1, 3, 64))
            for word in range(ROW, ROW * track.report_count):
                track.reports[word] = rng.choice((0, 0x7FFF, 0x8000, 0xFFFF, rng.getrandbits(16)))
            track.reports[:ROW] = type(track.reports)(
                "H", (1, 0, 0, 15000, 1, mote.place.shape(), 0x4000, 10)
            )
            track.reports[1], track.reports[2] = mote.place.x_q7 & 0xFFFF, mote.place.y_q7 & 0xFFFF
            track.handoff, track.age_slots = rng.choice((b"", rng.randbytes(15))), 1
            mote.filter.lead(track)
            mote.filter.follow(track)
            assert track.floor in (0, 1)
    assert calls["slatcore.filters.slat.floors._stand_on"] >= 40
