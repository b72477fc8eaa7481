"""What a user sees of slat, with the network left out."""

import numpy as np
import pytest

from slatcore.filters.slat import state as at
from support.filter_group import KNOWN, FilterGroup, Fix, grid, layout, losses

ROOM = grid(4, 5.0)
FLOOR_DB = 64.5
LIMITED = KNOWN | {"tag_limit_q8": round(FLOOR_DB * 256)}


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def tour(slots, centre_m=7.5, radius_m=6.0, pace=0.2):
    """A Lissajous curve, at about a metre a slot."""
    t = pace * np.arange(slots)
    return centre_m + radius_m * np.column_stack([np.sin(t), np.sin(0.7 * t + 1)])


def follow(group, path_m, hear):
    """The mean error along a path, and the share of it inside the ellipses."""
    fixes = [(group.step(hear(tag_m)), tag_m) for tag_m in path_m]
    return np.mean([(fix.error_m(tag_m), fix.holds(tag_m)) for fix, tag_m in fixes if fix], axis=0)


def floored(losses_db):
    return np.where(losses_db > FLOOR_DB, np.nan, losses_db)


def learned(group):
    w = group.filters[0]._w
    return (
        (w[at.LEVEL_Q8] - w[at.SPACING_LOSS_Q8]) / 256,
        (w[at.NOISE_VAR_Q8] / 256) ** 0.5,
        w[at.CORRELATION_Q8] / 256,
    )


def offsets_db(group):
    return np.array([mote._member.offset_q8()[0] for mote in group.filters]) / 256


def test_the_level_and_the_noise_are_learned_at_little_cost(rng):
    def hear(tag_m):
        return losses(ROOM, tag_m, rng, sigma_db=2, level_db=57)

    told, untold = FilterGroup(ROOM, **KNOWN | {"tag_loss_q8": 57 << 8}), FilterGroup(ROOM)
    best_m, _ = follow(told, tour(150), hear)
    error_m, held = follow(untold, tour(150), hear)
    level_db, noise_db, correlation = learned(untold)
    assert abs(level_db - 57) < 1 and abs(noise_db - 2) < 0.5
    assert correlation < 0.2
    assert error_m < 1.2 * best_m < 0.8
    assert 0.88 <= held <= 0.99


def test_constants_that_are_given_stay_as_they_are(rng):
    group = FilterGroup(ROOM, **KNOWN | {"correlation_q8": 64}, each={"offset_q8": [512] * 16})
    follow(group, tour(30), lambda tag_m: losses(ROOM, tag_m, rng, sigma_db=5, level_db=46))
    assert learned(group) == (40, 2, 0.25)
    assert (offsets_db(group) == 2).all()


def test_correlated_noise_is_recognised_and_widens_the_ellipse(rng):
    shadows_db = rng.normal(0, 4, 16)

    def hear(tag_m):
        shadows_db[:] = 0.8 * shadows_db + rng.normal(0, 4 * 0.6, 16)
        return losses(ROOM, tag_m, rng, sigma_db=0) + shadows_db

    group = FilterGroup(ROOM)
    assert follow(group, tour(200, pace=0.07), hear)[1] >= 0.85
    assert learned(group)[2] > 0.6


def test_offsets_are_learned_from_a_tag_that_roams_and_survive_a_power_cut(rng):
    true_db = rng.normal(0, 3, 16)
    true_db -= true_db.mean()
    group = FilterGroup(ROOM)
    follow(group, tour(300, pace=0.35), lambda tag_m: losses(ROOM, tag_m, rng) + true_db)
    assert np.std(offsets_db(group) - true_db) < 0.3 * np.std(true_db)

    restored = FilterGroup(ROOM)
    for new, old in zip(restored.filters, group.filters, strict=True):
        new.load(old.save())
    assert (offsets_db(restored) == offsets_db(group)).all()


def test_a_passing_tag_improves_a_map_that_has_no_links(rng):
    errors_m = []
    for _ in range(3):  # one map's gain depends much on the error that all its motes share
        typed_m = ROOM + rng.normal(0, 1, ROOM.shape)
        group = FilterGroup(typed_m, **KNOWN, sigma_q7=128)
        follow(group, tour(200, radius_m=8), lambda tag_m: losses(ROOM, tag_m, rng))
        errors_m.append(np.linalg.norm(np.array([typed_m, group.places_m()]) - ROOM, axis=2).mean(1))
    before_m, after_m = np.mean(errors_m, axis=0)
    assert after_m < 0.6 * before_m


def test_fades_and_impossible_readings_cost_little(rng):
    def spoilt(tag_m):
        losses_db = losses(ROOM, tag_m, rng) + (rng.random(16) < 0.05) * rng.uniform(8, 20, 16)
        return np.where(rng.random(16) < 0.01, 3.0, losses_db)

    clean_m, _ = follow(FilterGroup(ROOM, **KNOWN), tour(150), lambda tag_m: losses(ROOM, tag_m, rng))
    assert follow(FilterGroup(ROOM, **KNOWN), tour(150), spoilt)[0] < 1.25 * clean_m


