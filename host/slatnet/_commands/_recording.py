"""The options that name a recording, shared by `replay` and `calibrate`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

Command = TypeVar("Command", bound=Callable[..., Any])

# The readers check these themselves, and say more than click would.
PATH = click.Path(path_type=Path, readable=False)

_OPTIONS = (
    click.option("--nodes", type=PATH, metavar="FILE", required=True, help="The motes: id,x,y[,z,sigma]."),
    click.option(
        "--log",
        type=PATH,
        metavar="FILE",
        required=True,
        help="Readings: time,receiver,sender,rssi (or range).",
    ),
    click.option("--truth", type=PATH, metavar="FILE", help="Where tags or motes really were: time,id,x,y."),
    click.option(
        "--tag",
        "tags",
        metavar="ID",
        multiple=True,
        help="Follow only this sender. Give it once for each tag.",
    ),
    click.option(
        "--encoding", metavar="NAME", help="Code page of files that are not Unicode, such as cp1251."
    ),
)


def recording_options(command: Command) -> Command:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command
