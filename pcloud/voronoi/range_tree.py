"""Nested range trees for one simplicial cone (Funke, Malamatos, Matijevic and Wolpert, 2006, section 5.1).

In coordinates along the cone's rays, the cone is the range of all points above the query. The trees find the
point of least coordinate sum in such a range. Further ranges, at the corners of ever smaller boxes,
then show that no nearer point is left out. Those coordinates are rounded, so where a site lies very near
the query, a kd-tree of the sites' own coordinates decides.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pcloud.base.arrays import CloudLike, Floats, Ints
from pcloud.base.checks import real_number
from pcloud.base.errors import ArgumentTypeError, LimitError
from pcloud.compiling.compile import helper, inline, kernel
from pcloud.core.cones import SimplicialCone
from pcloud.core.memory import require_memory
from pcloud.search.cone_index import ConeIndex
from pcloud.voronoi.sites import Sites, answer_queries, check_one_cone, sites_of

_LAST_DIMENSION, _SLACK, _DEEPEST = 5, 1e-13, 2200
#: Within this many times the rounding of its coordinates, the direction of a site is in doubt.
_DOUBT = 1e8


class _Trees(NamedTuple):
    """A layer lists the sites in blocks of a power of two, each block sorted down one coordinate.

    A prefix of a block is a few smaller blocks, which the layers below sort by the next coordinate.
    """

    layers: NDArray[np.int32]  # (layers, n)
    below: Ints  # (layers, levels) the layer with blocks of each size; in the last coordinate, that of the minima
    coords: Floats  # (d, n)
    sums: Floats
    rays: Floats  # (d, d)
    radius: float  # of a unit box, in space
    reach: float  # the largest coordinate of a unit vector


class ConicRangeTree:
    """Nearest neighbours in one simplicial cone, at most 1+eps times too far and never outside the cone.

    It takes O(n log^(d-1) n) memory. ConeIndex gives the same promise far more cheaply in practice.

    Examples:
        >>> ConicRangeTree([[1, 1], [3, 3]], SimplicialCone([[1, 0], [0, 1]]), eps=0.1).query([[2, 0]])[1]
        array([1])
    """

    def __init__(self, cloud: CloudLike, cone: SimplicialCone, eps: float, *, workers: int = -1) -> None:
        self._sites = sites_of(cloud, workers)
        self.cone = cone
        self.eps = real_number("eps", eps, positive=True)
        count, dim = self._sites.points.shape
        if not isinstance(cone, SimplicialCone):
            raise ArgumentTypeError(f"range trees need a SimplicialCone, not {type(cone).__name__}")
        check_one_cone(cone, dim)
        if dim > _LAST_DIMENSION:
            raise LimitError(f"range trees are for at most {_LAST_DIMENSION} dimensions, not {dim}")
        require_memory(24 * count * math.comb(count.bit_length() + dim, dim - 1), "these range trees", "use ConeIndex")
        skew = np.linalg.inv(cone.rays)
        self._skew = skew + _SLACK * skew.sum(axis=1, keepdims=True)  # So that rounding keeps the boundary inside.
        self._origin = np.median(self._sites.points, axis=0) if count else np.zeros(dim)
        coords = ((self._sites.points - self._origin) @ self._skew).T.copy()
        radius = np.linalg.norm((np.indices([2] * dim).reshape(dim, -1).T - 0.5) @ cone.rays, axis=1).max()
        reach = 1.001 * np.linalg.norm(skew, axis=0).max()
        self._trees = _Trees(*_build_layers(coords), coords, coords.sum(axis=0), cone.rays, radius, reach)
        self._near = ConeIndex(self._sites.points, workers=workers)

    @property
    def dim(self) -> int:
        """The dimension of the space."""
        return self.cone.dim

    @property
    def nbytes(self) -> int:
        """The memory that it holds."""
        return sum(table.nbytes for table in (*self._sites, *self._trees[:4], *self._near._tree[:8]))

    def query(self, x: ArrayLike, *, workers: int = -1) -> tuple[Floats, Ints]:
        """Give (m,) distances and indices for (m, d) places; inf and n where the cone holds no site."""
        dim = self.dim

        def locate(places: Floats, distances: Floats, rows: Ints) -> None:
            offsets = places - self._origin
            rounding = 2e-15 * np.abs(offsets) @ np.abs(self._skew)
            scratch = np.empty((_DEEPEST << dim, dim + 1)), np.empty(dim), np.empty((64 * dim, 4), dtype=np.int64)
            queries = np.stack([places, offsets @ self._skew, rounding], axis=1)
            _search(self._trees, self._sites, queries, self.eps, scratch, distances, rows)
            zones = _DOUBT / min(self.eps, 1) * np.linalg.norm(rounding, axis=1)
            nearest = self._near.query(places, self.cone, max_distance=zones.max(), workers=1)[0][:, 0]
            if (is_close := np.minimum(nearest, distances) <= zones).any():
                exact, sites = self._near.query(places[is_close], self.cone, workers=1)
                distances[is_close], rows[is_close] = exact[:, 0], self._sites.rows[sites[:, 0]]

        return answer_queries(x, dim, self._sites.rows[-1], locate, workers)


def _build_layers(coords: Floats) -> tuple[NDArray[np.int32], Ints]:
    (dim, count), places = coords.shape, np.arange(coords.shape[1])
    ranks = np.argsort(np.argsort(-coords), axis=1)
    by_sum = np.argsort(coords.sum(axis=0))
    sum_ranks, top, layers, below = np.argsort(by_sum), count.bit_length(), [], []

    def add(order: Ints) -> int:
        layers.append(order.astype(np.int32))
        below.append([0] * (top + 1))
        return len(layers) - 1

    def sort(order: Ints, axis: int, level: int) -> int:
        blocks = (places >> level) * count
        number = add(order := order[np.argsort(blocks + ranks[axis, order])])
        if axis == dim - 1:
            below[number][0] = add(by_sum[np.minimum.accumulate(sum_ranks[order] - blocks) + blocks])
        else:
            below[number][: level + 1] = [sort(order, axis + 1, smaller) for smaller in range(level + 1)]
        return number

    sort(places, 0, top)
    return np.array(layers), np.array(below, dtype=np.int64)


@helper
def _lowest_above(trees: _Trees, corner: Floats, blocks: Ints) -> int:
    """The site of least sum among those with no coordinate below the corner's, or -1."""
    blocks[0, 0], blocks[0, 1], blocks[0, 2], blocks[0, 3], waiting, best = 0, 0, 0, len(trees.sums), 1, -1
    while waiting:
        waiting -= 1
        layer, axis, start, stop = blocks[waiting]
        low = start
        while low < stop:
            middle = (low + stop) // 2
            is_above = trees.coords[axis, trees.layers[layer, middle]] >= corner[axis]
            low, stop = (middle + 1, stop) if is_above else (low, middle)
        if axis == len(corner) - 1 and stop > start:
            site = trees.layers[trees.below[layer, 0], stop - 1]
            best = site if best < 0 or trees.sums[site] < trees.sums[best] else best
        for level in range(trees.below.shape[1] if axis < len(corner) - 1 else 0):
            if (stop - start) >> level & 1:
                blocks[waiting, 0], blocks[waiting, 1] = trees.below[layer, level], axis + 1
                blocks[waiting, 2], blocks[waiting, 3] = stop - (1 << level), stop
                stop -= 1 << level
                waiting += 1
    return best


