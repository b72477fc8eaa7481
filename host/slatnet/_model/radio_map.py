"""The `[map]` table of a radio file: each receiver's shadowing by place. See docs/calibration.md."""

import base64
import math
from collections.abc import Sequence
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from slatnet._model.ids import listed
from slatnet._model.limits import MAX_COORDINATE_M
from slatnet._model.records import Node
from slatnet._model.storeys import Storeys

MAX_CELLS = 1024  # a byte each on the mote
MAX_SIDE_M = 320.0
MAX_SHADOW_DB = 40.0
CELL_M = 0.25, 32.0  # least and most

_LEASH_M = 1.5  # and two sigmas: a mote that is further than this from where it was mapped has been moved

_Floats = NDArray[np.float64]
_Metres = Annotated[float, Field(ge=-MAX_COORDINATE_M, le=MAX_COORDINATE_M)]
_STRICT = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def as_rows(values: _Floats, step: float) -> list[str]:
    return [" ".join(f"{value + 0.0:g}" for value in row) for row in np.round(values / step) * step]


def _numbers(rows: list[str]) -> _Floats:
    return np.array([row.split() for row in rows], float)


class Layer(BaseModel):
    """For a tag on one floor: a grid of points, in rows from south to north."""

    model_config = _STRICT

    shadow_db: list[str]
    known_percent: list[str]  # how much of the shadowing's variance the walks have removed

    @field_validator("shadow_db", "known_percent")
    @classmethod
    def _is_a_grid(cls, rows: list[str]) -> list[str]:
        try:
            grid = _numbers(rows)
        except ValueError:
            raise ValueError("every row must hold as many numbers as the first, and nothing else") from None
        if min(grid.shape) < 2 or grid.size > MAX_CELLS:
            raise ValueError(f"a grid has at least 2 rows and columns, and at most {MAX_CELLS:,} numbers")
        return rows

    @model_validator(mode="after")
    def _is_in_range(self) -> Self:
        shadow_db, known = self.grids()
        if shadow_db.shape != known.shape:
            raise ValueError("shadow_db and known_percent must have the same rows and columns")
        if not (np.all(np.abs(shadow_db) <= MAX_SHADOW_DB) and np.all((known >= 0) & (known <= 1))):
            raise ValueError(f"shadow_db goes up to ±{MAX_SHADOW_DB:g}, and known_percent from 0 to 100")
        return self

    def grids(self) -> tuple[_Floats, _Floats]:
        """The shadow, and the share of it that is known."""
        return _numbers(self.shadow_db), _numbers(self.known_percent) / 100


