"""Print how far `slat`'s fixed-point updates are from the float reference, as docs/filter.md gives it.

    python tools/reference_gap.py [FOLDER]

FOLDER holds the public recordings, as for the scoreboard. Without it only `paper` is run.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import fmean
from typing import NamedTuple
from unittest.mock import patch

import click
from scoreboard.board import measure
from scoreboard.runs import Choices
from scoreboard.sites import find_sites
from tables import heading, row

import slatnet
from slatcore.filters.slat.filter import Slat
from slatcore.protocol.track import Track
from slatnet import _reference

BOUND_M = 0.10
MANY_READINGS = 17
SITES = "hall", "flat", "lab"


class Update(NamedTuple):
    gap_m: float
    readings: int


@contextmanager
def shadowed() -> Iterator[list[Update]]:
    """Every head's update meanwhile is made in floats too, from the same inputs."""
    updates: list[Update] = []
    lead = Slat.lead

    def lead_both(head: Slat, track: Track) -> None:
        expected_m = _reference.lead(head.settings, head.place, track, head)
        lead(head, track)
        updates.append(
            Update(math.dist((track.x_q7 / 128, track.y_q7 / 128), expected_m), track.report_count)
        )

    with patch.object(Slat, "lead", lead_both):
        yield updates


def paper(sigma_db: int) -> list[Update]:
    with shadowed() as updates:
        for seed in (1, 2):
            slatnet.emulate(seed=seed, settings={"radio.sigma_db": sigma_db})
    return updates


def show(title: str, updates: list[Update]) -> None:
    gaps_cm = [100 * update.gap_m for update in updates]
    over = [update.readings for update in updates if update.gap_m > BOUND_M]
    misses = f"{len(over)}, each with at most {max(over)} readings" if over else "0"
    row((title, f"{len(updates):,}", f"{fmean(gaps_cm):.1f} cm", f"{max(gaps_cm):.0f} cm", misses))


@click.command(help=__doc__)
@click.argument("folder", required=False, type=click.Path(exists=True, file_okay=False, path_type=Path))
def main(folder: Path | None) -> None:
    heading("run", "updates", "mean", "worst", f"over {100 * BOUND_M:.0f} cm")
    if folder:
        with shadowed() as updates:
            try:
                measure(find_sites(folder), SITES, Choices())
            except slatnet.InputError as error:
                raise click.UsageError(str(error)) from None
        show("the recordings, uncalibrated", updates)
    show("`paper` at 1 and 2 dB, seeds 1 and 2", paper(1) + paper(2))
    noisy = paper(4)
    show("`paper` at 4 dB, seeds 1 and 2", noisy)
    show(
        f"of those, with {MANY_READINGS} readings or more", [u for u in noisy if u.readings >= MANY_READINGS]
    )


if __name__ == "__main__":
    main()
