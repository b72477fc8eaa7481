"""Radio maps for tests, drawn straight from the shadows that a test puts in its readings."""

import numpy as np

from slatnet._model.radio_map import MoteMap, RadioMap, as_rows
from slatnet._model.records import Node
from support.recordings import shadows

SD_DB = 4.0


def mote_map(mote, place_m, known=1.0):
    """Of `shadows`, from -4 to 20 m either way. `known` may be a function of x."""
    points_m = -4.0 + np.indices((25, 25)).reshape(2, -1).T[:, ::-1]
    share = known(points_m[:, 0]) if callable(known) else np.full(len(points_m), known)
    return MoteMap(
        x_m=place_m[0],
        y_m=place_m[1],
        west_m=-4,
        south_m=-4,
        cell_m=1,
        shadow_db=as_rows((SD_DB * shadows(points_m)[:, mote % 9]).reshape(25, 25), 0.25),
        known_percent=as_rows(100.0 * share.reshape(25, 25), 1),
    )


def told(places_m, **how):
    """`each`, for a FilterGroup."""
    parts = {str(mote): mote_map(mote, place_m, **how) for mote, place_m in enumerate(places_m)}
    nodes = [Node(name, part.x_m, part.y_m, sigma_m=0.05) for name, part in parts.items()]
    packed = RadioMap(share=0.5, motes=parts).packed(nodes, (0, 0))
    return {"shadow_map": list(packed.values())}


def override(ids):
    """For --set: the same small map for each of these motes, which must be within reach of (8, 8)."""
    grids = 'shadow_db = ["9 -9 0", "-4 2 7"], known_percent = ["100 60 0", "20 90 40"]'
    part = f"{{x_m = 8, y_m = 8, west_m = 0, south_m = 4, cell_m = 8, {grids}}}"
    return "map={share = 0.5, motes = {" + ", ".join(f"{name} = {part}" for name in ids) + "}}"
