"""The anisotropic approximate Voronoi diagram of line segments (Abdelkader and Mount, 2021)."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pcloud.base.arrays import Floats, Ints
from pcloud.base.checks import real_number
from pcloud.base.errors import ArgumentError
from pcloud.compiling.compile import kernel
from pcloud.compiling.threads import run_blocks
from pcloud.core.graph import Graph
from pcloud.core.memory import require_memory
from pcloud.core.polygons import ranges
from pcloud.core.segments import offset_from, segments_of
from pcloud.voronoi.ellipsoid_layers import JUNCTION, TURN, Layer, first_layer, judge, next_layer
from pcloud.voronoi.sites import answer_queries


class Ellipsoids(NamedTuple):
    """The leaves of a segment diagram. Each holds the points center + u @ axes with |u| at most 1.

    Attributes:
        centers: (m, d).
        axes: (m, d, d) orthogonal semi-axes.
        representatives: (m,) the segment that answers for each; at a junction, the one nearest to its centre.
    """

    centers: Floats
    axes: Floats
    representatives: Ints


class _Nodes(NamedTuple):
    """Layer after layer."""

    centres: Floats
    duals: Floats  # (m, d, d) they map an ellipsoid to the unit ball
    links: Ints  # (m, 2) the first child and the number of children; for a leaf, its segment and 0
    starts: Ints  # (m, 2) for a junction, where its segments start and stop in ``members``
    members: Ints


class SegmentVoronoi:
    """Layers of ellipsoids, stretched along the segments, that lead a query to one nearly nearest segment.

    At every place, that segment is at most 1+eps times as far as the nearest.

    Args:
        segments: Segments in 2 or 3 dimensions, in any form that SegmentIndex takes. Where some touch or cross,
            a cell lists those that meet, and a query takes the nearest of them.
        eps: Halving it about doubles the size in the plane, and quadruples it in space.
        graph: As for SegmentIndex.

    Examples:
        >>> SegmentVoronoi([[[0, 0], [4, 0]], [[0, 9], [4, 9]]], eps=0.1).query([[3, 2]])
        (array([2.]), array([0]))
    """

    def __init__(self, segments: Any, eps: float, *, graph: Graph | None = None, workers: int = -1) -> None:
        self.segments: Floats = segments_of(segments, graph)
        self.eps = real_number("eps", eps, positive=True)
        if self.dim not in (2, 3):
            raise ArgumentError(f"this diagram is for 2 or 3 dimensions, not {self.dim}; SegmentIndex takes any")
        layers = self._build_layers(workers)
        self._depth = len(layers)
        self._nodes = _Nodes(*(np.concatenate(tables) for tables in zip(*layers, strict=True)))

    def _build_layers(self, workers: int) -> list[_Nodes]:
        rows, dim = np.flatnonzero(np.isfinite(self.segments[:, 0, 0])), self.dim
        if not len(rows):
            return [
                _Nodes(
                    np.zeros((1, dim)),
                    np.eye(dim)[None],
                    np.array([[len(self.segments), 0]]),
                    np.zeros((1, 2), np.int64),
                    rows,
                )
            ]
        node_bytes = 16 * (dim * dim + dim + 4)
        advice = "allow a larger eps, or use SegmentIndex"
        require_memory(node_bytes * (len(rows) - 1) * (8 / min(self.eps, 1)) ** (dim - 1), "this diagram", advice)
        layers: list[_Nodes] = []
        layer, count, members = first_layer(self.segments, rows, self.eps), 0, 0
        while len(layer.centres):
            decisions = self._judge(layer, workers)
            count += len(layer.centres)
            children = np.select([decisions[:, 0] >= 0, decisions[:, 0] == TURN], [2, 1])
            targets = np.where(children, count + children.cumsum() - children, decisions[:, 1])
            duals = _dual(layer.axes * math.sqrt(dim))
            sizes = np.diff(layer.spans, axis=1)[:, 0] * (decisions[:, 0] == JUNCTION)
            starts = members + np.column_stack([sizes.cumsum() - sizes, sizes.cumsum()])
            meeting, members = layer.candidates[ranges(layer.spans[:, 0], sizes)], members + sizes.sum()
            layers.append(_Nodes(layer.centres, duals, np.column_stack([targets, children]), starts, meeting))
            listed = children @ np.diff(layer.spans, axis=1)[:, 0]
            require_memory(node_bytes * (count + 2 * children.sum()) + 32 * listed, "this diagram", advice)
            layer = next_layer(layer, decisions, self.segments)
        return layers

    def _judge(self, layer: Layer, workers: int) -> Ints:
        decisions = np.empty((len(layer.centres), 2), dtype=np.int64)

        def work(start: int, stop: int) -> None:
            judge(self.segments, layer, 0.999 * self.eps, start, stop, np.empty((6, 8)), decisions)

        run_blocks(work, len(decisions), 1024, workers, "Covering")
        return decisions

    @property
    def dim(self) -> int:
        """The dimension of the space."""
        return int(self.segments.shape[2])

    @property
    def depth(self) -> int:
        """The number of layers."""
        return self._depth

    @property
    def leaf_count(self) -> int:
        """The number of cells."""
        return int((self._nodes.links[:, 1] == 0).sum())

    @property
    def nbytes(self) -> int:
        """The memory that it holds."""
        return sum(table.nbytes for table in (self.segments, *self._nodes))

    def cells(self) -> Ellipsoids:
        """List the leaves. They cover all places at which the choice of segment matters."""
        centres, duals, links = (table[self._nodes.links[:, 1] == 0] for table in self._nodes[:3])
        return Ellipsoids(centres, _dual(duals), links[:, 0])

    def query(self, x: ArrayLike, *, workers: int = -1) -> tuple[Floats, Ints]:
        """Give (m,) distances and indices for (m, d) places; inf and n where there is no segment."""
        count, _, dim = self.segments.shape

        def locate(places: Floats, distances: Floats, rows: Ints) -> None:
            _descend(self._nodes, self.segments, places, np.empty(dim), distances, rows)

        return answer_queries(x, dim, count, locate, workers)


def _dual(axes: Floats) -> Floats:
    return axes / np.sum(axes**2, axis=2, keepdims=True)


@kernel
def _descend(nodes: _Nodes, segments: Floats, places: Floats, offset: Floats, distances: Floats, rows: Ints) -> None:
    """Go on to the child in whose ellipsoid the place lies deepest, which is the one whose core holds it."""
    for query, place in enumerate(places):
        node = 0
        while nodes.links[node, 1]:
            (first, count), least = nodes.links[node], np.inf
            node = first
            for child in range(first, first + count):
                norm = 0.0
                for side in range(len(place)):
                    height = 0.0
                    for axis in range(len(place)):
                        height += nodes.duals[child, side, axis] * (place[axis] - nodes.centres[child, axis])
                    norm += height * height
                node = child if norm < least else node
                least = min(norm, least)
        row = rows[query] = nodes.links[node, 0]
        distances[query] = offset_from(segments[row], place, offset) if row < len(segments) else np.inf
        for member in nodes.members[nodes.starts[node, 0] : nodes.starts[node, 1]]:
            distance = offset_from(segments[member], place, offset)
            if distance < distances[query]:
                distances[query], rows[query] = distance, member
