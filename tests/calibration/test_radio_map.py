"""Several walks make one calibration, with a map of what repeats from walk to walk and of nothing else."""

import json
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from click.testing import CliRunner

from slatnet import InputError, calibrate, replay
from slatnet._calibration import left_out
from slatnet._calibration.left_out import Tracking, Trial
from slatnet._commands.calibrate import command
from slatnet._model.radio_map import MAX_CELLS
from slatnet._model.settings_files import load_options
from support.recordings import Walk, shadows

ORIGIN_M = np.array([500_000, 4_200_000])


@pytest.fixture(autouse=True, scope="module")
def short_trials():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(left_out, "MOST_TRACKED", 400)
        yield


@pytest.fixture
def no_trial(monkeypatch):
    monkeypatch.setattr(Trial, "possible", lambda samples: False)


def saved(folder, *walks, **how):
    files = [walk.save(folder / f"walk-{number}", **how) for number, walk in enumerate(walks)]
    return files[0]["nodes"], [each["log"] for each in files], [each["truth"] for each in files]


def western(seed, level_dbm=-52.0, seconds=110):
    """A walk that keeps west of x = 7 m."""
    walk = Walk(seconds, level_dbm, seed=seed)
    walk.path = np.c_[4 + 3 * np.sin(walk.times / 3 + seed), 8 + 7 * np.sin(walk.times / 8)]
    walk.values += 24 * np.log10(np.maximum(walk.distances_m, 0.5))
    walk.values -= 24 * np.log10(np.maximum(np.linalg.norm(walk.path[:, None] - walk.motes, axis=2), 0.5))
    return walk


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Two walks through the same shadows, with tags 9 dB apart."""
    folder = tmp_path_factory.mktemp("site")
    walks = western(1).shade(), western(2, level_dbm=-61).shade()
    for walk in walks:
        walk.ids[0] = "<b>&m.0"
    result = calibrate(*saved(folder, *walks, origin=ORIGIN_M), out=folder / "radio.toml")
    return folder, result, load_options(folder / "radio.toml")


def test_each_walk_has_its_own_level(site):
    _, result, options = site
    first, second = result["fit"]["tag_levels_dbm"].values()
    assert first - second == pytest.approx(9, abs=0.7)
    assert options.radio.tag_p0_dbm is None
    assert options.radio.sigma_db == pytest.approx(np.hypot(4, 2), rel=0.2)


def test_the_map_is_the_shadows_where_walked_and_nothing_elsewhere(site):
    *_, options = site
    near_m = western(3).path
    for mote in range(1, 9):
        shadow_db, explained = options.map.at(f"m{mote}", near_m + ORIGIN_M)
        assert np.corrcoef(shadow_db, shadows(near_m)[:, mote])[0, 1] > 0.75
        assert explained.mean() > 0.4
        far = options.map.at(f"m{mote}", ORIGIN_M + np.array([[18.0, 8], [4, 900], [-50, -50]]))
        assert not np.any(far)


def test_the_gain_is_reported_on_walks_that_were_left_out(site):
    _, result, _ = site
    trial = result["fit"]["left_out"]
    assert trial["parts"] == "walks"
    assert 2 < trial["map"]["residual_db"] < 0.75 * trial["path_loss"]["residual_db"]  # the noise is 2 dB
    assert result["fit"]["map"]["motes"] == 9
    assert 300 < result["fit"]["map"]["most_bytes"] <= MAX_CELLS


def test_the_picture_shows_what_was_not_walked(site):
    _, result, _ = site
    assert result["fit"]["walked"]["furthest_m"][0] - ORIGIN_M[0] == pytest.approx(16, abs=0.5)
    walked = result["fit"]["walked"]
    assert walked["share"] == pytest.approx((7 + walked["within_m"]) / 16, abs=0.1)
    texts = list(ElementTree.parse(result["picture"]).getroot().itertext())
    assert "<b>&m.0" in texts
    assert any("not walked" in text for text in texts)


def test_shadows_that_the_next_walk_does_not_share_are_left_out(tmp_path):
    (tmp_path / "radio-walked.svg").write_text("mine")
    files = saved(tmp_path, western(1, seconds=60).shade(site=1), western(2, seconds=60).shade(site=2))
    result = calibrate(*files, out=tmp_path / "radio.toml")
    trial = result["fit"]["left_out"]
    assert trial["map"]["residual_db"] > trial["path_loss"]["residual_db"]
    assert load_options(tmp_path / "radio.toml").map is None
    assert (tmp_path / "radio-walked.svg").read_text() == "mine"
    assert any("no picture" in note for note in result["notes"])


def test_one_walk_is_tried_in_stretches_and_plain_noise_gets_no_map(tmp_path):
    outline = [[0, 0], [30, 0], [16, 16], [0, 16]]
    result = calibrate(**Walk(seconds=80).save(tmp_path), settings={"outline": outline})
    assert result["fit"]["walked"]["furthest_m"] == pytest.approx([30, 0], abs=0.5)
    assert result["fit"]["left_out"]["parts"] == "stretches"
    assert result["fit"]["left_out"]["path_loss"]["residual_db"] == pytest.approx(2, rel=0.1)
    assert "map" not in result["fit"]


def test_a_mote_whose_shadows_changed_gets_no_map(tmp_path):
    walks = western(1, seconds=60).shade(), western(2, seconds=60).shade()
    walks[1].values[:, 4] -= 8 * shadows(walks[1].path)[:, 4]
    result = calibrate(*saved(tmp_path, *walks), out=tmp_path / "radio.toml")
    assert set(walks[0].ids) - set(load_options(tmp_path / "radio.toml").map.motes) == {"m4"}
    assert any("no map for 'm4'" in note for note in result["notes"])


def test_only_a_plain_loss_in_tracking_overrules_the_readings():
    def tracking(*errors_m):
        return Tracking([np.array([error_m]) for error_m in errors_m], [])

    assert tracking(1.3, 1.2, 1.3, 1.4).plainly_worse_than(tracking(1, 1, 1, 1))
    assert not tracking(0.5, 2.5, 0.6, 1.6).plainly_worse_than(tracking(1, 1, 1, 1))
    assert not tracking(1.02, 1.02, 1.02, 1.02).plainly_worse_than(tracking(1, 1, 1, 1))


def test_each_truth_goes_with_the_log_before_it(tmp_path, no_trial):
    nodes, logs, truths = saved(tmp_path, Walk(20), Walk(30, level_dbm=-60, seed=3))

    def run(*files):
        arguments = ["--nodes", nodes, *files, "--out", tmp_path / "radio.toml", "--json"]
        return CliRunner().invoke(command, list(map(str, arguments)))

    fit = json.loads(run("--log", logs[0], "--log", logs[1], "--truth", truths[1]).stdout)["fit"]
    assert fit == calibrate(nodes, logs, [None, truths[1]])["fit"]
    assert (fit["tag_readings"], fit["residual_db"]) == (450, pytest.approx(2, abs=0.3))
    assert run("--truth", truths[0], "--log", logs[0]).exit_code == 0
    assert "after the --log" in run("--truth", truths[0], "--log", logs[0], "--log", logs[1]).stderr


def test_walks_may_have_other_tags_and_remarks_name_the_walk(tmp_path, no_trial):
    one, other = Walk(20).save(tmp_path / "a", tag="keys"), Walk(20, seed=2).save(tmp_path / "b", tag="dog")
    other["log"].write_text(other["log"].read_text() + "3,m0,dog,42\n")
    result = calibrate(one["nodes"], [one["log"], other["log"]], tags=["keys", "dog"])
    assert list(result["fit"]["tag_levels_dbm"]) == ["keys in walk 1", "dog in walk 2"]
    assert [entry["file"] for entry in result["skipped"]] == [str(other["log"])]


def test_walks_that_do_not_belong_together_are_refused(tmp_path):
    nodes, logs, truths = saved(tmp_path, Walk(20), Walk(20, seed=2))
    with pytest.raises(InputError, match="2 logs and 1 truth"):
        calibrate(nodes, logs, truths[0])
    with pytest.raises(InputError, match="given 2 times"):
        calibrate(nodes, [logs[0], logs[0]])
    logs[1].write_text("time,receiver,sender,range\n0,m0,tag,3\n")
    with pytest.raises(InputError, match="one has ranges and the other RSSI"):
        calibrate(nodes, logs)


@pytest.mark.parametrize(
    ("pattern", "spoilt", "cause"),
    [
        (r'(shadow_db = \[\s+")0 ', r"\1", "as many numbers as the first"),
        (r'(shadow_db = \[\s+")0 ', r"\1nan ", "goes up to"),
        (r'(known_percent = \[\s+)"[0 ]+",', r"\1", "the same rows and columns"),
        (r"west_m = \S+", "west_m = 0", "nowhere near"),
    ],
)
def test_a_spoilt_map_is_refused_with_its_line(site, tmp_path, pattern, spoilt, cause):
    folder, *_ = site
    (tmp_path / "radio.toml").write_text(re.sub(pattern, spoilt, (folder / "radio.toml").read_text()))
    with pytest.raises(InputError, match=rf"radio.toml, line \d+: map.motes.*{cause}"):
        replay(folder / "walk-0/nodes.csv", folder / "walk-0/log.csv", radio=tmp_path / "radio.toml")


def test_replay_gains_from_the_map_on_a_new_walk_with_another_tag(site, tmp_path):
    folder, *_ = site
    walk = western(3, level_dbm=-45, seconds=60).shade()
    walk.ids[0] = "<b>&m.0"
    files = walk.save(tmp_path, origin=ORIGIN_M)
    mapped = replay(**files, radio=folder / "radio.toml")
    plain = replay(**files, radio=folder / "radio.toml", settings={"map": None})
    assert mapped["track_error_m"] < 0.7 * plain["track_error_m"]
    assert not mapped["notes"]

    walk.typed[4] += 3
    walk.times, walk.path, walk.values = walk.times[:3], walk.path[:3], walk.values[:3]
    moved = replay(**walk.save(tmp_path, origin=ORIGIN_M), radio=folder / "radio.toml")
    assert moved["notes"] == ["the radio map has 'm4' elsewhere and is not used there: calibrate again"]


def test_shadows_do_not_drag_a_roughly_typed_mote_far(tmp_path):
    walk = western(1).shade()
    walk.sigma_m = 1.0
    calibrate(**walk.save(tmp_path), out=tmp_path / "radio.toml")
    parts = load_options(tmp_path / "radio.toml").map.motes
    mapped_m = np.array([(parts[name].x_m, parts[name].y_m) for name in walk.ids])
    assert np.linalg.norm(mapped_m - walk.motes, axis=1).mean() < 0.7


@pytest.mark.parametrize(("learned_m", "kept"), [(1.9, False), (2.1, True)])
def test_a_correlation_that_costs_tracking_is_left_to_the_motes(tmp_path, monkeypatch, learned_m, kept):
    errors_m = {"uncalibrated": 2.0, "path_loss": 2.1, "without_correlation": learned_m}

    def tracked(self, models):
        return {model: Tracking([np.array([errors_m[model]])], [np.ones(1)]) for model in models}

    monkeypatch.setattr(Trial, "tracked", tracked)
    assert ("correlation" in calibrate(**Walk(seconds=80).save(tmp_path))["radio"]) == kept


def test_without_shadows_a_roughly_typed_mote_is_not_taken_for_one(tmp_path):
    walk = Walk()
    walk.sigma_m = 1.5
    walk.typed += 1.5 * walk.rng.standard_normal(walk.typed.shape)
    radio = calibrate(**walk.save(tmp_path))["radio"]
    assert radio["sigma_db"] == pytest.approx(2, rel=0.05)
    assert radio["exponent"] == pytest.approx(2.4, abs=0.2)
