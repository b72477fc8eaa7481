"""The building's extent: its outline if that is given, and otherwise the box round the motes."""

import numpy as np

from slatnet._model import polygon
from slatnet._reference.sensor import Floats
from slatnet._reference.slat.inputs import Slot

_CLEARANCE_M = 6 / 128


def outside_m2(slot: Slot, points_m: Floats, margin_m: float) -> Floats:
    """The squared distance from each point to the building. A lone mote encloses nothing."""
    if slot.outline_m is not None:
        return np.asarray((way_in_m(points_m, slot.outline_m) ** 2).sum(-1))
    if slot.settings.across_q12 == [0, 0]:
        return np.zeros(points_m.shape[:-1])
    cos, sin = np.array(slot.settings.axis_q12 or (4096, 0)) / 4096
    turn = np.array([[cos, -sin], [sin, cos]])
    motes_m, turned_m = slot.known_m @ turn, points_m @ turn
    inside_m = turned_m.clip(motes_m.min(0) - margin_m, motes_m.max(0) + margin_m)
    return np.asarray(((turned_m - inside_m) ** 2).sum(-1))


def way_in_m(points_m: Floats, corners_m: Floats) -> Floats:
    """From each point to the nearest wall, or 0 from a point inside."""
    starts_m, sides_m = corners_m - points_m[..., None, :], np.roll(corners_m, -1, axis=0) - corners_m
    shares = np.clip(-(starts_m * sides_m).sum(-1) / ((sides_m**2).sum(1) + 1e-12), 0, 1)
    ways_m = starts_m + shares[..., None] * sides_m
    nearest = (ways_m**2).sum(-1).argmin(-1)[..., None, None]
    corners = [(x_m, y_m) for x_m, y_m in corners_m]
    outside = [not polygon.contains(corners, x_m, y_m) for x_m, y_m in points_m.reshape(-1, 2)]
    way_m = np.take_along_axis(ways_m, nearest, -2)[..., 0, :]
    return np.asarray(way_m * np.reshape(outside, (*points_m.shape[:-1], 1)))


def indoors(point_m: Floats, corners_m: Floats | None) -> Floats:
    """The point itself, or if it is outside the outline, a spot just past the nearest wall."""
    if corners_m is None:
        return point_m
    way_m = way_in_m(point_m, corners_m)
    return np.asarray(point_m + way_m * (1 + _CLEARANCE_M / (np.abs(way_m).max() + 1e-12)))
