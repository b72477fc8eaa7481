"""A tag that lies still, and then does not."""

import numpy as np
import pytest

from support.filter_group import KNOWN, FilterGroup, grid, losses

ROOM = grid(3, 5.0)
NOISY = KNOWN | {"noise_q8": 4 << 8}


def track(group, path_m, rng, sigma_db=4, fades_db=0.0):
    return [group.step(losses(ROOM, tag_m, rng, sigma_db) + fades_db) for tag_m in path_m]


def walked_off_m(group, spot_m, turn, rng):
    """The error after three slots at a metre each. The group is left with the hand-off that it had."""
    handoff, path_m = group.handoff, spot_m + np.outer([1, 2, 3], (np.cos(turn), np.sin(turn)))
    error_m = track(group, path_m, rng)[-1].error_m(path_m[-1])
    group.handoff = handoff
    return error_m


@pytest.mark.parametrize("settings", [NOISY, {}], ids=["told", "untold"])
def test_in_4_db_of_noise_it_settles_and_is_followed_within_three_slots_of_moving(settings):
    rng, figures = np.random.default_rng(1), []
    for _ in range(6):
        group, spot_m = FilterGroup(ROOM, **settings), rng.uniform(1, 4, 2)
        fixes = track(group, [spot_m] * 120, rng)[40:]
        steps_m = np.linalg.norm(np.diff([fix.mean_m for fix in fixes], axis=0), axis=1)
        behind_m = np.mean([walked_off_m(group, spot_m, turn, rng) for turn in np.linspace(0, 1.5, 5)])
        errors = np.mean([(fix.error_m(spot_m), fix.holds(spot_m)) for fix in fixes], axis=0)
        figures.append((steps_m.mean(), *errors, behind_m))
    step_m, error_m, held, behind_m = np.mean(figures, axis=0)
    assert step_m < 0.15
    assert error_m < 0.55
    assert held > 0.9
    assert behind_m < 2  # one slot's readings alone are about 1.5 m off, and the anchor is 3 m


def test_fades_that_last_keep_the_ellipse_wide():
    rng, held = np.random.default_rng(1), []
    for _ in range(16):
        spot_m = rng.uniform(0, 10, 2)
        fixes = track(FilterGroup(ROOM), [spot_m] * 80, rng, sigma_db=2.5, fades_db=rng.normal(0, 3, 9))
        held += [fix.holds(spot_m) for fix in fixes[60:]]
    assert np.mean(held) >= 0.85


def test_a_tag_that_creeps_stays_inside_its_ellipse():
    path_m = np.linspace((0, 3), (10, 7), 120)
    fixes = track(FilterGroup(ROOM, **NOISY), path_m, np.random.default_rng(1))
    assert np.mean([fix.holds(tag_m) for fix, tag_m in zip(fixes, path_m, strict=True)]) >= 0.9
