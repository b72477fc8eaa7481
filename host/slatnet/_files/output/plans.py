"""A site from above. Ids never reach matplotlib, which would parse some and lack glyphs for others."""

import re
from collections.abc import Sequence

import numpy as np
from markupsafe import Markup, escape
from matplotlib.axes import Axes
from numpy.typing import NDArray

from slatnet._files.output.page import MUTED
from slatnet._model.ids import printable
from slatnet._model.records import MoteState, Node

NAMED_MOTES = 30
_NAME_CHARS = 14


def label(axes: Axes, motes: Sequence[Node | MoteState], first: int = 0) -> None:
    """Leave a number by each mote, unless they are too many to read."""
    if len(motes) <= NAMED_MOTES:
        for number, mote in enumerate(motes, first):
            axes.annotate(
                f"@{number}",
                (mote.x_m, mote.y_m),
                (0, 9),
                textcoords="offset points",
                ha="center",
                size=7.5,
                color=MUTED,
                in_layout=False,
            )


def named(markup: Markup, motes: Sequence[Node | MoteState]) -> Markup:
    """Put the ids where `label` left their numbers."""

    def name(match: re.Match[str]) -> str:
        text = printable(motes[int(match[0][1:])].id)
        # The end of a long id, such as a MAC address, is what tells it from the others.
        return str(escape(text if len(text) <= _NAME_CHARS else "…" + text[1 - _NAME_CHARS :]))

    return Markup(re.sub(r"(?<=>)@\d+(?=</text>)", name, str(markup)))


def framed(axes: Axes, points: NDArray[np.float64]) -> Axes:
    """Axes of equal scale around the points, which a wide ellipse does not stretch."""
    low, high = (points.min(axis=0), points.max(axis=0)) if len(points) else (np.zeros(2), np.zeros(2))
    (x_m, y_m), half = (low + high) / 2, (high - low) / 2
    half_m = 1.06 * max(half[0] / 1.08, half[1]) + 0.7
    axes.set(xlim=(x_m - 1.08 * half_m, x_m + 1.08 * half_m), ylim=(y_m - half_m, y_m + half_m))
    axes.set(aspect="equal", xlabel="x (m)", ylabel="y (m)")
    axes.locator_params(nbins=5 if abs(x_m) > 1e4 else 7)
    axes.tick_params(color=MUTED, length=2)
    return axes
