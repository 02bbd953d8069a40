"""Line segments, from all the forms in which callers have them."""

import math
from typing import Any

import numpy as np

from pcloud.base.arrays import Floats
from pcloud.base.checks import finite_rows, float_array
from pcloud.base.errors import ArgumentError
from pcloud.compiling.compile import inline
from pcloud.core.cloud import PointCloud, points_of
from pcloud.core.graph import Graph, check_graph
from pcloud.core.interop import is_foreign
from pcloud.core.tables import is_table


def segments_of(segments: Any, graph: Graph | None) -> Floats:
    """A new (n, 2, d) array. A segment with NaN or inf keeps its place, and is all NaN."""
    if graph is not None or isinstance(segments, PointCloud) or is_foreign(segments):
        cloud = PointCloud.of(segments)
        array = cloud.points[_edges(cloud, graph)]
    else:
        array = points_of(segments) if is_table(segments) else float_array("segments", segments)
        array = np.stack([array[:-1], array[1:]], axis=1) if array.ndim == 2 else array.copy()
    if array.ndim != 3 or array.shape[1] != 2 or not array.shape[2]:
        raise ArgumentError(f"segments must have shape (n, 2, d), or (n, d) for a polyline, not {array.shape}")
    if (finite := finite_rows(array.reshape(-1, 2 * array.shape[2]))) is not None:
        array[~finite] = np.nan
    return array


def _edges(cloud: PointCloud, graph: Graph | None) -> Any:
    if graph is not None:
        check_graph(graph, len(cloud))
        return graph.edges
    if "edges" in cloud.metadata:
        return np.asarray(cloud.metadata["edges"])
    if cloud.faces is None:
        raise ArgumentError("this cloud has no edges or faces; pass its .points to join them as a polyline")
    sides = np.stack([cloud.faces, np.roll(cloud.faces, 1, axis=1)], axis=-1).reshape(-1, 2)
    return np.unique(np.sort(sides, axis=1), axis=0)


@inline
def foot(segment: Floats, place: Floats) -> float:
    """Where on the segment, from 0 to 1, its closest point to the place lies."""
    along = length = 0.0
    for axis in range(len(place)):
        step = segment[1, axis] - segment[0, axis]
        along = along + (place[axis] - segment[0, axis]) * step
        length = length + step * step
    return min(along / length, 1.0) if along > 0 else 0.0


@inline
def offset_from(segment: Floats, place: Floats, offset: Floats) -> float:
    """Write the vector from the segment's closest point to the place, and give its length."""
    share, square = foot(segment, place), 0.0
    for axis in range(len(place)):
        offset[axis] = (place[axis] - segment[0, axis]) - share * (segment[1, axis] - segment[0, axis])
        square += offset[axis] * offset[axis]
    return math.sqrt(square)
