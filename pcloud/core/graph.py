"""Graph and Pair: results that name rows of a cloud."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pcloud.base.arrays import Floats, Ints
from pcloud.base.errors import ArgumentError, ArgumentTypeError

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Pair(NamedTuple):
    """Two rows and their distance. Where there is no pair, the rows are the clouds' lengths."""

    distance: float
    first: int
    second: int


@dataclass(frozen=True, eq=False)
class Graph:
    """Undirected edges between the rows of a cloud, shortest first. Rows with NaN or inf have none.

    Attributes:
        edges: (m, 2) rows, the lower one first.
        lengths: (m,) the distances between their points.
        vertex_count: The number of rows in the cloud.
        stretch_bound: A proven bound on path length over distance, for all pairs; inf if there is none.
    """

    edges: Ints
    lengths: Floats
    vertex_count: int
    stretch_bound: float = math.inf

    @property
    def total_length(self) -> float:
        """The sum of the lengths."""
        return float(self.lengths.sum())

    def to_scipy(self) -> csr_array[np.float64]:
        """A symmetric matrix for ``scipy.sparse.csgraph``. An edge of length 0 is a stored zero."""
        from scipy.sparse import csr_array

        both_ways = np.concatenate([self.edges, self.edges[:, ::-1]]).astype(np.int32)
        return csr_array((np.tile(self.lengths, 2), tuple(both_ways.T)), shape=(self.vertex_count,) * 2)

    def __repr__(self) -> str:
        return f"Graph({self.vertex_count:,} vertices, {len(self.edges):,} edges, total length {self.total_length:.6g})"


def check_graph(graph: Graph, point_count: int) -> None:
    if not isinstance(graph, Graph):
        raise ArgumentTypeError(f"graph must be a pcloud.Graph, not {type(graph).__name__}")
    if graph.vertex_count != point_count:
        raise ArgumentError(f"the graph has {graph.vertex_count:,} vertices, but the cloud has {point_count:,} points")