def test_silent_neighbours_sharpen_the_estimate(rng):
    field = rng.uniform(0, 40, (50, 2))
    path_m = tour(100, centre_m=20, radius_m=17)
    heard = [floored(losses(field, tag_m, rng, sigma_db=4)) for tag_m in path_m]

    def error_m(settings, neighbours):
        slots = iter(heard)
        group = FilterGroup(field, neighbours=neighbours, **settings | {"noise_q8": 4 << 8})
        return follow(group, path_m, lambda _: next(slots))[0]

    assert error_m(LIMITED, True) < 0.95 * error_m(LIMITED, False) < 0.9 * error_m(KNOWN, False)


def test_more_packets_a_slot_give_less_error_even_at_a_floor(rng):
    field = grid(6, 8.0)

    def result(packets):
        def hear(tag_m):
            slot = np.array([losses(field, tag_m, rng, sigma_db=4) for _ in range(packets)]).T
            return [list(own[own <= FLOOR_DB]) or np.nan for own in slot]

        group = FilterGroup(field, neighbours=True, **LIMITED | {"noise_q8": 4 << 8})
        return follow(group, tour(80, centre_m=20, radius_m=12), hear)

    (one_m, _), (four_m, held) = result(1), result(4)
    assert four_m < 0.85 * one_m
    assert held >= 0.88


@pytest.mark.parametrize(
    ("packets_db", "lean_q8", "reading_db"),
    [
        ([60.25], 0, 60.25),
        ([60, 64], 0, 62),
        ([60, 64], 192, 60.5),
        ([60, 60, 90, 60], 0, 62.5),
        ([1, 70, 70], 256, 60),
    ],
)
def test_a_slot_of_packets_makes_one_reading(packets_db, lean_q8, reading_db):
    group = FilterGroup([(0, 0)], params={"lean": lean_q8})
    group.step([packets_db])
    assert group.tracks[0].reports[3] == reading_db * 256


def test_heights_are_allowed_for(rng):
    heights_m, tag_m = np.tile([0.0, 4.0], 8), np.array([4.0, 6.0])
    losses_db = 40 + 10 * np.log10(((ROOM - tag_m) ** 2).sum(1) + heights_m**2)
    each = {"z_q7": [round(128 * z_m) for z_m in heights_m]}
    assert follow(FilterGroup(ROOM, each, **KNOWN), [tag_m] * 10, lambda _: losses_db)[0] < 0.15
    assert follow(FilterGroup(ROOM, **KNOWN), [tag_m] * 10, lambda _: losses_db)[0] > 0.4


@pytest.mark.parametrize("settings", [KNOWN, {}], ids=["told", "untold"])
def test_a_tag_that_lies_still_does_not_wander(rng, settings):
    group, tag_m = FilterGroup(ROOM, **settings, sigma_q7=38), np.array([6.0, 8.5])
    first_m = np.mean(
        [FilterGroup(ROOM, **KNOWN).step(losses(ROOM, tag_m, rng)).error_m(tag_m) for _ in range(30)]
    )
    track_m = np.array([group.step(losses(ROOM, tag_m, rng)).mean_m for _ in range(300)])
    assert np.linalg.norm(track_m[-100:] - tag_m, axis=1).mean() < 0.7 * first_m
    assert np.linalg.norm(track_m[-100:].mean(0) - tag_m) < 0.25


def test_a_tag_that_is_carried_off_after_a_rest_is_found_at_once(rng):
    group = FilterGroup(ROOM, **KNOWN)
    follow(group, [np.array([2.0, 2.0])] * 120, lambda tag_m: losses(ROOM, tag_m, rng))
    tag_m = np.array([13.0, 11.0])
    assert [group.step(losses(ROOM, tag_m, rng)) for _ in range(2)][-1].error_m(tag_m) < 1.5


def test_a_tag_that_turns_back_at_the_edge_is_not_lost_to_its_mirror_image(rng):
    """Beyond the motes, with a common loss, there is a second mode that the prediction runs into."""
    field, path_m = grid(9, 4.0), [np.array([15.0, 1 + 7 * abs(slot)]) for slot in range(-4, 5)]
    for _ in range(6):
        group = FilterGroup(field, neighbours=True, **KNOWN | {"noise_q8": 256}, spacing_q7=4 << 7)
        fixes = [group.step(losses(field, tag_m, rng, sigma_db=1)) for tag_m in path_m]
        assert max(map(Fix.error_m, fixes[-3:], path_m[-3:])) < 1.5


