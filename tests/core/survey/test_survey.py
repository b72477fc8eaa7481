import random
from array import array

import numpy as np
import pytest

from slatcore.fixed.scalar import pack_var, unpack_var
from slatcore.settings import Settings
from slatcore.survey.links import Links
from slatcore.survey.place import Place
from slatcore.survey.survey import Survey
from slatnet._model.schema import Radio
from slatnet._reference import survey as reference
from support.checked import checked

KNOWN = {
    "link_loss_q8": 40 << 8,
    "exponent_q8": 512,
    "offset_sd_q8": 0,
    "link_limit_q8": 18048,
    "link_correlation_q8": 0,
    "sigma_q7": 256,
}
DOUBT = pack_var(1 << 11)


def surveyor(capacity=64, **settings):
    settings = Settings(settings)
    place = Place(settings)
    links = Links(capacity, place)
    return Survey(settings, place, links), place, links


def beacon(number, x_m, y_m, state=0, loss_db=40, law=0):
    x, y = round(x_m * 128) & 0xFFFF, round(y_m * 128) & 0xFFFF
    return array("H", (number, x, y, DOUBT << 8 | 128, round(loss_db * 256), state, law, 0))


def connect(links, words, heard_db, echo_db):
    links.hear(words, round(heard_db * 256))
    links.hear_echo(words[0], round(echo_db * 256), False)
    while links.next_echo():
        pass


def among(spots_m, losses_db, link_var, steeper=0.0, drift=(0, 0), steps=30, offsets_db=0.0, **settings):
    """A mote typed at the origin that has surveyed itself, and its neighbours as the reference takes them."""
    survey, place, links = surveyor(**settings)
    state = pack_var(round(link_var * 256))
    law = round(steeper * 32) & 255 | (2 * drift[0] & 15) << 8 | (2 * drift[1] & 15) << 12
    losses_1m_db = np.full(len(spots_m), 40.0) + offsets_db
    for index, spot_m in enumerate(spots_m):
        connect(links, beacon(index + 2, *spot_m, state, losses_1m_db[index], law), *losses_db[:, index])
    for _ in range(steps):
        survey.step()
    alike = (0, unpack_var(DOUBT) / 2**14, losses_1m_db, unpack_var(state) / 256, steeper)
    columns = (np.full(len(spots_m), value, float) for value in alike)
    drifts = np.tile(drift, (len(spots_m), 1))
    return survey, place, reference.Neighbours(spots_m, *columns, drifts, *losses_db)


def scene(seed, sigma_db, offset_db=0, **settings):
    """As in `paper`: each direction errs by itself."""
    rng = np.random.default_rng(seed)
    true_m = rng.normal(0, 2, 2)
    spots_m = np.round(rng.uniform(-24, 24, (60, 2)) * 128) / 128
    noise_db = sigma_db * rng.standard_normal((2, 60))
    losses_db = np.round(40 + 20 * np.log10(np.linalg.norm(spots_m - true_m, axis=1)) + noise_db)
    both = (losses_db <= 70).all(axis=0)
    losses_db[0] += offset_db
    settings = KNOWN | {"link_noise_q8": sigma_db << 8} | settings
    return *among(spots_m[both], losses_db[:, both], sigma_db**2 / 2, **settings), true_m


def room(seed, exponent=2.0, offset_db=0, **choices):
    """Forty links with 6 dB of error that is the same both ways. The mote is told nothing."""
    rng = np.random.default_rng(seed)
    true_m = rng.normal(0, 1, 2)
    spots_m = np.round(rng.uniform(-7, 7, (40, 2)) * 128) / 128
    log_distances_db = 10 * np.log10(np.maximum(np.linalg.norm(spots_m - true_m, axis=1), 0.5))
    path_db = 2 * log_distances_db + (exponent - 2) * (log_distances_db - 8)
    losses_db = np.round(40 + offset_db + path_db + rng.normal(0, 6, 40) + rng.normal(0, 0.7, (2, 40)))
    return *among(spots_m, losses_db, 36, exponent - 2, **choices), true_m


def position_m(place):
    return np.array([place.x_q7, place.y_q7]) / 128


