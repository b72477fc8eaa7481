import json
import tracemalloc

import numpy as np
import pytest
from click.testing import CliRunner

import slatnet
from slatnet._commands.replay import command
from slatnet._files.output.score import score
from slatnet._model.records import Estimate, MoteState, Node, Reading, Slot, Truth
from slatnet._model.schema import Options
from slatnet._smoother import run as smoother
from slatnet._smoother.building import outside_m
from slatnet._smoother.common_loss import fitted_steps
from support.recordings import Walk, rows, save

SQUARE = [(x, y) for x in (0.0, 8.0, 16.0) for y in (0.0, 8.0, 16.0)]


class Live:
    """A run with no motes in it: its estimates are the truth, 1.5 m off per axis."""

    slot_s = 1.0

    def __init__(self, paths, slots, places=SQUARE, noise_db=3.0, moved=None):
        self.nodes = [Node(f"m{number}", *at, sigma_m=0.05) for number, at in enumerate(places)]
        self.slot_count = len(slots)
        self.floor, self.added_db = None, lambda index, node: 0.0  # the tags' floor, and a further loss
        self._paths, self._slots, self._noise_db, self._moved = paths, slots, noise_db, moved or {}

    def slots(self):
        rng = np.random.default_rng(1)
        for index in self._slots:
            self.nodes = self._moved.get(index, self.nodes)
            slot = Slot(index + 1.0)
            for number, (tag, path) in enumerate(self._paths.items()):
                at = np.array(path(index))
                for node in self.nodes:
                    loss_db = 50 + 9 * number + 10 * np.log10(((at - node[1:3]) ** 2).sum() + 0.25)
                    loss_db += self.added_db(index, node)
                    slot.readings.append(Reading(index, node.id, tag, rng.normal(-loss_db, self._noise_db)))
                slot.truths.append(Truth(index, tag, *at))
                slot.estimates.append(
                    Estimate(slot.end_s, tag, *rng.normal(at, 1.5), 2.25, 0, 2.25, "m0", floor=self.floor)
                )
            yield slot

    def motes(self):
        return [MoteState(node.id, node.x_m, node.y_m, 0.0025, 0, 0.0025) for node in self.nodes]

    def totals(self):
        return {}

    def smoothed(self, **options):
        return smoother.Smoothed(self, list(self._paths), Options(**options), False)

    def scored(self, **options):
        run = self.smoothed(**options)
        return score(run, 10, run.slots())


def wander(index):
    return 8 + 7 * np.sin(index / 9), 8 + 7 * np.sin(index / 14)


def test_hindsight_beats_the_live_track_on_the_same_rows(tmp_path):
    files = Walk(seconds=130, noise_db=3.0).save(tmp_path, origin=(5e5, 4e6))
    live = slatnet.replay(**files, out=tmp_path / "live")
    flags = [f"--{name}={path}" for name, path in files.items()]
    result = CliRunner().invoke(command, [*flags, "--smooth", "--json", f"--out={tmp_path / 'smooth'}"])
    smooth = json.loads(result.stdout)
    assert smooth["smoothed"] and "smoothed" not in live
    assert smooth["track_error_m"] < 0.7 * live["track_error_m"]
    assert smooth["track_coverage95"] >= 0.85
    before, after = (rows(tmp_path / name / "track.csv") for name in ("live", "smooth"))
    assert [(row["time"], row["head"]) for row in before] == [(row["time"], row["head"]) for row in after]


def test_tags_of_different_levels_across_blocks_and_gaps():
    paths = {"a": wander, "b": lambda index: wander(index + 40)[::-1]}
    summary = Live(paths, [*range(130), *range(150, 200), *range(9000, 9030), 20_000]).scored()
    assert summary["estimates"] == 2 * 211
    assert max(tag["track_error_m"] for tag in summary["tags"].values()) < 0.8
    assert 0.85 <= summary["track_coverage95"] <= 0.995


def test_a_tag_that_goes_beyond_the_motes_is_not_fenced_in():
    live = Live({"a": lambda index: 8 + 1.7 * (np.array(wander(index)) - 8)}, range(100), noise_db=2.0)
    assert live.scored()["track_error_m"] < 1


