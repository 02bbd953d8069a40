"""SegmentIndex: the nearest line segment.

Long segments are cut into pieces, so that their boxes stay small. The one kd-tree is built on the pieces'
midpoints, and its boxes are then widened to hold the pieces. Distances are to the whole segments.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pcloud.base.arrays import Floats, Ints, read_only
from pcloud.compiling.compile import implements, kernel
from pcloud.compiling.lanes import WIDTH, Lanes, load, maximum, splat, store, where
from pcloud.core.cloud import points_of
from pcloud.core.graph import Graph
from pcloud.core.segments import foot, segments_of
from pcloud.search.batches import Answers, Batch, answer_in_batches
from pcloud.search.cone_index import check_search
from pcloud.search.kdtree import LEAF_SIZE, KdTree, box_distances, build_tree, dimension, lanes_before
from pcloud.search.shortlist import Shortlists, clear, could_improve, drain, new_shortlists, offer_leaf
from pcloud.search.walk import Probe, aim, new_probe, rate_boxes, reach, scan_leaf, walk, wants_box
from pcloud.search.widened import widened

_MOST_EXTRA_PIECES = 1 << 21


class SegmentIndex:
    """An index of line segments in any dimension. They may touch, cross or have no length.

    Args:
        segments: (n, 2, d) ends; (n, d) points of a polyline; or a mesh, or a cloud read with edges.
        graph: With this, ``segments`` is the cloud whose rows its edges join.

    Attributes:
        segments: (n, 2, d), to which the indices refer.

    Examples:
        >>> SegmentIndex([[[0, 0], [4, 0]], [[0, 9], [4, 9]]]).query([[3, 2]])
        (array([2.]), array([0]), array([[3., 0.]]))
    """

    def __init__(self, segments: Any, *, graph: Graph | None = None, workers: int = -1) -> None:
        self.segments: Floats = segments_of(segments, graph)
        owners, pieces = _cut(self.segments)
        self._midpoints = build_tree((pieces[:, 0] + pieces[:, 1]) / 2, workers)
        order = self._midpoints.rows[: len(owners)]
        rows, whole = owners[order], np.zeros((2, self.dim, len(owners) + LEAF_SIZE))
        whole[..., : len(rows)] = self.segments[rows].transpose(1, 2, 0)
        low, high = (pick(pieces[order, 0], pieces[order, 1]).T for pick in (np.minimum, np.maximum))
        self._tree = widened(self._midpoints, low, high, rows)._replace(coords=whole[0], row_count=len(self))
        self._ends = whole[1]

    def __len__(self) -> int:
        """The number of segments, which is also the index that means "none"."""
        return len(self.segments)

    @property
    def dim(self) -> int:
        """The dimension of the space."""
        return int(self.segments.shape[2])

    def query(
        self, x: ArrayLike, *, eps: float = 0, max_distance: float = math.inf, workers: int = -1
    ) -> tuple[Floats, Ints, Floats]:
        """Give (m,) distances, (m,) indices and (m, d) closest points; inf, n and NaN where there is none.

        With ``eps`` a segment may be up to 1+eps times as far as the nearest.
        """
        places = points_of(x, "x", self.dim)
        _, eps, max_distance = check_search(len(places), 1, eps, max_distance)

        def search(batch: Batch, found: Answers) -> None:
            rule = _SegmentRule(self._ends, new_shortlists(1, 1, len(self), eps, max_distance))
            _find_nearest(self._tree, rule, new_probe(self._tree), batch, found)

        distances, rows = answer_in_batches(self._midpoints._replace(row_count=len(self)), places, 1, search, workers)
        closest = np.empty_like(places)
        _closest_points(self.segments, read_only(places), rows[:, 0], closest)
        return distances[:, 0], rows[:, 0], closest


def _cut(segments: Floats) -> tuple[Ints, Floats]:
    """Cut to about the spacing that the pieces then have. Gives each piece's segment, and its ends."""
    rows = np.flatnonzero(np.isfinite(segments[:, 0, 0]))
    starts, steps = segments[rows, 0], segments[rows, 1] - segments[rows, 0]
    lengths, counts = np.linalg.norm(steps, axis=1), np.ones(len(rows), dtype=np.int64)
    if lengths.any():
        sides = np.ptp(np.quantile(np.vstack([starts, starts + steps]), [0.02, 0.98], axis=0), axis=0)
        sides = sides[sides > 1e-3 * sides.max()]
        for _ in range(4):
            spacing = 2 * np.exp((np.log(sides).sum() - np.log(counts.sum())) / max(len(sides), 1)) * bool(len(sides))
            longest = max(spacing, lengths.sum() / min(1000 * len(rows), _MOST_EXTRA_PIECES))
            counts = np.ceil(lengths / longest).clip(1).astype(np.int64)
    owners = np.repeat(np.arange(len(rows)), counts)
    shares = ((np.arange(len(owners)) - (counts.cumsum() - counts)[owners])[:, None] + [0, 1]) / counts[owners, None]
    return rows[owners], starts[owners, None] + shares[..., None] * steps[owners, None]


class _SegmentRule(NamedTuple):
    ends: Floats  # by position; the tree's coordinates are the starts
    lists: Shortlists


@implements(rate_boxes, _SegmentRule)
def _rate_boxes(rule: _SegmentRule, tree: KdTree, apex: Floats, first: int, frame: int) -> Lanes:
    return box_distances(tree, apex, first)[0]


@implements(reach, _SegmentRule)
def _reach(rule: _SegmentRule) -> float:
    return float(rule.lists.reaches[0])


@implements(wants_box, _SegmentRule)
def _wants_box(rule: _SegmentRule, tree: KdTree, node: int, distance: float, slot: int) -> bool:
    return could_improve(rule.lists, 0, distance, tree.lowest_row[node])


@implements(scan_leaf, _SegmentRule)
def _scan_leaf(rule: _SegmentRule, tree: KdTree, apex: Floats, leaf: int) -> None:
    for block in range(0, LEAF_SIZE, WIDTH):
        first = tree.start[leaf] + block
        along = splat(0.0)
        length = splat(0.0)
        squares = splat(0.0)
        for axis in range(dimension(tree)):
            start = load(tree.coords, (axis, first))
            step = load(rule.ends, (axis, first)) - start
            along, length = along - (start - apex[axis]) * step, length + step * step
        share = maximum(along / length, 0.0)
        for axis in range(dimension(tree)):
            start, end = load(tree.coords, (axis, first)), load(rule.ends, (axis, first))
            offset = where(share >= 1.0, end - apex[axis], (start - apex[axis]) + share * (end - start))
            squares += offset * offset
        store(rule.lists.candidates, block, where(lanes_before(first, tree.stop[leaf]), squares, np.inf))
    offer_leaf(rule.lists, 0, tree, tree.start[leaf])


@kernel
def _find_nearest(tree: KdTree, rule: _SegmentRule, probe: Probe, batch: Batch, found: Answers) -> None:
    for query in range(len(batch.rows)):
        aim(probe, tree, batch.places, query)
        clear(rule.lists)
        walk(rule, tree, probe, batch.homes[query])
        drain(rule.lists, found.distances[query], found.rows[query])


@kernel
def _closest_points(segments: Floats, places: Floats, rows: Ints, closest: Floats) -> None:
    for query, row in enumerate(rows):
        share = foot(segments[row], places[query]) if row < len(segments) else 0.0
        for axis in range(places.shape[1]):
            start, end = (segments[row, 0, axis], segments[row, 1, axis]) if row < len(segments) else (np.nan, np.nan)
            closest[query, axis] = end if share == 1 else start + share * (end - start)