@pytest.mark.parametrize("sigma_db", [1, 4])
def test_the_survey_ends_where_the_float_reference_does(sigma_db):
    radio = {"p0_dbm": -40, "exponent": 2, "offset_sd_db": 0, "link_floor_dbm": -70, "link_correlation": 0}
    gaps_m = []
    for seed in range(12):
        _, place, around, _ = scene(seed, sigma_db)
        best = reference.locate(np.zeros(2), 2, around, Radio(**radio, link_sigma_db=sigma_db))
        gaps_m.append(np.linalg.norm(position_m(place) - best.place_m))
    assert np.mean(gaps_m) < 0.02
    assert max(gaps_m) < 0.10


def test_in_a_room_it_learns_what_the_float_reference_does():
    gaps_m = []
    for seed in range(12):
        _, place, around, _ = room(seed, exponent=1.5 + seed % 3, offset_db=seed % 4, drift=(seed % 2, -1))
        best = reference.locate(np.zeros(2), 1, around, Radio())
        gaps_m.append(np.linalg.norm(position_m(place) - best.place_m))
        assert place.link_var_q8 / 256 == pytest.approx(best.link_var, rel=0.06)
        assert place.shared_q8 / 256 == pytest.approx(best.shared, abs=0.01)
        assert place.steeper_q8 / 256 == pytest.approx(best.steeper, abs=0.05)
        assert place.loss_q8 / 256 == pytest.approx(best.loss_1m_db, abs=0.3)
    assert np.mean(gaps_m) < 0.03
    assert max(gaps_m) < 0.10


def test_a_mote_tells_the_buildings_error_from_its_radios():
    untold = {"link_noise_q8": None, "link_correlation_q8": None}
    assert np.median([scene(seed, 4, **untold)[1].shared_q8 for seed in range(40)]) < 32
    assert [room(seed)[1].shared_q8 > 240 for seed in range(4)] == [True] * 4


def test_the_neighbours_offsets_are_left_out_of_the_radios_noise_as_in_the_float_reference():
    for seed in range(6):
        rng = np.random.default_rng(seed)
        spots_m = np.round(rng.uniform(-7, 7, (40, 2)) * 128) / 128
        offsets_db = np.round(rng.normal(0, 4, 40))
        path_db = 40 + 20 * np.log10(np.maximum(np.linalg.norm(spots_m, axis=1), 0.5))
        losses_db = np.round(path_db + rng.normal(0, 4, 40) + rng.normal(0, 4, (2, 40)))
        losses_db[1] += offsets_db
        _, place, around = among(spots_m, losses_db, 24, offsets_db=offsets_db)
        best = reference.locate(np.zeros(2), 1, around, Radio())
        assert place.shared_q8 / 256 == pytest.approx(best.shared, abs=0.03)


def test_links_that_err_together_are_worth_fewer():
    told = {"link_noise_q8": 6 << 8, "exponent_q8": 512, "sigma_q7": 1280}
    together, apart = (room(1, link_correlation_q8=each, **told)[1].doubt_q14 for each in (256, 0))
    assert 3 < together / apart < 8  # one reading for two would only double it


def test_the_noise_on_tag_readings_has_no_say():
    quiet, loud = (room(1, noise_q8=db << 8)[1] for db in (1, 15))
    assert vars(quiet) == vars(loud)


def test_a_fitted_constant_is_only_a_start_and_a_set_one_stays():
    wrong = {"exponent_q8": 256, "link_noise_q8": 256, "link_correlation_q8": 0}
    stays, learns = room(1, **wrong)[1], room(1, **wrong, fitted=list(wrong))[1]
    assert (stays.steeper_q8, stays.noise_var_q8, stays.shared_q8) == (0, 256, 0)
    assert learns.steeper_q8 > 64 and learns.noise_var_q8 > 25 << 8 and learns.shared_q8 > 240


def test_a_move_that_the_neighbours_share_is_resisted():
    still, drifting = (position_m(room(1, drift=(x, 0))[1]) for x in (0, 1))
    assert 0.2 < still[0] - drifting[0] < 0.9


def test_what_it_learned_of_the_site_survives_a_power_cut():
    survey, place, *_ = room(1, exponent=3.5)
    again, restored, _ = surveyor()
    again.load(survey.save())
    assert (restored.steeper_q8, restored.link_var_q8) == (place.steeper_q8, place.link_var_q8)
    assert restored.shared_q8 == pytest.approx(place.shared_q8, abs=1)
    assert place.steeper_q8 > 256


