"""The survey where a link's two directions differ. `python tools/survey.py noisy` prints the full table."""

from statistics import fmean

import pytest

import slatnet

HALL = {
    "motes": 44,
    "field_m": 14,
    "slots": 0,
    "survey_slots": 40,
    "transport": "ideal",
    "radio.exponent": 2.3,
    "radio.offset_sd_db": 0,
    "air.multipath": 0,
    "air.room_m": "none",
    "air.link_jitter_db": 0,
}


def surveyed(changes, seeds=12):
    """The means of the building's share, of the map's error over the typed one's, and of the coverage."""
    runs = [slatnet.emulate("office", seed=200 + seed, settings=HALL | changes) for seed in range(seeds)]
    return (
        fmean(run["links"]["shared"] for run in runs),
        fmean(run["mote_error_m"] / run["typed_error_m"] for run in runs),
        fmean(run["mote_coverage95"] for run in runs),
    )


def test_noise_on_each_direction_does_not_hide_the_building():
    """Each direction has 4.7 dB of its own, and they share 4.3 dB."""
    shared, ratio, inside = surveyed({"radio.sigma_db": 6.4, "air.shadowing": 0.45})
    assert 0.4 < shared < 0.65  # the true positions give 0.6, of which the fit absorbs some
    assert ratio < 0.86
    assert inside > 0.88


def test_offsets_that_do_not_mirror_are_not_taken_for_noise():
    """The directions differ about as much, but by offsets, which the motes learn."""
    radios = {"radio.sigma_db": 4.5, "radio.offset_sd_db": 3.2, "air.mirror": 0}
    shared, ratio, inside = surveyed(radios | {"air.shadowing": 0.9})
    assert 0.7 < shared < 0.95
    assert ratio < 0.9
    assert inside > 0.85


@pytest.mark.parametrize(
    ("changes", "most_shared", "most_ratio"),
    [
        ({}, 0.1, 0.62),
        ({"radio.offset_sd_db": 3, "air.mirror": "none"}, 0.1, 0.62),
        ({"motes": 12, "field_m": 8}, 0.3, 0.9),
    ],
    ids=["many motes", "receivers' offsets", "few motes"],
)
def test_noise_alone_is_not_taken_for_a_building(changes, most_shared, most_ratio):
    shared, ratio, inside = surveyed({"radio.sigma_db": 4.7, "air.shadowing": 0} | changes)
    assert shared < most_shared
    assert ratio < most_ratio
    assert inside > 0.92
