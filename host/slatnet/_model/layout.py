"""How far apart the motes stand, and which way the building lies."""

import statistics
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from slatnet._model import polygon
from slatnet._model.records import Node

_ENOUGH_MOTES = 200  # to show either
_LONE_SPACING_M = 5.0


def spacing_m(spots_m: NDArray[np.float64]) -> float:
    """The median distance to a mote's second nearest. The nearest may be in the same corner."""
    if len(spots_m) == 1:
        return _LONE_SPACING_M
    second = min(2, len(spots_m) - 1)
    some_m = spots_m[:: 1 + len(spots_m) // _ENOUGH_MOTES]
    return statistics.median(
        float(np.partition(np.linalg.norm(spots_m - at_m, axis=1), second)[second]) for at_m in some_m
    )


def turn(nodes: Sequence[Node], outline: Sequence[polygon.Point] | None) -> float:
    """In radians. A few motes lie askew by chance, so it takes a far smaller box to turn theirs."""
    spots_m = [(node.x_m, node.y_m) for node in nodes[:: 1 + len(nodes) // _ENOUGH_MOTES]]
    return polygon.direction(outline, 0.99) if outline else polygon.direction(spots_m, 0.7)
