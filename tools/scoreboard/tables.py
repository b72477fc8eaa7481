"""A recording's tables, in files or in memory."""

from pathlib import Path
from typing import Any, NamedTuple


class Tables(NamedTuple):
    """The first three are as `slatnet.replay` takes them. A scene's are dicts of NumPy columns."""

    nodes: Any
    log: Any
    truth: Any = None
    rooms: Path | None = None
    zones: Path | None = None