def test_a_jump_stays_sharp():
    live = Live({"a": lambda index: (3, 3) if index < 50 else (13, 11)}, range(100), noise_db=2.0)
    xs_m = [slot.estimates[0].x_m for slot in live.smoothed().slots()]
    assert max(xs_m[:50]) < 4.5 and min(xs_m[50:]) > 11.5


def test_a_tag_that_goes_into_a_drawer_stays_where_it_is():
    def error_m(drawer_db):
        live = Live({"a": lambda index: wander(min(index, 60))}, range(160))
        live.added_db = lambda index, node: drawer_db * (index > 60)
        return live.scored()["track_error_m"]

    assert error_m(15) < 1.2 * error_m(0) < 1


def test_the_common_loss_takes_a_lasting_jump_and_not_the_noise():
    true_db = np.repeat([0.0, 10.0, 0.0], [40, 30, 50])
    seen_db = np.random.default_rng(1).normal(true_db, 2)
    fitted_db = fitted_steps(seen_db, np.full(120, 1 / 4), 1.0, 100.0)
    assert np.flatnonzero(np.diff(fitted_db)).tolist() == [39, 69]
    assert fitted_db == pytest.approx(true_db, abs=1)


def test_motes_on_another_floor_help_although_their_slab_is_not_known():
    def error_m(places):
        live = Live({"a": wander}, range(110), places)
        live.nodes = [node._replace(floor=str(min(n // 2, 1))) for n, node in enumerate(live.nodes)]
        live.floor, live.added_db = "0", lambda index, node: 18.0 * int(node.floor)
        return live.scored()["track_error_m"]

    assert error_m(SQUARE) < min(0.6 * error_m(SQUARE[:2]), 1.2)


def test_a_mote_that_was_carried_off_is_judged_where_it_stood():
    live = Live({"a": wander}, range(224), SQUARE[::2], noise_db=1.0)
    live._moved = {113: [live.nodes[0]._replace(x_m=8.0), *live.nodes[1:]]}
    assert live.scored()["track_error_m"] < 0.4


def test_the_outline_holds_the_track():
    live = Live({"a": lambda index: (index / 5, 0.0)}, range(80), noise_db=6.0)
    walled = live.smoothed(outline=[(-1, 0), (17, 0), (17, 17), (-1, 17)])
    assert min(slot.estimates[0].y_m for slot in walled.slots()) > -0.1
    far = live.smoothed(outline=[(-1, -9), (17, -9), (17, -1), (-1, -1)])
    assert max(slot.estimates[0].y_m for slot in far.slots()) < -0.5


def test_distance_beyond_an_l_shaped_outline():
    corners = np.array([(0, 0), (4, 0), (4, 2), (2, 2), (2, 4), (0, 4)], float)
    points = np.array([(1, 1), (1, 3), (3, 3.5), (7, 6), (-2, 2), (1, 2)], float)
    for way_round in (corners, corners[::-1]):
        assert outside_m(points, way_round) == pytest.approx([0, 0, 1, 5, 2, 0])


@pytest.mark.parametrize("places", [[(0.0, 0.0)], [(0.0, 0.0), (8.0, 0.0), (16.0, 0.0)]])
def test_motes_in_a_line_leave_the_ellipse_as_wide_as_it_was(places):
    live = Live({"a": lambda index: (4 + index / 10, 3.0)}, range(40), places)
    assert min(slot.estimates[0].var_y for slot in live.smoothed().slots()) >= 2.25


def test_a_log_with_no_tag(tmp_path):
    files = save(tmp_path, nodes="id,x,y\na,0,0\nb,5,0\n", log="time,receiver,sender,rssi\n0,a,b,-60\n")
    assert slatnet.replay(**files, smooth=True)["estimates"] == 0


def test_memory_does_not_grow_with_the_log(monkeypatch):
    for name in ("_SAMPLE_BLOCKS", "_LEARNING_ROUNDS", "_ROUNDS"):
        monkeypatch.setattr(smoother, name, 1)
    monkeypatch.setattr(smoother, "_BLOCK_SLOTS", 30)

    def peak(slots):
        tracemalloc.start()
        try:
            assert sum(1 for _ in Live({"a": wander}, range(slots), SQUARE[:4]).smoothed().slots()) == slots
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(900) < 1.15 * peak(150)
