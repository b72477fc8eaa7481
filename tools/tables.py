"""What the scripts that print the docs' tables share: seeds, cores and Markdown."""

import argparse
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from statistics import fmean
from typing import Any

Figures = dict[str, Any]


def arguments(description: str | None, parts: Sequence[str], default: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)}")
    parser.add_argument("--seeds", type=int, default=10, help="how many (default: 10)")
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--jobs", type=int, help="processes (default: one a core)")
    chosen = parser.parse_args()
    chosen.parts = chosen.parts or default
    if unknown := set(chosen.parts) - set(parts):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    return chosen


def means(run: Callable[[int], Figures], chosen: argparse.Namespace) -> dict[str, float]:
    """The mean over the seeds of each number that `run` returns."""
    with ProcessPoolExecutor(chosen.jobs) as pool:
        results = list(pool.map(run, range(chosen.first_seed, chosen.first_seed + chosen.seeds)))
    numbers = [name for name in results[0] if all(isinstance(r.get(name), int | float) for r in results)]
    return {name: fmean(result[name] for result in results) for name in numbers}


def heading(*names: str) -> None:
    print()
    row(names)
    print("|" + "---|" * len(names))


def row(cells: Iterable[str]) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)
