"""Thinning to a spacing: greedy Poisson-disk sampling, in the order of the kd-tree.

It is dart throwing (Cook, 1986) on the cloud's own points: a point stays unless a kept one is within the spacing.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Bools, CloudLike, Floats, Ints
from pcloud.base.checks import real_number, whole_number
from pcloud.base.errors import ArgumentTypeError
from pcloud.compiling.compile import implements, kernel
from pcloud.compiling.lanes import WIDTH, Lanes, bits, lowest_bit
from pcloud.compiling.threads import run_blocks
from pcloud.core.cloud import points_of
from pcloud.search.kdtree import LEAF_SIZE, KdTree, box_distances, build_tree, point_distances
from pcloud.search.nearest import nearest_rows
from pcloud.search.shortlist import squared_limit
from pcloud.search.walk import Probe, aim_at_position, new_probe, rate_boxes, reach, scan_leaf, walk, wants_box

#: The search for a spacing ends with this share too many, or after so many attempts.
_SURPLUS, _ATTEMPTS = 0.02, 24


def thin(cloud: CloudLike, spacing: float | None = None, *, count: int | None = None, workers: int = -1) -> Ints:
    """Choose rows that are at least ``spacing`` apart, so that every other finite point is nearer than that to one.

    Unlike a voxel filter, it keeps real points with their attributes, and promises the spacing. Any dimension will do.
    With ``count`` instead, it finds the spacing that leaves just so many, or all finite rows if they are fewer.

    Returns:
        The rows, in increasing order: ``cloud[thin(cloud, 0.01)]`` is the thinned cloud.

    Examples:
        >>> thin([[0], [1], [2], [3], [4]], spacing=2)
        array([0, 2, 4])
        >>> thin([[0], [1], [2], [3], [4]], count=3)
        array([0, 2, 4])
    """
    if (spacing is None) == (count is None):
        raise ArgumentTypeError("give either a spacing or a count")
    if count is not None:
        return _to_count(points_of(cloud), whole_number("count", count), workers)
    return _to_spacing(build_tree(points_of(cloud), workers), real_number("spacing", spacing, positive=True))


def _to_count(points: Floats, count: int, workers: int) -> Ints:
    """A search for the widest spacing that leaves enough."""
    tree = build_tree(points, workers)
    enough, size = np.sort(tree.rows[: tree.size]), float(np.linalg.norm(tree.high[:, 1] - tree.low[:, 1]))
    if count >= tree.size or size == 0:
        return enough[:count]
    low, high, spacing = 1e-12 * size, 2 * size, size / math.sqrt(count)
    for attempt in range(_ATTEMPTS):
        if len(rows := _to_spacing(tree, spacing)) >= count:
            enough, low = rows, spacing
        else:
            high = spacing
        if len(enough) <= (1 + _SURPLUS) * count:
            break
        spacing *= math.sqrt(len(rows) / ((1 + _SURPLUS / 2) * count))  # As on a surface.
        spacing = spacing if low < spacing < high and attempt % 4 < 3 else math.sqrt(low * high)
    return _without_surplus(points, enough, count, workers)


def _without_surplus(points: Floats, rows: Ints, count: int, workers: int) -> Ints:
    """Drop the points that are nearest to another, but never both of a pair in one round."""
    while (surplus := len(rows) - count) > 0:
        gaps, nearest = nearest_rows(build_tree(points[rows], workers), None, 2, workers)
        numbers = np.arange(len(rows))
        others = np.where(nearest[:, 0] == numbers, nearest[:, 1], nearest[:, 0])
        order = np.lexsort((np.random.default_rng(0).permutation(len(rows)), gaps[:, 1].astype(np.float32)))
        ranks = np.argsort(order)
        rows = np.delete(rows, order[(ranks < ranks[others])[order]][:surplus])
    return rows


def _to_spacing(tree: KdTree, spacing: float) -> Ints:
    sizes = (tree.stop - tree.start)[tree.first_leaf : 2 * tree.first_leaf]
    rule = _CoverRule((1 << sizes) - 1, squared_limit(math.nextafter(spacing, 0)))
    is_kept, probe = np.zeros(tree.row_count, dtype=bool), new_probe(tree)
    run_blocks(lambda a, b: _keep(tree, rule, probe, a, b, is_kept), tree.first_leaf, 4096, 1, "Thinning")
    return np.flatnonzero(is_kept)


class _CoverRule(NamedTuple):
    uncovered: Ints  # for each leaf, a bit for each point that no kept one is near
    limit: float  # squared


@implements(rate_boxes, _CoverRule)
def _rate_boxes(rule: _CoverRule, tree: KdTree, apex: Floats, first: int, frame: int) -> Lanes:
    return box_distances(tree, apex, first)[0]


@implements(reach, _CoverRule)
def _reach(rule: _CoverRule) -> float:
    return rule.limit


@implements(wants_box, _CoverRule)
def _wants_box(rule: _CoverRule, tree: KdTree, node: int, distance: float, slot: int) -> bool:
    return node < tree.first_leaf or rule.uncovered[node - tree.first_leaf] != 0


@implements(scan_leaf, _CoverRule)
def _scan_leaf(rule: _CoverRule, tree: KdTree, apex: Floats, leaf: int) -> None:
    near = 0
    for block in range(0, LEAF_SIZE, WIDTH):
        near |= bits(point_distances(tree, apex, tree.start[leaf] + block) <= rule.limit) << block
    rule.uncovered[leaf - tree.first_leaf] &= ~near


@kernel
def _keep(tree: KdTree, rule: _CoverRule, probe: Probe, first: int, stop: int, is_kept: Bools) -> None:
    for number in range(first, stop):
        while rule.uncovered[number]:
            position = tree.start[tree.first_leaf + number] + lowest_bit(rule.uncovered[number])
            is_kept[tree.rows[position]] = True
            aim_at_position(probe, tree, position)
            walk(rule, tree, probe, tree.first_leaf + number)
