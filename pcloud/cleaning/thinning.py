"""Thinning to a spacing: greedy Poisson-disk sampling, in the order of the kd-tree."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Bools, CloudLike, Floats, Ints
from pcloud.base.checks import real_number
from pcloud.compiling.compile import implements, kernel
from pcloud.compiling.lanes import WIDTH, Lanes, bits, lowest_bit
from pcloud.compiling.threads import run_blocks
from pcloud.core.cloud import points_of
from pcloud.search.kdtree import LEAF_SIZE, KdTree, box_distances, build_tree, point_distances
from pcloud.search.shortlist import squared_limit
from pcloud.search.walk import Probe, aim_at_position, new_probe, rate_boxes, reach, scan_leaf, walk, wants_box


def thin(cloud: CloudLike, spacing: float, *, workers: int = -1) -> Ints:
    """Choose rows that are at least ``spacing`` apart, so that every other finite point is nearer than that to one.

    Unlike a voxel filter, it keeps real points with their attributes, and promises the spacing. Any dimension will do.

    Returns:
        The rows, in increasing order: ``cloud[thin(cloud, 0.01)]`` is the thinned cloud.

    Examples:
        >>> thin([[0], [1], [2], [3], [4]], spacing=2)
        array([0, 2, 4])
    """
    spacing, tree = real_number("spacing", spacing, positive=True), build_tree(points_of(cloud), workers)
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
