"""slat's kernels: their accuracy, and that no input takes them out of 32 bits."""

import random
from array import array

import numpy as np
import pytest

from slatcore.filters.slat import columns, sample
from slatcore.fixed import algebra, scalar
from slatcore.fixed.viper import KERNELS
from slatcore.protocol import track
from slatnet._model.tuning import RANGES
from support.checked import checked
from support.filter_group import FilterGroup


def store(*values):
    return array("i", [int(value) for value in values] + [0] * 4)


def load(w, first, count):
    return np.array(w[first : first + count])


def random_covariance(rng):
    angle = rng.uniform(0, np.pi)
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    return turn @ np.diag(2 ** rng.uniform(10, 21) * np.array([1, rng.uniform(1, 30)])) @ turn.T


def test_every_report_has_a_row():
    assert track.MAX_REPORTS <= columns.MAX_ROWS


def test_algebra_is_good_to_half_a_percent_over_five_decades():
    rng = np.random.default_rng(1)

    def close(fixed, exact):
        return np.abs(fixed - exact).max() <= 0.005 * np.abs(exact).max() + 2

    for _ in range(300):
        matrix = random_covariance(rng).round()
        vector, outer = rng.integers(-20000, 20000, 2), rng.integers(-4096, 4096, (2, 2))
        upper = np.triu_indices(2)
        w = store(*matrix[upper], *vector, *outer.T.ravel())
        assert close(load(w, algebra.inverse(w, 0, 9), 3), 2**32 * np.linalg.inv(matrix)[upper])
        assert close(load(w, algebra.product(w, 0, 3, 16, 9), 2), matrix @ vector / 2**16)
        assert close(load(w, algebra.sandwich(w, 5, 0, 26, 9), 3), (outer @ matrix @ outer.T)[upper] / 2**26)


def test_exp2():
    for log_q12 in range(0, 27 << 12, 97):
        assert scalar.exp2(log_q12) == pytest.approx(2 ** (log_q12 / 4096), rel=0.004, abs=1)


@pytest.mark.parametrize("count", [32, 64])
def test_points_have_the_moments_of_a_standard_normal(count):
    points = np.array(sample.spiral(count)).reshape(-1, 2) / 64
    assert points.mean(0) == pytest.approx([0, 0])
    assert points.T @ points / count == pytest.approx(np.eye(2), abs=0.01)


def extreme_slot(seed):
    """Any settings, any bytes on the air, and geometry from one heap of motes to hundreds of metres."""
    rng = random.Random(seed)

    def some(low, high):
        return rng.choice([low, high, rng.randint(low, high), low + round((high - low) * rng.random() ** 8)])

    ranges = {"tag_loss_q8": (-9999, 70000), "exponent_q8": (128, 2048), "noise_q8": (0, 8000)}
    ranges |= {"tag_limit_q8": (1, 70000), "correlation_q8": (0, 256), "offset_sd_q8": (0, 8000)}
    ranges |= {"offset_q8": (-20000, 20000), "sigma_q7": (0, 12800), "z_q7": (-4000, 4000)}
    ranges |= {"slot_ms": (20, 600_000), "link_loss_q8": (1, 65535), "spacing_q7": (0, 9999)}
    settings = {name: some(*span) for name, span in ranges.items() if rng.random() < 0.5}
    settings["params"] = {
        name: some(*(round(256 * end) for end in ends)) for name, ends in RANGES.items() if seed % 2
    }
    settings["fitted"] = rng.choice([[], ["tag_loss_q8"]])
    turn, size_q7 = rng.uniform(0, 7), some(1, 2000 << 7)
    settings["axis_q12"] = [round(4096 * np.cos(turn)), round(4096 * np.sin(turn))]
    if rng.random() < 0.5:
        settings["outline_q7"] = [rng.randint(-size_q7, size_q7) for _ in range(2 * some(3, 32))]
    if rng.random() < 0.3:
        settings["floors_q3"] = [-110, -60, some(-59, 60), 60, 110, 127]
    if rng.random() < 0.2:
        settings["across_q12"] = rng.choice([[0, 0], settings["axis_q12"]])
    east_m = 0 if "outline_q7" in settings else rng.choice([0, rng.uniform(-6e4, 6e4)])
    group = FilterGroup([(east_m, 0)], **settings)
    mote, slot = group.filters[0], group.tracks[0]
    spread_q7, flat, calm = some(0, 32767), rng.random() < 0.3, rng.random() < 0.5
    loudness, shape = some(0, 65535), rng.choice([128, some(0, 65535)])

    def position():
        x_q7, y_q7 = (rng.randint(-spread_q7, spread_q7) for _ in "xy")
        return [(mote.place.x_q7 + x_q7) & 0xFFFF, (x_q7 if flat else y_q7) & 0xFFFF]

    def forge(head, track):
        track.report_count = some(1, 64)
        for i in range(1, track.report_count):
            rest = (
                [loudness, 0, shape, 0x4000, some(0, 65535)] if calm else [some(0, 65535) for _ in range(5)]
            )
            track.reports[8 * i : 8 * i + 8] = array("H", [i + 1, *position(), *rest])

    for number in rng.sample(range(2, 130), some(0, 64)):
        mote.links.hear(array("H", [number, *position(), shape, some(0, 65535), 0, 0, 0]), None)
    group.before_lead = forge
    for _ in range(3):
        if rng.random() < 0.5:
            where = array("H", position()).tobytes() if rng.random() < 0.8 else rng.randbytes(4)
            group.handoff, group.age_slots = where + bytes(some(0, 255) for _ in range(11)), some(0, 3000)
            slot.handoff, slot.report_count = group.handoff, 3
            mote.follow(slot)
        packets = [
            (loudness if calm else some(0, 65535)) / 256 for _ in range(rng.choice([1, 1, some(1, 16)]))
        ]
        yield group.step([packets])


def test_no_input_overflows_divides_by_zero_or_gives_an_impossible_ellipse():
    with checked() as calls:
        for seed in range(60):
            for fix in extreme_slot(seed):
                assert np.linalg.eigvalsh(fix.covariance).min() > 0, seed
    kernels = {
        f"{kernel.__module__}.{kernel.__name__}"
        for kernel in KERNELS
        if ".slat." in kernel.__module__
        and not any(part in kernel.__module__ for part in ("radio_map", "range"))  # with tests of their own
    }
    assert "slatcore.filters.slat.measure.rssi.weigh" in kernels
    assert kernels <= set(calls)
