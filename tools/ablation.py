"""Print what the scoreboard loses without each of `slat`'s tuned numbers, as docs/tuning.md gives it.

    python tools/ablation.py FOLDER [NAME]...

FOLDER holds the public recordings. Each number in turn is set so as to take its part out of the model.
"""

from pathlib import Path
from statistics import geometric_mean

import click
from scoreboard.board import measure
from scoreboard.runs import OURS, Choices
from scoreboard.scoring import Score
from scoreboard.sites import Site, find_sites
from tables import heading, row

import slatnet

SITES = "hall", "flat", "lab", "cottage-1", "garden", "campus", "offices", "mall"
OTHERS = "sphere-b-1", "drawer", "field", "three-motes"
WITHOUT = dict.fromkeys(("steepening", "far_noise", "body", "jump", "lasting", "forgetting"), 0.0)
WITHOUT |= dict.fromkeys(("silence", "nearness", "margin", "walls", "still", "drift", "swerve", "dash"), 0.0)
WITHOUT |= dict.fromkeys(("velocity_gain", "staying", "lone_floor", "lesson_way"), 0.0)
WITHOUT |= {"fade_sd": 5, "peak_sd": 5, "slab_db": 1, "shadowed_correlation": 1, "silence_spread": 1}
WITHOUT |= {"frozen": 1 / 256, "lesson_weight": 1 / 256}


def scores(sites: list[Site], *settings: str) -> dict[str, Score]:
    board = measure(sites, SITES + OTHERS, Choices(settings, seeds=2))
    return {name: methods[OURS] for name, methods in (board.sites | board.scenes).items()}


def losses(without: dict[str, Score], usual: dict[str, Score]) -> list[str]:
    """The error over the sites; and the row that loses most in error, in truths inside and in floors."""
    ratios = {name: without[name]["error_m"] / s["error_m"] for name, s in usual.items() if "error_m" in s}
    worst = max(ratios, key=ratios.__getitem__)
    cells = [f"{geometric_mean(ratios[name] for name in SITES) - 1:+.1%}"]
    cells.append(f"{worst} {ratios[worst] - 1:+.0%}" if ratios[worst] >= 1.01 else "")
    for share in ("inside", "floor"):
        falls = {name: without[name][share] - s[share] for name, s in usual.items() if share in s}
        worst = min(falls, key=falls.__getitem__)
        cells.append(f"{worst} {100 * falls[worst]:+.0f}" if falls[worst] <= -0.02 else "")
    return cells


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("names", nargs=-1, type=click.Choice(list(WITHOUT)))
def main(folder: Path, names: tuple[str, ...]) -> None:
    try:
        sites = list(find_sites(folder))
        usual = scores(sites)
    except slatnet.InputError as error:
        raise click.UsageError(str(error)) from None
    heading("number", "set to", "error", "worst error", "inside, points", "right floor, points")
    for name in names or WITHOUT:
        without = scores(sites, f"params.{name}={WITHOUT[name]}")
        row((f"`{name}`", f"{WITHOUT[name]:.2g}", *losses(without, usual)))


if __name__ == "__main__":
    main()
