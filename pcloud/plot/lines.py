"""Graphs drawn as lines."""

from typing import Any

import numpy as np

from pcloud.base.arrays import CloudLike
from pcloud.core.cloud import points_of
from pcloud.core.graph import Graph
from pcloud.plot.camera import aim_camera, new_axes

_MOST_EDGES = 200_000


def graph(cloud: CloudLike, graph: Graph, *, ax: Any = None) -> Any:
    """Draw the edges, coloured by length. Of more than 200,000, an even share is drawn."""
    points, ax = points_of(cloud), new_axes(ax)
    from matplotlib.collections import LineCollection

    shown = slice(None, None, -1 - len(graph.edges) // _MOST_EDGES)
    ends = aim_camera(points).project(points)[graph.edges[shown], :2]
    width = float(np.clip(50 / np.sqrt(len(ends) + 1), 0.25, 1.5))
    lines = LineCollection(list(ends), array=graph.lengths[shown], cmap="viridis", linewidths=width, rasterized=True)
    ax.add_collection(lines)
    ax.autoscale()
    ax.figure.colorbar(lines, ax=ax, label="length", shrink=0.6)
    if points.shape[1] > 2:
        ax.set_axis_off()
    return ax
