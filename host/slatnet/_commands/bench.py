"""slatnet bench"""

import json

import click

from slatnet._commands._options import json_option


@click.command("bench")
@click.argument(
    "names", metavar="[PART]...", nargs=-1, type=click.Choice(["mote", "rivals", "emulator", "scale", "all"])
)
@json_option
def command(names: tuple[str, ...], as_json: bool) -> None:
    """Measure the kernels and the emulator.

    \b
    mote      the kernels on MicroPython, ARM and RISC-V (the default; seconds)
    rivals    slat beside Stone Soup and FilterPy (a minute)
    emulator  `paper` against real time (half a minute)
    scale     400, 4,000 and 10,000 motes, and a long run (ten minutes)
    all       all of them
    """
    from slatnet._bench.parts import PARTS, Report

    report = Report((lambda text: None) if as_json else click.echo)
    for name, part in PARTS.items():
        if name in (names or ["mote"]) or "all" in names:
            part(report)
    if as_json:
        click.echo(json.dumps(report.figures))
    elif not names:
        click.echo("`slatnet bench all` also measures the emulator, and other trackers.")
