"""The survey on real links, through `replay` with no setting. `make survey` prints the full table."""

from pathlib import Path
from statistics import fmean

import numpy as np
import pytest

import slatnet
from slatnet._emulator.replayer import Replayer
from slatnet._files.input.recording import Recording
from slatnet._model.schema import Options
from support.recordings import rows

RECORDINGS = Path(__file__).parents[4] / "shared/recordings"
pytestmark = pytest.mark.skipif(not RECORDINGS.is_dir(), reason="the real recordings are not in ../shared")


def typed(site, folder, sigma_m, seed=None):
    """The site's files, with a map that is `sigma_m` wrong on each axis, or exact if there is no seed."""
    motes = rows(RECORDINGS / site / "nodes.csv")
    errors_m = np.random.default_rng(seed).normal(0, 0 if seed is None else sigma_m, (len(motes), 2))
    lines = (
        f"{mote['id']},{float(mote['x']) + dx_m},{float(mote['y']) + dy_m},{mote['z']},{sigma_m}\n"
        for mote, (dx_m, dy_m) in zip(motes, errors_m, strict=True)
    )
    (folder / "nodes.csv").write_text("id,x,y,z,sigma\n" + "".join(lines))
    return folder / "nodes.csv", RECORDINGS / site / "log.csv", RECORDINGS / site / "truth.csv"


def ratio(summary):
    return summary["mote_error_m"] / summary["typed_error_m"]


@pytest.mark.parametrize(
    ("site", "sigma_m", "seeds", "most", "exponent"),
    [
        ("links-basement", 1.5, 5, 0.88, 3.7),
        ("links-strasbourg", 0.7, 4, 0.88, 2.25),
        ("links-lille", 1.5, 1, 0.67, 1.5),
    ],
)
def test_the_map_gets_better_and_its_ellipses_are_honest(site, sigma_m, seeds, most, exponent, tmp_path):
    runs = [slatnet.replay(*typed(site, tmp_path, sigma_m, 100 + seed)) for seed in range(seeds)]
    assert fmean(map(ratio, runs)) <= most
    assert 0.85 <= fmean(run["mote_coverage95"] for run in runs) <= 0.99
    assert fmean(run["links"]["exponent"] for run in runs) == pytest.approx(exponent, abs=0.4)
    assert not any(run["counters"]["moved"] or run["survey"]["moved_too_far"] for run in runs)


@pytest.mark.parametrize("site", ["links-basement", "links-strasbourg"])
def test_an_exact_map_stays_even_when_every_mote_suspects_a_move(site, tmp_path):
    with Recording(*typed(site, tmp_path, 0.1)[:2]) as recording:
        network = Replayer(recording.nodes, Options(), [])
        for slot in recording.slots(1.0):
            network.step(slot.end_s, slot.readings)
    for mote in network.network.motes:
        mote.filter.forget()
        for _ in range(12):
            mote.filter.locate()
    assert not any(mote.place.moved for mote in network.network.motes)
    for node, state in zip(recording.nodes, network.motes(), strict=True):
        assert np.hypot(state.x_m - node.x_m, state.y_m - node.y_m) < 0.3


@pytest.mark.parametrize("site", ["links-basement", "links-strasbourg"])
def test_a_calibration_blames_no_mote_and_costs_the_survey_nothing(site, tmp_path):
    for sigma_m, seed in ((0.05, None), (1.0, None), (1.5, 1)):
        nodes, log, _ = typed(site, tmp_path, sigma_m, seed)
        result = slatnet.calibrate(nodes, log, out=tmp_path / "radio.toml")
        assert result["fit"]["suspects"] == []
    assert result["radio"]["link_correlation"] > (0.9 if site == "links-strasbourg" else 0.4)
    costs = []
    for seed in range(1, 5):
        nodes, log, truth = typed(site, tmp_path, 1.5, seed)
        slatnet.calibrate(nodes, log, out=tmp_path / "radio.toml")
        plain, calibrated = (
            slatnet.replay(nodes, log, truth, radio=each) for each in (None, tmp_path / "radio.toml")
        )
        costs.append(ratio(calibrated) - ratio(plain))
    assert fmean(costs) < 0.01
