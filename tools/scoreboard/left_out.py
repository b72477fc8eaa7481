"""For each public site, the `params` that a search chose without it. docs/tuning.md has the method."""

import csv
from pathlib import Path

_CHOSEN = Path(__file__).with_name("left_out.csv")


def settings(site: str) -> tuple[str, ...]:
    """As `--set` takes them. Any other site had no part in the defaults, so it needs none."""
    with _CHOSEN.open(newline="", encoding="utf-8") as file:
        for row in csv.DictReader(file):
            if site in row.pop("sites").split():
                return tuple(f"params.{name}={value}" for name, value in row.items())
    return ()