@pytest.mark.parametrize("settings", [KNOWN, {}], ids=["told", "untold"])
def test_a_tag_that_is_heard_rarely_stays_inside_its_ellipse(rng, settings):
    def hear(tag_m):
        return np.where(rng.random(16) < 0.04, losses(ROOM, tag_m, rng), np.nan)

    group = FilterGroup(ROOM, neighbours=True, **settings)
    assert follow(group, tour(900, pace=0.1), hear)[1] >= 0.85


@pytest.mark.parametrize("settings", [KNOWN, {}], ids=["told", "untold"])
@pytest.mark.parametrize("away_m", [1.0, 8.0])
def test_one_mote_gives_a_circle_that_holds_every_bearing(rng, settings, away_m):
    group = FilterGroup([(0, 0)], **settings, **layout([(0, 0)]))
    bearings = away_m * np.array([(1, 0), (0, 1), (-1, 0), (0, -1)])
    fixes = [group.step(losses([(0, 0)], bearings[0], rng)) for _ in range(60)]
    assert np.mean([all(map(fix.holds, bearings)) for fix in fixes]) >= 0.9


@pytest.mark.parametrize("settings", [KNOWN, {}], ids=["told", "untold"])
@pytest.mark.parametrize("count", [2, 5])
def test_motes_in_a_line_show_both_mirror_images(rng, settings, count):
    along, across = np.array([0.8, 0.6]), np.array([-0.6, 0.8])
    line_m = np.outer(np.linspace(0, 16, count), along)
    group = FilterGroup(line_m, **settings, **layout(line_m))
    both = []
    for distance_m in np.linspace(3, 13, 60):
        images = [distance_m * along + side * 4 * across for side in (1, -1)]
        both.append(all(map(group.step(losses(line_m, images[0], rng)).holds, images)))
    assert np.mean(both) >= 0.9


def test_motes_on_both_walls_of_a_long_corridor_are_not_in_a_line(rng):
    corridor = np.array([(5.0 * k, 1.8 * (k % 2)) for k in range(13)])
    group = FilterGroup(corridor, neighbours=True, **layout(corridor))
    across_m = [group.step(losses(corridor, np.array([x_m, 0.9]), rng)).mean_m[1] for x_m in range(5, 55)]
    assert np.abs(np.subtract(across_m, 0.9)).mean() < 0.5


def test_a_mote_that_is_switched_off_does_not_drive_the_tag_away(rng):
    room, tag_m = grid(3, 5.0), np.array([2.0, 2.0])
    heard = [np.r_[np.nan, losses(room, tag_m, rng)[1:]] for _ in range(30)]

    def error_m(first):
        slots, group = (
            iter(heard),
            FilterGroup(room[first:], neighbours=True, outline_q7=[0, 0, 1280, 0, 1280, 1280, 0, 1280]),
        )
        return follow(group, [tag_m] * 30, lambda _: next(slots)[first:])[0]

    assert error_m(first=0) < 1.25 * error_m(first=1)


def test_clear_readings_may_put_the_tag_outside_the_motes(rng):
    tag_m = np.array([21.0, 7.0])
    error_m, held = follow(FilterGroup(ROOM, **KNOWN), [tag_m] * 40, lambda at_m: losses(ROOM, at_m, rng))
    assert error_m < 1.2
    assert held >= 0.85


def test_a_tag_in_a_pocket_stays_where_it_is(rng):
    group, tag_m = FilterGroup(ROOM), np.array([3.0, 4.0])
    follow(group, tour(80), lambda at_m: losses(ROOM, at_m, rng, sigma_db=3))
    open_m, _ = follow(group, [tag_m] * 40, lambda at_m: losses(ROOM, at_m, rng, sigma_db=3))
    error_m, held = follow(group, [tag_m] * 40, lambda at_m: losses(ROOM, at_m, rng, sigma_db=3) + 15)
    assert error_m < 1.4 * open_m
    assert held >= 0.85


def test_a_tag_that_lies_still_teaches_no_offsets(rng):
    group, shadows_db = FilterGroup(ROOM), rng.normal(0, 4, 16)
    follow(group, [np.array([6.0, 8.5])] * 60, lambda at_m: losses(ROOM, at_m, rng) + shadows_db)
    early_db = offsets_db(group)
    follow(group, [np.array([6.0, 8.5])] * 200, lambda at_m: losses(ROOM, at_m, rng) + shadows_db)
    assert np.abs(offsets_db(group) - early_db).max() < 0.1


def test_the_answer_does_not_depend_on_where_the_origin_is(rng):
    near, far = FilterGroup(ROOM), FilterGroup(ROOM + 51_200 - 7)  # astride a multiple of 512 m
    for tag_m in tour(20):
        losses_db = losses(ROOM, tag_m, rng)
        assert far.step(losses_db).mean_m - (51_200 - 7) == pytest.approx(
            near.step(losses_db).mean_m, abs=0.1
        )
