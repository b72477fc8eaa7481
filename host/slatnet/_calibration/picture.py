"""A picture of where a site has been walked, and where it has not."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from matplotlib.path import Path
from numpy.typing import NDArray
from scipy.spatial import ConvexHull, KDTree, QhullError

from slatnet._calibration.samples import Indices
from slatnet._calibration.walks import Walks
from slatnet._files.output import plans
from slatnet._files.output.page import INK, PALETTE, figure, percent, svg
from slatnet._model.storeys import Storeys
from slatnet._reference.sensor import Floats

MARK = "<!-- From `slatnet calibrate`. -->\n"

_PIXELS = 200
_WALKED, _NOT_WALKED = "#dcebf5", "#f9d3b4"


class Ground:
    """The ground within the outline, or else among the motes and walks. It is walked `reach_m` from a stop.

    `floors` has each stop's, counted from the lowest. Arrays of pixels go by floor, row and column.
    """

    def __init__(
        self,
        walks: Walks,
        stops_m: Floats,
        floors: Indices,
        reach_m: float,
        outline_m: Sequence[Sequence[float]] | None,
    ) -> None:
        self._names, self._reach_m = Storeys(walks.nodes, None).names, reach_m
        self._nodes = sorted(walks.nodes, key=lambda node: self._names.index(node.floor))
        self._stops_m = [stops_m[floors == floor] for floor in range(len(self._names))]
        motes_m = [(node.x_m, node.y_m) for node in walks.nodes]
        points_m = np.r_[motes_m, stops_m, np.reshape(outline_m or [], (-1, 2))]
        low_m, high_m = points_m.min(axis=0) - reach_m, points_m.max(axis=0) + reach_m
        self._corners_m = np.array([low_m, high_m])
        self._pixels_m = np.stack(np.meshgrid(*np.linspace(low_m, high_m, _PIXELS).T), axis=-1)
        self._gaps_m = np.array([KDTree(each).query(self._pixels_m)[0] for each in self._stops_m])
        self._ground = self._gaps_m <= reach_m
        self._ground |= _inside(np.array(outline_m or _hull_m(points_m, self._corners_m)), self._pixels_m)

    def account(self) -> dict[str, Any]:
        """`furthest_m` is the spot that most needs a walk."""
        gaps_m = self._gaps_m[self._ground]
        floor, row, column = np.argwhere(self._ground)[gaps_m.argmax()]
        return {
            "share": round(float(np.mean(gaps_m <= self._reach_m)), 2),
            "within_m": self._reach_m,
            "furthest_m": self._pixels_m[row, column].round(1).tolist(),
        } | ({"furthest_floor": self._names[floor]} if len(self._names) > 1 else {})

    def picture(self) -> str:
        """As an SVG file, with the top floor first."""
        count = len(self._names)
        with figure(6.4, 6.2 * count) as drawing:
            for floor in range(count):
                keys = self._draw(drawing.add_subplot(count, 1, count - floor), floor)
            names = ["mote", "tag", "walked", "not walked: path loss only"]
            drawing.legend(keys, names, loc="outside lower center", ncols=4, markerscale=1.5)
            markup = str(plans.named(svg(drawing), self._nodes))
        return MARK + markup.replace("<svg ", '<svg style="background: white" ', 1) + "\n"

    def _draw(self, axes: Axes, floor: int) -> list[Artist]:
        """Returns the legend's keys."""
        far, ground = self._gaps_m[floor] > self._reach_m, self._ground[floor]
        (west_m, south_m), (east_m, north_m) = self._corners_m
        colours = ListedColormap([_WALKED, _NOT_WALKED])
        shades = np.ma.masked_array(far, ~ground)
        axes.imshow(
            shades, colours, vmin=0, vmax=1, origin="lower", extent=(west_m, east_m, south_m, north_m)
        )
        nodes = [node for node in self._nodes if node.floor == self._names[floor]]
        stops = axes.plot(*self._stops_m[floor].T, ".", ms=2.5, mew=0, color=PALETTE[0], rasterized=True)
        motes = axes.plot([n.x_m for n in nodes], [n.y_m for n in nodes], "s", ms=4.5, mew=0, color=INK)
        plans.framed(axes, self._corners_m)
        plans.label(axes, nodes, self._nodes.index(nodes[0]))
        where = f"floor {floor + 1} of {len(self._names)}" if len(self._names) > 1 else "the site"
        axes.set_title(
            f"{percent(1 - far[ground].mean())} of {where} is within {self._reach_m:g} m of a walk"
        )
        return [*motes, *stops, Patch(color=_WALKED), Patch(color=_NOT_WALKED)]


def _hull_m(points_m: Floats, corners_m: Floats) -> Floats:
    try:
        return np.asarray(points_m[ConvexHull(points_m - points_m[0]).vertices])
    except QhullError:  # a corridor: everything is in a line
        (west_m, south_m), (east_m, north_m) = corners_m
        return np.array([(west_m, south_m), (east_m, south_m), (east_m, north_m), (west_m, north_m)])


def _inside(polygon_m: Floats, pixels_m: Floats) -> NDArray[np.bool_]:
    return np.asarray(Path(polygon_m).contains_points(pixels_m.reshape(-1, 2))).reshape(pixels_m.shape[:2])