class MoteMap(Layer):
    """The layer for the mote's own floor, with those beside it. Past a grid's rim the rim's values hold."""

    x_m: _Metres  # where the mote is taken to be, in the path loss that the shadow is added to
    y_m: _Metres
    west_m: _Metres  # the first point
    south_m: _Metres
    cell_m: Annotated[float, Field(ge=CELL_M[0], le=CELL_M[1])]
    below: Layer | None = None
    above: Layer | None = None

    @model_validator(mode="after")
    def _fits_a_mote(self) -> Self:
        shape, *others = {layer.grids()[0].shape for layer in self.layers().values()}
        if others:
            raise ValueError("the floors above and below must have the rows and columns of the mote's own")
        if self.cells() > MAX_CELLS:
            raise ValueError(f"a mote's floors have at most {MAX_CELLS:,} points together")
        if (max(shape) - 1) * self.cell_m > MAX_SIDE_M:
            raise ValueError(f"a grid's side is at most {MAX_SIDE_M:g} m")
        if math.dist((self.x_m, self.y_m), (self.west_m, self.south_m)) > 2 * MAX_SIDE_M:
            raise ValueError("the grid is nowhere near the mote")
        return self

    def layers(self) -> dict[int, Layer]:
        """By how many floors the tag is above the mote."""
        return {up: layer for up, layer in ((-1, self.below), (0, self), (1, self.above)) if layer}

    def cells(self) -> int:
        return sum(layer.grids()[0].size for layer in self.layers().values())

    def at(self, points_m: _Floats, floors_up: NDArray[np.intp] | int = 0) -> tuple[_Floats, _Floats]:
        """`grids`, between their points. Both are 0 on a floor that has no layer."""
        from scipy.ndimage import map_coordinates  # slow to import, and most runs have no map

        steps = ((points_m - (self.west_m, self.south_m)) / self.cell_m).T[::-1]
        shadow_db, known = np.zeros((2, len(points_m)))
        for up, layer in self.layers().items():
            on = np.broadcast_to(floors_up == up, len(points_m))
            shadow_db[on], known[on] = (
                map_coordinates(grid, steps[:, on], order=1, mode="nearest") for grid in layer.grids()
            )
        return shadow_db, known

    def packed(self, origin_m: tuple[float, float], node: Node, floor: int) -> dict[str, Any]:
        """The grids as a byte for each point, and the lengths in fixed point. The mote is on `floor`."""
        layers = self.layers()
        shadow_db, known = np.concatenate([layer.grids() for layer in layers.values()], axis=1)
        step_q8 = max(1, math.ceil(np.abs(shadow_db).max() * 256 / 15))
        cells = (16 - np.round(shadow_db * 256 / step_q8)) * 8 + np.round(7 * known)
        lengths_m = {
            "x_q7": self.x_m - origin_m[0],
            "y_q7": self.y_m - origin_m[1],
            "west_q7": self.west_m - self.x_m,
            "south_q7": self.south_m - self.y_m,
            "cell_q7": self.cell_m,
            "leash_q7": _leash_m(node),
        }
        return {name: round(length_m * 128) for name, length_m in lengths_m.items()} | {
            "columns": known.shape[1],
            "floors": [floor + up for up in layers],
            "step_q8": step_q8,
            "cells": base64.b64encode(cells.astype(np.uint8).tobytes()).decode(),
        }


class RadioMap(BaseModel):
    model_config = _STRICT

    share: Annotated[float, Field(gt=0, le=0.95)]  # of the variance in `radio.sigma_db` that is shadowing
    ellipse_scale: Annotated[float, Field(ge=0.25, le=4)] = 1.0  # retired: see `tuning.notes`
    motes: dict[str, MoteMap] = {}

    def at(self, mote: str, points_m: _Floats) -> tuple[_Floats, _Floats]:
        """Decibels to add to a mote's expected reading, and the share of the variance that this removes."""
        if mote not in self.motes:
            return np.zeros(len(points_m)), np.zeros(len(points_m))
        shadow_db, known = self.motes[mote].at(points_m)
        return shadow_db, self.share * known

    def most_cells(self) -> int:
        return max((part.cells() for part in self.motes.values()), default=0)

    def fitting(self, nodes: Sequence[Node]) -> dict[str, MoteMap]:
        """The maps of the motes that still stand where they were mapped."""
        return {
            node.id: part
            for node in nodes
            if (part := self.motes.get(node.id))
            and math.dist((node.x_m, node.y_m), (part.x_m, part.y_m)) <= _leash_m(node)
        }

    def packed(self, nodes: Sequence[Node], origin_m: tuple[float, float]) -> dict[str, dict[str, Any]]:
        """What each mote with a fitting map is told, which `slatcore.filters.slat.radio_map` reads."""
        fitting = self.fitting(nodes)
        floors = Storeys(nodes, None).names
        return {
            node.id: fitting[node.id].packed(origin_m, node, floors.index(node.floor))
            for node in nodes
            if node.id in fitting
        }

    def misfits(self, nodes: Sequence[Node]) -> list[str]:
        """Notes for the user about the maps that cannot be used."""
        typed, fitting, notes = {node.id for node in nodes}, self.fitting(nodes), []
        if moved := [name for name in self.motes if name in typed and name not in fitting]:
            notes.append(
                f"the radio map has {listed(moved, 4)} elsewhere and is not used there: calibrate again"
            )
        if strangers := [name for name in self.motes if name not in typed]:
            notes.append(f"the radio map has no effect for ids that are not motes: {listed(strangers, 4)}")
        return notes


def _leash_m(node: Node) -> float:
    return _LEASH_M + 2 * node.sigma_m
