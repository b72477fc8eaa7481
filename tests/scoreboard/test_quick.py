"""No site or scene is worse than its figures in tools/scoreboard/kept.json."""

from pathlib import Path

import pytest
from scoreboard.sites import find_sites

import slatnet
from scoreboard import quick, scenes

RECORDINGS = Path(__file__).parents[3] / "shared" / "recordings"

needs_recordings = pytest.mark.skipif(
    not RECORDINGS.is_dir(), reason="the recordings are not in ../shared/recordings"
)


@pytest.mark.parametrize(
    "row", [pytest.param(row, marks=() if row in scenes.SCENES else needs_recordings) for row in quick.ROWS]
)
def test_it_is_no_worse(row):
    now = quick.figures(row, [] if row in scenes.SCENES else find_sites(RECORDINGS))
    worse = list(quick.shortfalls(now, quick.kept()[row]))
    assert not worse, f"{row}: {'; '.join(worse)}. If that is meant, run `make scoreboard OPTIONS=--keep`"


@pytest.mark.parametrize(
    ("name", "before", "passes", "fails"),
    [
        ("error_m", 2.0, (1.0, 2.05), (2.07,)),
        ("inside", 0.9, (0.89, 1.0), (0.87,)),
        ("inside", 0.96, (0.93, 0.97), (0.91, 0.99)),
        ("floor", 0.8, (0.79, 1.0), (0.77,)),
        ("floor_changes", 1.0, (0.0, 1.4), (1.6,)),
    ],
)
def test_what_counts_as_worse(name, before, passes, fails):
    worse = [now for now in passes + fails if any(quick.shortfalls({name: now}, {name: before}))]
    assert worse == list(fails)
    assert list(quick.shortfalls({}, {name: before})) == [f"{name} was {before}, and is missing"]


@needs_recordings
def test_a_first_release_calibration_serves_a_tag_that_is_11_db_weaker(tmp_path):
    radio = tmp_path / "lab-1.toml"
    radio.write_text("[radio]\ntag_p0_dbm = -52\nexponent = 2.04\nsigma_db = 6.3\ncorrelation = 0.8\n[fit]\n")
    files = (RECORDINGS / "lab-3" / f"{part}.csv" for part in ("nodes", "log", "truth"))
    assert slatnet.replay(*files, radio=radio)["track_error_m"] <= 2.2
