"""Print the tag's error on real recordings, as docs/filter.md gives it.

    python tools/recordings.py FOLDER

FOLDER holds recordings named SITE-ANYTHING, each with nodes.csv, log.csv and truth.csv.
"""

import csv
import itertools
import math
import random
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import fmean
from typing import Any

import click
from tables import heading, row

from slatnet import _api

TAG_HEIGHTS_M = {"hall": 1.82, "flat": 1.3}
TYPED_SD_M = 1.5
TYPINGS = 30  # draws of the typing errors at each site

Summary = dict[str, Any]


def by_site(folder: Path) -> dict[str, list[Path]]:
    sites = {site: found for site in TAG_HEIGHTS_M if (found := sorted(folder.glob(f"{site}-*")))}
    if not sites:
        raise click.UsageError(f"{folder} holds no hall-* or flat-* recordings")
    return sites


def replay(folder: Path, height_m: float, beside: Path | None = None, radio: Path | None = None) -> Summary:
    """With the nodes and the truth from `beside`, if that is given."""
    files = (beside or folder) / "nodes.csv", folder / "log.csv", (beside or folder) / "truth.csv"
    return _api.replay(*files, radio=radio, settings={"tag_height_m": height_m})


def uncalibrated(folders: list[Path], height_m: float, scratch: Path) -> Iterator[Summary]:
    return (replay(folder, height_m) for folder in folders)


def calibrated(folders: list[Path], height_m: float, scratch: Path) -> Iterator[Summary]:
    """Every recording, with the fit to every other."""
    for source in folders:
        files = source / "nodes.csv", source / "log.csv", source / "truth.csv"
        radio = scratch / f"{source.name}.toml"
        _api.calibrate(*files, settings={"tag_height_m": height_m}, out=radio)
        yield from (replay(folder, height_m, radio=radio) for folder in folders if folder != source)


def mistyped(folders: list[Path], height_m: float, scratch: Path) -> Iterator[Summary]:
    """No calibration, and the receivers typed in wrong. Their true places go into the truth."""
    for draw, folder in zip(range(TYPINGS), itertools.cycle(folders)):
        errors = random.Random(f"{folder.name} {draw}")
        with (folder / "nodes.csv").open(newline="") as file:
            nodes = list(csv.DictReader(file))
        typed = ["id,x,y,z,sigma"]
        truths = [(folder / "truth.csv").read_text().strip()]
        for node in nodes:
            x_m, y_m = (float(node[axis]) + errors.gauss(0, TYPED_SD_M) for axis in "xy")
            typed.append(f"{node['id']},{x_m},{y_m},{node['z']},{TYPED_SD_M}")
            truths.append(f"0,{node['id']},{node['x']},{node['y']}")
        (scratch / "nodes.csv").write_text("\n".join(typed) + "\n")
        (scratch / "truth.csv").write_text("\n".join(truths) + "\n")
        yield replay(folder, height_m, beside=scratch)


def cell(runs: list[Summary]) -> str:
    if not runs:
        return "needs two recordings"

    def mean(key: str) -> float:
        return fmean(run.get(key, math.nan) for run in runs)

    text = f"{mean('track_error_m'):.2f} m, {mean('track_coverage95'):.0%}"
    if "mote_error_m" in runs[0]:
        text += f"; map {mean('typed_error_m'):.2f} to {mean('mote_error_m'):.2f} m"
    return text


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
def main(folder: Path) -> None:
    sites = by_site(folder)
    heading("mean error, truths inside the 95% ellipse", *sites)
    rows = {
        "no radio constants, no truth": uncalibrated,
        "calibrated on another recording": calibrated,
        f"no constants, receivers typed {TYPED_SD_M} m wrong": mistyped,
    }
    with tempfile.TemporaryDirectory() as scratch:
        for title, runs in rows.items():
            cells = [cell(list(runs(sites[site], TAG_HEIGHTS_M[site], Path(scratch)))) for site in sites]
            row((title, *cells))


if __name__ == "__main__":
    main()
