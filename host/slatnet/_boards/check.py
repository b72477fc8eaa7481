"""The whole hardware-in-the-loop check of one board."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from slatcore.filters import MODULES
from slatnet._boards import hil, script
from slatnet._boards.console import Console
from slatnet._boards.flash import flash
from slatnet._boards.plan import CONFIG_FILE, Plan
from slatnet._boards.virtual import VirtualBoard
from slatnet._config import load_options
from slatnet._errors import DeviceError, InputError
from slatnet._records import Node

# Asked on the board, so that the key beside it never crosses the cable.
_FLASHED_FILTER = f"""\
import json
try:
    print(json.load(open({CONFIG_FILE!r}))["settings"]["filter"])
except (OSError, KeyError):
    pass
"""


def check(
    port: str, filter_name: str | None, seed: int, slots: int, watch: hil.Watch = iter
) -> dict[str, Any]:
    """Test the filter that the board was flashed with, unless one is named."""
    if filter_name is not None and filter_name not in MODULES:
        raise InputError(f"--filter {filter_name}: a mote takes {', '.join(MODULES)}")
    if port == "virtual":
        with VirtualBoard() as board, TemporaryDirectory() as home:
            plan = Plan([Node("1", 0, 0)], "1", load_options(None, (), filter_name))
            flash(board.port, plan, lambda _: None, Path(home))
            return check(board.port, filter_name, seed, slots, watch)

    with Console(port) as console:
        facts = console.facts()
        installed, altered = hil.inspect_files(console, facts)
        present = [name for name, module in MODULES.items() if f"slatcore/filters/{module}.mpy" in installed]
        name = filter_name or console.run(_FLASHED_FILTER).strip() or next(iter(present), "slat")
        if name not in present:
            raise DeviceError(
                f"the board on {port} does not have {name}: run slatnet flash with --filter {name}"
            )
        known = script.record(name, seed=seed, slots=slots)
        console.reset()
        return hil.report(known, hil.play(console, known, watch), altered)
