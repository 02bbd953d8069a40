"""Voronoi diagrams in the plane."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pcloud.base.arrays import Floats, Ints
from pcloud.base.checks import box_corners
from pcloud.base.errors import ArgumentError
from pcloud.plot.canvas import new_axes
from pcloud.voronoi import ApproxConicVoronoi, ConicVoronoi, SegmentVoronoi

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
    bounds, ax = box_corners("box", box, 2), new_axes(ax)
    ax.set(xlim=bounds[:, 0], ylim=bounds[:, 1], adjustable="box")
    return ax, bounds


def conic_voronoi(diagram: ConicVoronoi | ApproxConicVoronoi, *, box: ArrayLike | None = None, ax: Any = None) -> Any:
    """Draw the cells, each site's in one colour. In an approximate diagram, the colour is that of the answer."""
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
        shapes = list(corners[shown, None] + sides[shown, None, None] * _SQUARE)
        colors = np.zeros((1, 4))
        pixels = np.stack(np.meshgrid(*np.linspace(bounds[0], bounds[1], 600).T), axis=-1).reshape(-1, 2)
        answers = _colors(diagram.query(pixels)[1], diagram._sites.rows[-1]).reshape(600, 600, 4)
        ax.imshow(answers, extent=bounds.T.ravel(), origin="lower")
    ax.add_collection(PolyCollection(shapes, facecolors=colors, edgecolors="0.25", linewidths=0.3), autolim=False)
    ax.plot(*sites.T, "k.")
    return ax


def segment_voronoi(diagram: SegmentVoronoi, *, box: ArrayLike | None = None, ax: Any = None) -> Any:
    """Draw the ellipses whose centres are in view, each in the colour of its segment."""
    ends = diagram.segments.reshape(-1, diagram.segments.shape[2])
    ax, bounds = _frame(ax, ends[np.isfinite(ends[:, 0])], box)
    from matplotlib.collections import LineCollection, PolyCollection

    centres, axes, rows = diagram.cells()
    shown = ((bounds[0] < centres) & (centres < bounds[1])).all(axis=1)
    turns = np.linspace(0, 2 * np.pi, 40)
    outlines = centres[shown, None] + np.column_stack([np.cos(turns), np.sin(turns)]) @ axes[shown]
    colors = _colors(2 * rows[shown], -1)
    ax.add_collection(
        PolyCollection(list(outlines), facecolors=colors * [1, 1, 1, 0.2], edgecolors=colors, linewidths=0.5)
    )
    ax.add_collection(LineCollection(list(diagram.segments), colors="black"))
    return ax
