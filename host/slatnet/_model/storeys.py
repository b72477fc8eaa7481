"""A map's floors: their order from the lowest, and the heights that motes and tags have on each."""

import re
from collections.abc import Sequence
from itertools import pairwise
from statistics import fmean

from slatcore.settings import MAX_FLOORS
from slatnet._model.errors import InputError
from slatnet._model.ids import listed
from slatnet._model.records import Node

USUAL_STOREY_M = 3.0

_LEAST_STOREY_M = 1.0  # floors whose motes are closer than this in z were each measured from their own
_STEP_M = 0.125  # of a height in a frame
_TALLEST_M = 31.0
_LEVELS = {"basement": -1, "cellar": -1, "downstairs": 0, "ground": 0, "first": 1, "upstairs": 1}
_LEVELS |= {"second": 2, "third": 3, "fourth": 4, "fifth": 5, "attic": 99, "loft": 99}


class Storeys:
    """Every mote has a floor, or none has. `tag_height_m` is that of a tag on the floor nearest to it."""

    def __init__(self, nodes: Sequence[Node], tag_height_m: float | None) -> None:
        typed: dict[str | None, list[float]] = {node.floor: [] for node in nodes}
        for node in nodes:
            typed[node.floor] += [] if node.z_m is None else [node.z_m]
        self._means_m = {name: fmean(heights_m or [0.0]) for name, heights_m in typed.items()}
        self.names = sorted(typed, key=self._means_m.__getitem__)
        self.stacked = not all(typed.values()) or any(
            self._means_m[upper] - self._means_m[lower] < _LEAST_STOREY_M
            for lower, upper in pairwise(self.names)
        )  # so z does not say how the floors lie, and their names must
        self._lifts_m = dict.fromkeys(typed, 0.0)
        if self.stacked:
            levels = {name: _level(name) for name in typed}
            self.names = (
                list(typed) if None in levels.values() else sorted(typed, key=lambda n: levels[n] or 0)
            )
            self._lifts_m = {name: USUAL_STOREY_M * number for number, name in enumerate(self.names)}

        self._above_tag_m = 0.0  # the motes' mean, on every floor
        if tag_height_m is not None:
            self._above_tag_m = min((mean_m - tag_height_m for mean_m in self._means_m.values()), key=abs)

    def above_tag_m(self, node: Node) -> float:
        """A mote's height above a tag on its own floor."""
        return 0.0 if node.z_m is None else node.z_m - self._means_m[node.floor] + self._above_tag_m

    def levels_m(self) -> list[float]:
        """How far each floor is above the lowest."""
        levels_m = [self._means_m[name] + self._lifts_m[name] for name in self.names]
        return [level_m - levels_m[0] for level_m in levels_m]

    def bands(self, nodes: Sequence[Node]) -> tuple[list[int], list[int]]:
        """In eighths of a metre: `Settings.floors_q3`, and each mote's z, held within its floor's."""
        if len(self.names) > MAX_FLOORS:
            raise InputError(
                f"{len(self.names)} floors are more than a network can tell apart ({MAX_FLOORS})"
            )
        tags_m = [self._means_m[name] + self._lifts_m[name] - self._above_tag_m for name in self.names]
        if tags_m[-1] - tags_m[0] > _TALLEST_M - USUAL_STOREY_M:
            names = listed([str(name) for name in self.names], MAX_FLOORS)
            raise InputError(
                f"the floors {names} are {tags_m[-1] - tags_m[0]:.0f} m from first to last; z is in metres"
            )
        tags = [round((tag_m - (tags_m[0] + tags_m[-1]) / 2) / _STEP_M) for tag_m in tags_m]
        numbers = [self.names.index(node.floor) for node in nodes]
        heights = [
            tags[n] + round(self.above_tag_m(node) / _STEP_M) for n, node in zip(numbers, nodes, strict=True)
        ]
        by_floor = [
            [h for n, h in zip(numbers, heights, strict=True) if n == floor] for floor in range(len(tags))
        ]
        limits = [-129]
        for lower, upper in pairwise(by_floor):
            limits.append(max((max(lower) + min(upper)) // 2, limits[-1] + 1))
        limits.append(127)
        held = [min(max(h, limits[n] + 1), limits[n + 1]) for n, h in zip(numbers, heights, strict=True)]
        return [each for pair in zip(tags, limits[1:], strict=True) for each in pair], held


def has_floors(nodes: Sequence[Node]) -> bool:
    return any(node.floor is not None for node in nodes)


def several_floors(nodes: Sequence[Node]) -> bool:
    return len({node.floor for node in nodes}) > 1


def _level(name: str | None) -> int | None:
    """The storey that a name such as "2", "floor_-1" or "Ground floor" gives."""
    if number := re.search(r"(?:(?<![^\W_])-)?\d{1,3}", name or ""):
        return int(number[0])
    words = re.findall(r"[a-z]+", (name or "").casefold())
    return next((_LEVELS[word] for word in words if word in _LEVELS), None)
