"""The belief that a head hands on, against the model's exact posterior on a fine grid.

The grid takes the variational variances of the move and the common loss as given, and integrates over
position, floor and common loss. It uses no sample, no linearisation and no best common loss.
"""

import numpy as np
import pytest
from scipy.linalg import eigh
from scipy.special import softmax

from slatnet._reference.slat.inputs import read_handoff, read_slot
from slatnet._reference.slat.model import Model
from slatnet._reference.slat.update import fit
from support.filter_group import KNOWN, FilterGroup, grid, layout, losses

ROOM = grid(3, 5.0)
FIELD = np.random.default_rng(1).uniform(-10, 20, (36, 2))
ELL = [(-0.5, -0.5), (10.5, -0.5), (10.5, 5.5), (5.5, 5.5), (5.5, 10.5), (-0.5, 10.5)]
UPSTAIRS = np.arange(9) % 2
SCENES = {  # motes, noise and the greatest loss that is heard in dB, settings
    "open air": (FIELD, 2, 62.5, KNOWN | {"tag_limit_q8": 125 << 7}),
    "shadows": (ROOM, 5, 99, {}),
    "silence": (ROOM, 5, 56, {}),
    "outline": (ROOM[:-1], 5, 99, layout(ROOM[:-1], ELL)),
    "floors": (
        ROOM,
        5,
        68,
        {"floors_q3": [-12, 0, 12, 127], "each": {"z_q7": (UPSTAIRS * 384 - 192).tolist()}},
    ),
}


def exact(slot):
    """The mean, the covariance, and the chance of each floor."""
    model = Model(slot)
    fitted = fit(model)
    steps = np.linspace(-6, 6, 49)
    standard = np.stack(np.meshgrid(steps, steps), -1).reshape(-1, 2)
    points_m = fitted.mean_m + standard @ np.linalg.cholesky(fitted.covariance).T
    middles_db = [
        (slot.motes.losses_db - model.expected_db(fitted.mean_m, floor)[: model.heard]).mean()
        for floor in model.floors
    ]
    commons_db = np.linspace(min(0, *middles_db) - 8, max(0, *middles_db) + 8, 61)
    if fitted.common_var < 1:
        commons_db = np.linspace(-4, 4, 31) * fitted.common_var**0.5
    costs = [
        model.readings_cost(model.expected_db(points_m, floor) + commons_db[:, None, None], fitted.variances)
        + commons_db[:, None] ** 2 / (2 * fitted.common_var)
        + floor_cost
        for floor, floor_cost in zip(model.floors, model.floor_costs, strict=True)
    ]
    weights = softmax(-np.array(costs) - model.place_cost(points_m, fitted.move))
    shares = weights.sum((0, 1))
    chances = dict(zip(model.floors, weights.sum((1, 2)), strict=True))
    return shares @ points_m, np.cov(points_m.T, aweights=shares, bias=True), chances


@pytest.mark.parametrize("scene", SCENES)
def test_the_mean_and_the_ellipse_are_those_of_the_exact_posterior(scene):
    places_m, sigma_db, limit_db, settings = SCENES[scene]
    rng, group, heads = np.random.default_rng(1), FilterGroup(places_m, neighbours=True, **settings), []
    group.before_lead = lambda head, track: heads.append(
        (head, read_slot(head.settings, head.place, track, head.links))
    )
    shadows_db = rng.normal(0, 0 if "noise_q8" in settings else 0.8 * sigma_db, len(places_m))
    gaps, ratios, floor_gaps = [], [], []
    for number in range(36):
        tag_m = np.array([4.5 + 4 * np.sin(number / 5), 2.5 + 2 * np.sin(number / 7)])
        losses_db = losses(places_m, tag_m, rng, 0.6 * sigma_db) + shadows_db
        if scene == "floors":
            losses_db += 10 * ((number >= 18) != UPSTAIRS)
        fix = group.step(np.where(losses_db > limit_db, np.nan, losses_db))
        if fix and number % 3 == 2:
            head, slot = heads[-1]
            mean_m, covariance, chances = exact(slot)
            handed_on = read_handoff(group.handoff, head.place)
            gap_m = handed_on.mean_m - mean_m
            gaps.append((gap_m @ np.linalg.solve(covariance, gap_m)) ** 0.5)
            ratios += list(eigh(handed_on.covariance, covariance, eigvals_only=True) ** 0.5)
            if len(chances) == 2:
                floor_gaps.append(abs(chances[handed_on.floor] - 1 / (1 + np.exp(-handed_on.floor_odds))))

    assert np.mean(gaps) < 0.08 and max(gaps) < 0.25  # in deviations
    assert np.mean(np.abs(np.log(ratios))) < 0.06 and min(ratios) > 0.75 and max(ratios) < 1.2  # of the axes
    assert (scene == "floors") == bool(floor_gaps) and max(floor_gaps, default=0) < 0.12


def test_what_is_shown_is_what_is_handed_on():
    rng, group = np.random.default_rng(1), FilterGroup(ROOM, **layout(ROOM, ELL))
    origin = FilterGroup([(0, 0)]).filters[0].place
    for number in range(80):  # a walk by the wall, and then a rest
        fix = group.step(losses(ROOM, np.array([10.0, min(number / 5, 5)]), rng, sigma_db=4))
        handed_on = read_handoff(group.handoff, origin)
        assert fix.mean_m.tolist() == handed_on.mean_m.tolist()
        assert np.diag(fix.covariance) == pytest.approx(np.diag(handed_on.covariance), rel=0.1, abs=0.01)
