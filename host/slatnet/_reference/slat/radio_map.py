"""The radio map's part in `slat`, in floats: a mote's plane, and what the head makes of planes."""

import base64
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import map_coordinates

from slatcore.survey.place import Place
from slatnet._reference.sensor import Floats

STEP_DB_M = 3 / 8
PLANE_VAR = 0.5
REACH_M = 4.0
UNWALKED_NATS = 1.0


class OwnMap:
    """A mote's map, from `Settings.shadow_map`. Points count from where the mote believes itself to be."""

    def __init__(self, told: Mapping[str, Any], place: Place) -> None:
        cells = np.frombuffer(base64.b64decode(told["cells"]), np.uint8).reshape(-1, told["columns"])
        self._grids = (cells // 8 - 16.0) * told["step_q8"] / 256, cells % 8 / 7
        mapped_m = np.array([told["x_q7"] - place.x_q7, told["y_q7"] - place.y_q7]) / 128
        self.holds = bool(np.abs(mapped_m).max() <= told["leash_q7"] / 128)
        self._corner_m = mapped_m + np.array([told["west_q7"], told["south_q7"]]) / 128
        self._cell_m = told["cell_q7"] / 128

    def at(self, points_m: Floats) -> tuple[Floats, Floats]:
        """The added loss, and the share of it that is known."""
        steps = ((points_m - self._corner_m) / self._cell_m).T[::-1]
        losses_db, known = (map_coordinates(grid, steps, order=1, mode="nearest") for grid in self._grids)
        return losses_db, known

    def plane(self, mean_m: Floats, covariance: Floats, standard: Floats) -> tuple[float, Floats, float]:
        """About a fresh hand-off, over `standard` normal points: its loss, its slopes and the share known."""
        ways_m = standard * np.sqrt(np.trace(covariance) / 4 + 0.25)
        losses_db, known = self.at(mean_m + ways_m)
        fitted = np.linalg.lstsq(np.c_[np.ones(len(ways_m)), ways_m], losses_db, rcond=None)[0]
        return float(fitted[0]), np.asarray(fitted[1:], float), float(known.mean())

    def costs(self, points_m: Floats) -> Floats:
        return UNWALKED_NATS * (1 - self.at(points_m)[1]) * self.holds


def tilts_db_m(shapes: NDArray[Any]) -> Floats:
    """The slopes that mapped motes' reports carry."""
    return np.asarray((np.c_[shapes // 256 % 16, shapes // 4096] - 8) * STEP_DB_M)


def rises_db(slopes_db_m: Floats, ways_m: Floats) -> Floats:
    """What each plane adds, one way from the pivot or each of several."""
    return np.asarray(np.clip(ways_m, -REACH_M, REACH_M) @ slopes_db_m.T)
