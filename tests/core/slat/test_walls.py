"""Tags at the edge, the building's outline, and a level that was fitted to another tag."""

import numpy as np
import pytest

from slatcore.filters.slat import state as at
from slatnet._model import polygon
from support.filter_group import KNOWN, FilterGroup, grid, layout, losses

ROOM = grid(3, 5.0)
ELL = [(-0.5, -0.5), (10.5, -0.5), (10.5, 5.5), (5.5, 5.5), (5.5, 10.5), (-0.5, 10.5)]


def track_m(path_m, places_m=ROOM, sigma_db=4, **settings):
    rng, group = np.random.default_rng(1), FilterGroup(places_m, **settings)
    return np.array([group.step(losses(places_m, tag_m, rng, sigma_db)).mean_m for tag_m in path_m])


def to_and_fro(x_m):
    return np.column_stack([np.full(100, x_m), 5 + 4 * np.sin(np.arange(100) / 6)])


@pytest.mark.parametrize(("x_m", "sigma_db", "drawn_m"), [(0, 4, 0.7), (-3, 2, 0.5)], ids=["wall", "outside"])
def test_a_tag_at_the_edge_is_not_drawn_inwards(x_m, sigma_db, drawn_m):
    settings = KNOWN | {"noise_q8": sigma_db << 8}
    assert abs(track_m(to_and_fro(x_m), sigma_db=sigma_db, **settings)[:, 0].mean() - x_m) < drawn_m


def test_an_outline_beyond_the_motes_lets_the_tag_out_to_it():
    path_m, noisy = to_and_fro(-2), KNOWN | {"noise_q8": 4 << 8}
    plain_m = track_m(path_m, **noisy)
    walled_m = track_m(path_m, **noisy, **layout(ROOM, [(-3, -1), (11, 11)]))
    assert abs(walled_m[:, 0].mean() + 2) < 0.8 * abs(plain_m[:, 0].mean() + 2)


def test_no_estimate_is_outside_the_outline_even_in_the_crook_of_an_l():
    path_m = np.r_[np.linspace((10, 5.3), (5.3, 5.3), 30), np.linspace((5.3, 5.3), (5.3, 10), 30)]
    inside = [polygon.contains(ELL, *spot_m) for spot_m in track_m(path_m, ROOM[:-1])]
    assert np.mean(inside) < 0.9
    assert all(polygon.contains(ELL, *spot_m) for spot_m in track_m(path_m, ROOM[:-1], **layout(ROOM, ELL)))


def test_a_map_that_is_drawn_askew_gives_the_same_track():
    """The samples do not turn with the map, so single estimates differ by a tenth of their error."""
    turn, path_m = np.array([[0.8, 0.6], [-0.6, 0.8]]), to_and_fro(0.5)[:40]
    square_m = track_m(path_m, **layout(ROOM))
    askew_m = track_m(path_m @ turn, ROOM @ turn, **layout(ROOM @ turn)) @ turn.T
    assert np.linalg.norm(askew_m - square_m, axis=1).mean() < 0.25


@pytest.mark.parametrize("off_db", [-11, 11])
def test_a_fitted_level_gives_way_to_the_tags_own(off_db):
    rng, path_m = np.random.default_rng(1), to_and_fro(3)[:30]
    group = FilterGroup(ROOM, **KNOWN | {"tag_loss_q8": 40 + off_db << 8, "fitted": ["tag_loss_q8"]})
    assert np.mean([group.step(losses(ROOM, tag_m, rng)).error_m(tag_m) for tag_m in path_m]) < 0.8
    w = group.filters[0]._w
    assert (w[at.LEVEL_Q8] - w[at.SPACING_LOSS_Q8]) / 256 == pytest.approx(40, abs=0.5)
