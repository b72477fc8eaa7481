"""Settings that have no effect, or less than was asked, are accepted with a note wherever they are given."""

import pytest
from click.testing import CliRunner

import slatnet
from slatnet._cli import main
from slatnet._model import tuning
from slatnet._model.records import Node
from slatnet._model.settings_files import load_options
from slatnet._model.site import Site
from support import maps
from support.recordings import Walk

SETTINGS = ["params.lasting=100", "params.slack_m=3"]
NOTES = [
    "params.lasting goes from 0 to 12, so 100 counts as 12",
    f"params.slack_m no longer has any effect: {tuning.RETIRED['slack_m']}",
]


def test_values_in_range_and_other_filters_keys_get_no_note():
    ends = [f"params.{name}={ends[end]}" for end in (0, 1) for name, ends in tuning.RANGES.items()]
    for setting in (*ends, "params.particles=50", "map.share=0.5"):
        assert not list(tuning.notes(load_options(None, [setting])))


def test_replay_and_calibrate_give_notes(tmp_path):
    files = Walk(seconds=10).save(tmp_path)
    assert slatnet.replay(**files, settings=SETTINGS)["notes"] == NOTES
    assert slatnet.calibrate(**files, settings=SETTINGS)["notes"][:2] == NOTES


def test_the_tracker_warns(tmp_path):
    with pytest.warns(UserWarning) as caught:
        slatnet.Tracker(Walk(seconds=1).save(tmp_path)["nodes"], settings=SETTINGS)
    assert [str(each.message) for each in caught] == NOTES


@pytest.mark.parametrize("command", [["emulate", "house"], ["monitor", "--demo", "--listen=0", "--slots=3"]])
def test_emulate_and_monitor_print_notes(command, tmp_path):
    settings = [f"--set={each}" for each in (*SETTINGS, "slots=3", "survey_slots=1")]
    result = CliRunner().invoke(main, [*command, *settings, f"--out={tmp_path}"], catch_exceptions=False)
    printed = " ".join(result.output.split())
    assert all(note in printed for note in NOTES), printed


def test_an_ellipse_scale_gets_a_note_and_changes_nothing(tmp_path):
    files = Walk(seconds=10).save(tmp_path)
    plain, scaled = (
        slatnet.replay(**files, settings=[maps.override(["m4"]), *more])
        for more in ([], ["map.ellipse_scale=2"])
    )
    assert scaled.track.tolist() == plain.track.tolist()
    assert not plain["notes"]
    assert scaled["notes"][0].startswith("map.ellipse_scale no longer has any effect")


def test_a_map_that_fits_lessens_the_lasting_error_unless_the_user_has_set_it():
    def told(x_m, *settings):
        options = load_options(None, [maps.override("a"), *settings])
        return Site([Node("a", x_m, 8)], options, ["tag"]).settings(0)["params"]

    assert 0 < told(8)["lasting"] / 256 < tuning.DEFAULTS["lasting"]
    assert told(8, "params.lasting=5")["lasting"] == 5 << 8
    assert told(30) == {}
