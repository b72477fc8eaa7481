"""Options and the progress bar that several commands share."""

from collections.abc import Iterable
from typing import TypeVar

import click

_Item = TypeVar("_Item")

set_option = click.option(
    "--set",
    "overrides",
    multiple=True,
    metavar="KEY=VALUE",
    help="Override one key, such as radio.sigma_db=2.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON and nothing else.")
filter_option = click.option(
    "--filter", "filter_name", metavar="NAME", help="slat (the default), or a paper's system such as dvaslat."
)


def progress(items: Iterable[_Item], total: int | None, unit: str) -> Iterable[_Item]:
    """Show a bar on standard error, if that is a terminal."""
    from tqdm import tqdm

    return tqdm(items, total=total, unit=unit, disable=None, leave=False)
