"""Graphs drawn as lines."""

from __future__ import annotations

from typing import Any

import numpy as np

from pcloud.base.arrays import CloudLike
from pcloud.core.cloud import points_of
from pcloud.core.graph import Graph
from pcloud.plot.camera import View, aim_camera
from pcloud.plot.canvas import new_axes
from pcloud.plot.palettes import plain_scale

_MOST_EDGES = 200_000


def graph(cloud: CloudLike, graph: Graph, *, ax: Any = None, camera: View = None) -> Any:
    """Draw the edges, coloured by length. Of more than 200,000, an even share is drawn."""
    points, aimed, ax = points_of(cloud), aim_camera(cloud, camera), new_axes(ax)
    from matplotlib.collections import LineCollection

    shown, scale = slice(None, None, -1 - len(graph.edges) // _MOST_EDGES), plain_scale(graph.lengths)
    ends = aimed.project(points)[graph.edges[shown]]
    order, width = np.argsort(ends[..., 2].sum(axis=1)), float(np.clip(50 / np.sqrt(len(ends) + 1), 0.5, 1.5))
    colors = scale.colors(graph.lengths[shown][order])
    ax.add_collection(LineCollection(list(ends[order, :, :2]), colors=colors, linewidths=width, rasterized=True))
    ax.autoscale()
    scale.add_bar(ax, "length")
    if points.shape[1] > 2:
        ax.set_axis_off()
    return ax
