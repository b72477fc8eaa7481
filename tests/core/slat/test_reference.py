"""The fixed-point update against the float one, given the same inputs and points."""

import numpy as np
import pytest

from slatnet import _reference
from support.filter_group import KNOWN, FilterGroup, grid, losses

FLOOR = {"tag_limit_q8": 129 << 7}
SCENES = {  # motes, side of the field in metres, noise in dB, packets a slot, settings
    "paper": (60, 40, 1, 1, KNOWN | FLOOR | {"noise_q8": 256, "sigma_q7": 32}),
    "noisy": (60, 40, 4, 1, KNOWN | FLOOR | {"noise_q8": 1024, "sigma_q7": 100}),
    "packets": (30, 30, 3, 3, FLOOR),
    "indoors": (8, 12, 6, 2, {"z_q7": 140}),
    "another tag": (8, 12, 4, 2, {"tag_loss_q8": 51 << 8, "fitted": ["tag_loss_q8"]}),
    "outline": (8, 12, 4, 2, {"outline_q7": [0, 0, 1536, 0, 1536, 900, 900, 900, 900, 1536, 0, 1536]}),
    "askew": (8, 12, 4, 2, {"axis_q12": [3547, 2048]}),
    "in a line": (8, 12, 4, 2, {"across_q12": [0, 4096]}),
    "calibrated": (8, 12, 5, 2, KNOWN | {"noise_q8": 1280, "correlation_q8": 150, "params": {"lean": 192}}),
}


def shadow(group):
    """A list that gains the reference's answer at each update."""
    expected = []
    group.before_lead = lambda head, track: expected.append(
        _reference.lead(head.settings, head.place, track, head)
    )
    return expected


@pytest.mark.parametrize("scene", SCENES)
def test_within_3_cm_on_average_and_well_inside_the_ellipse_at_worst(scene):
    motes, side_m, sigma_db, packets, settings = SCENES[scene]
    rng = np.random.default_rng(2)
    places_m = rng.uniform(0, side_m, (motes, 2))
    group = FilterGroup(places_m, neighbours=True, **settings)
    expected = shadow(group)
    floor_db = settings.get("tag_limit_q8", 1 << 16) / 256

    gaps_m, allowed_m = [], []
    for slot in range(80):
        tag_m = side_m * (0.5 + 0.45 * np.sin([0.15 * slot, 0.11 * slot + 1]))
        heard = np.array([losses(places_m, tag_m, rng, sigma_db) for _ in range(packets)]).T
        if slot == 40:
            group.handoff = b""  # lost, and found again
        if slot not in (20, 21, 22):
            fix = group.step([list(own[own <= floor_db]) or np.nan for own in heard])
            gaps_m.append(fix.error_m(expected[-1]))
            allowed_m.append(max(0.15, 0.2 * fix.covariance.trace() ** 0.5))
        else:
            group.age_slots += 1
    assert np.mean(gaps_m) < 0.03
    assert np.less(gaps_m, allowed_m).all()


def test_they_agree_on_a_tag_that_comes_to_rest_and_leaves():
    rng, room = np.random.default_rng(1), grid(3, 5.0)
    group = FilterGroup(room, **KNOWN)
    expected = shadow(group)
    path_m = [(3 + max(slot - 60, 0), 6.5) for slot in range(66)]
    gaps_m = [group.step(losses(room, np.array(tag_m), rng)).error_m(expected[-1]) for tag_m in path_m]
    assert np.mean(gaps_m) < 0.02
    assert max(gaps_m) < 0.10


def test_they_agree_on_a_reading_stronger_than_any_distance_explains():
    rng, room = np.random.default_rng(1), grid(3, 5.0)
    group = FilterGroup(room, **KNOWN | {"noise_q8": 6 << 8})
    group.step(losses(room, np.array([5.5, 5.0]), rng, sigma_db=6))  # a track, for the fit to start from
    expected = shadow(group)
    gaps_m = []
    for _ in range(30):
        losses_db = losses(room, np.array([5.5, 5.0]), rng, sigma_db=6)
        losses_db[4] = 20
        gaps_m.append(group.step(losses_db).error_m(expected[-1]))
    assert np.mean(gaps_m) < 0.03
    assert max(gaps_m) < 0.2  # the peak is narrower than the samples lie
