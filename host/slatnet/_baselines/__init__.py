"""Central estimators to compare the motes with. They run on the host and are given every reading."""

from collections.abc import Sequence
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from slatnet._baselines.central import Central
    from slatnet._config import Options
    from slatnet._records import Node

# Name to module. Each module has a `create` like the one below, less the name.
MODULES = {"laslat": "laslat", "localize-then-track": "two_phase", "qpf": "qpf"}


def create(
    name: str, nodes: "Sequence[Node]", options: "Options", tags: Sequence[str], ranges: bool = False
) -> "Central":
    made: Central = import_module(f"{__name__}.{MODULES[name]}").create(nodes, options, tags, ranges)
    return made