@inline
def _lowest_past(trees: _Trees, query: Floats, box: Floats, corner: Floats, blocks: Ints) -> int:
    """Above the box's corner. At the apex that must leave out the apex, so one coordinate at a time is made strict."""
    best, at_apex = -1, True
    for axis in range(len(corner)):
        at_apex &= box[axis] == 0
    for strict in range(len(corner) if at_apex else 1):
        for axis in range(len(corner)):
            corner[axis] = query[1, axis] + box[axis] - query[2, axis]
            if (at_apex and axis == strict) or 0 < box[axis] <= 2 * query[2, axis]:
                corner[axis] = np.nextafter(query[1, axis] + query[2, axis], np.inf)
        site = _lowest_above(trees, corner, blocks)
        best = site if site >= 0 and (best < 0 or trees.sums[site] < trees.sums[best]) else best
    return best


@kernel
def _search(
    trees: _Trees,
    sites: Sites,
    queries: Floats,
    eps: float,
    scratch: tuple[Floats, Floats, Ints],
    distances: Floats,
    rows: Ints,
) -> None:
    (boxes, corner, blocks), dim = scratch, len(trees.rays)
    for number, query in enumerate(queries):
        best, least, waiting = len(sites.points), np.inf, 1
        for axis in range(dim + 1):
            boxes[0, axis] = 0.0
        while waiting:
            waiting -= 1
            box, middle, top, blur = boxes[waiting], 0.0, 0.0, 0.0
            for axis in range(dim):
                along = 0.0
                for ray in range(dim):
                    along += (box[ray] + box[dim] / 2) * trees.rays[ray, axis]
                middle += along * along
                top += query[1, axis] + box[axis] + box[dim]
                blur += query[2, axis]
            if (math.sqrt(middle) - trees.radius * box[dim]) * (1 + eps) >= least:
                continue
            site = _lowest_past(trees, query, box, corner, blocks)
            if site < 0:
                continue
            square, is_first = 0.0, least == np.inf
            for axis in range(dim):
                square += (sites.points[site, axis] - query[0, axis]) ** 2
            if math.sqrt(square) < least:
                best, least = site, math.sqrt(square)
            half = 0.5 * (least * trees.reach if is_first else box[dim])
            if (is_first or trees.sums[site] <= top + blur) and half > blur:
                # The nearest ends on top, and the box itself is overwritten last.
                for child in range((1 << dim) - 1, -1, -1):
                    for axis in range(dim):
                        boxes[waiting + child, axis] = box[axis] + half * (~child >> axis & 1)
                    boxes[waiting + child, dim] = half
                waiting += 1 << dim
        distances[number], rows[number] = least, sites.rows[best]
