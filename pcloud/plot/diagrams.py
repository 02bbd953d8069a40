"""Voronoi diagrams in the plane."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pcloud.core.arrays import Floats, Ints
from pcloud.core.checks import point_array
from pcloud.core.errors import ArgumentError
from pcloud.plot.camera import new_axes
from pcloud.voronoi import ApproxConicVoronoi, ConicVoronoi

_SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])


def _colors(rows: Ints, missing: int) -> Floats:
    from matplotlib import colormaps

    return np.where(rows[:, None] == missing, 1.0, colormaps["tab20"](rows % 20))


def _frame(ax: Any, sites: Floats, box: ArrayLike | None) -> tuple[Any, Floats]:
    if sites.shape[1] != 2:
        raise ArgumentError(f"only a diagram in the plane can be drawn, not one in {sites.shape[1]} dimensions")
    if box is None:
        margin = 0.25 * (np.ptp(sites, axis=0).max() if len(sites) else 0) or 1.0
        box = [sites.min(axis=0) - margin, sites.max(axis=0) + margin] if len(sites) else [[0, 0], [1, 1]]
    bounds, ax = point_array("box", box, 2), new_axes(ax)
    ax.set(xlim=bounds[:, 0], ylim=bounds[:, 1], adjustable="box")
    return ax, bounds


def conic_voronoi(diagram: ConicVoronoi | ApproxConicVoronoi, *, box: ArrayLike | None = None, ax: Any = None) -> Any:
    """Draw the cells, each site's in one colour. An approximate cell shows the answer at its centre."""
    sites = diagram._points[:-1] if isinstance(diagram, ConicVoronoi) else diagram._sites.points
    ax, bounds = _frame(ax, sites, box)
    from matplotlib.collections import PolyCollection

    if isinstance(diagram, ConicVoronoi):
        cells = diagram.cells(bounds)
        rows = np.flatnonzero([len(cell) for cell in cells])
        shapes, colors = [cells[row] for row in rows], _colors(rows, len(cells))
    else:
        corners, sides, *_ = diagram.cells()
        shown = np.flatnonzero(((corners < bounds[1]) & (corners + sides[:, None] > bounds[0])).all(axis=1))
        shown = shown[np.argsort(-sides[shown])]  # Holes are filled by painting over.
        shapes = list(corners[shown, None] + sides[shown, None, None] * _SQUARE)
        colors = _colors(diagram.query(corners[shown] + sides[shown, None] / 2)[1], diagram._sites.rows[-1])
    ax.add_collection(PolyCollection(shapes, facecolors=colors, edgecolors="0.25", linewidths=0.3), autolim=False)
    ax.plot(*sites.T, "k.")
    return ax