def test_a_search_that_finds_nothing_better_changes_nothing():
    for seed in range(12):
        survey, place, *_ = room(seed)
        before = position_m(place)
        survey.doubt()
        for _ in range(12):
            survey.step()
            assert position_m(place) == pytest.approx(before, abs=0.05)
        assert not place.moved


def test_a_link_is_evidence_once():
    survey, place, *_ = scene(1, 2)
    before = position_m(place), place.var_x_q14
    for _ in range(200):
        survey.step()
    assert position_m(place) == pytest.approx(before[0], abs=0.01)
    assert place.var_x_q14 == pytest.approx(before[1], rel=0.05)


def test_a_receivers_offset_is_learned_unless_it_is_given():
    _, place, _, true_m = scene(2, 1, offset_db=-4, offset_sd_q8=3 << 8)
    assert place.offset_q8 / 256 == pytest.approx(-4, abs=0.5)
    assert position_m(place) == pytest.approx(true_m, abs=0.5)
    assert scene(2, 1, offset_db=-4, offset_q8=-300)[1].offset_q8 == -300


def test_a_link_heard_one_way_is_not_used():
    survey, place, links = surveyor(**KNOWN)
    links.hear(beacon(2, 10, 0), 45 << 8)
    links.next_echo()
    assert survey.step() == 0
    assert (place.x_q7, place.y_q7) == (0, 0)


def test_tag_readings_accumulate():
    survey, place, _ = surveyor(sigma_q7=128)
    for _ in range(20):  # each says, to within 2 m, that the mote is at x = 1.5
        survey.observe(256, 0, 384 - 2 * place.x_q7, 4 << 8)
    assert position_m(place) == pytest.approx([1.5 * 5 / 6, 0], abs=0.02)


def test_a_full_table_keeps_the_nearest_not_the_loudest():
    _, _, links = surveyor(capacity=2)
    for number, x_m, loss_db in ((2, 20, 41), (3, 15, 42), (4, 5, 69), (5, 30, 40), (6, 8, 70)):
        links.hear(beacon(number, x_m, 0), loss_db << 8)
    assert (sorted(links.rows), links.turned_away) == ([4, 6], 1)


def test_no_table_and_no_reading_overflows_the_kernels():
    rng = random.Random(1)

    def word():
        return rng.choice((0, 1, 0x7FFF, 0x8000, 0xFFFF, rng.getrandbits(16), rng.getrandbits(16)))

    def either(*values):
        return rng.choice((None, *values))

    with checked() as calls:
        for _ in range(80):
            survey, place, links = surveyor(
                x_q7=rng.randint(-7_680_000, 7_680_000),
                sigma_q7=rng.choice((0, 6, 256, 12800)),
                exponent_q8=either(128, 1536),
                link_loss_q8=either(256, 127 << 8),
                link_noise_q8=either(0, 15 << 8),
                link_correlation_q8=either(0, 256),
                offset_sd_q8=either(0, 15 << 8),
                link_limit_q8=either(384, 200 << 8),
            )
            reach, shape, same = rng.choice((2, 70, 2000, 40000)), rng.choice((128, None)), rng.random() < 0.5
            heard, echo, loss = word(), word(), word()
            for number in range(1, rng.choice((2, 65))):
                x, y = (place.x_q7 + rng.randint(0, reach)) & 0xFFFF, rng.randint(-reach, reach) & 0xFFFF
                if not same:
                    heard, echo, loss = word(), word(), word()
                words = array("H", (number, x, y, shape or word(), loss, word() * (not same), word(), 0))
                connect(links, words, heard / 256, echo / 256)
            for _ in range(rng.choice((3, 3, 10))):
                survey.step()
                slopes = (rng.choice((-13400, 0, 50, 13400)) for _ in range(2))
                survey.observe(*slopes, rng.randint(-65535, 65535), rng.choice((0, 1, 256, 1 << 28)))
                if rng.random() < 0.1:
                    survey.doubt()
    assert calls["slatcore.survey.link_fit.pull_links"] > 150
