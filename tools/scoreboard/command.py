"""The command line."""

import json
import math
from dataclasses import asdict
from pathlib import Path

import click

from scoreboard import markdown, quick
from scoreboard.board import measure
from scoreboard.runs import Choices
from scoreboard.sites import find_sites
from slatnet._commands._options import json_option, set_option
from slatnet._model.errors import InputError
from slatnet._model.limits import MAX_SIGMA_M
from slatnet._model.settings_files import load_options


class _BadInput(click.ClickException):
    exit_code = 2


@click.command(context_settings={"help_option_names": ["-h", "--help"]})
@click.argument("folder", required=False, type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option(
    "--only",
    multiple=True,
    metavar="NAME",
    help="A site, a recording, a scene, `sites` or `scenes`. Repeatable.",
)
@set_option
@click.option("--calibrated", is_flag=True, help="Calibrate each recording on its site's others.")
@click.option("--left-out", is_flag=True, help="Give each public site the params chosen without it.")
@click.option("--smooth", is_flag=True, help="Score the track in hindsight.")
@click.option(
    "--typed",
    type=click.FloatRange(0, MAX_SIGMA_M),
    default=0.0,
    metavar="METRES",
    help="Add errors of this deviation to the motes' positions, anew for each seed.",
)
@click.option("--seeds", type=click.IntRange(1), default=Choices.seeds, metavar="N", help="Default: 5.")
@click.option("--jobs", type=click.IntRange(1), default=1, metavar="N", help="Processes. Default: 1.")
@json_option
@click.option("--keep", is_flag=True, help="Run the quick part, and keep its figures for the tests.")
def main(
    folder: Path | None,
    only: tuple[str, ...],
    overrides: tuple[str, ...],
    calibrated: bool,
    left_out: bool,
    smooth: bool,
    typed: float,
    seeds: int,
    jobs: int,
    as_json: bool,
    keep: bool,
) -> None:
    """Score slat beside the strongest receiver and the centroid, on recordings and on generated scenes.

    FOLDER is a recording, or holds some. A recording is a folder with nodes.csv and log.csv, and with
    truth.csv, or rooms.csv and zones.toml, or all three. Without FOLDER only the scenes are run.
    """
    choices = Choices(overrides, smooth, calibrated, typed, seeds, left_out)
    if math.isnan(typed):
        raise click.UsageError("--typed is not a number")
    if calibrated and typed:
        raise click.UsageError("--calibrated needs the true positions, so it does not go with --typed")
    if keep and (only or as_json or jobs > 1 or choices != Choices() or not folder):
        raise click.UsageError("--keep takes the folder of public recordings, and no other option")
    try:
        load_options(None, overrides)
        sites = find_sites(folder) if folder else []
        if keep:
            click.echo("\n".join(quick.keep(sites)))
            return
        board = measure(sites, only, choices, jobs)
    except InputError as error:
        raise _BadInput(str(error)) from None
    if as_json:
        click.echo(json.dumps(asdict(board) | {"geometric_mean": board.geometric_mean()}, indent=1))
        return
    for note in board.notes:
        click.echo(f"note: {note}", err=True)
    click.echo(markdown.text(board))
