"""The rule that fills a whole group of a fan's cones in one walk.

Each box inherits from its parent the cones that still want it and the planes that cut it, so far
from the apex only one or two of the fan's planes are tested.
"""

from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Floats, Ints
from pcloud.compiling.compile import implements, inline, kernel
from pcloud.compiling.lanes import WIDTH, Lanes, largest, load, lowest_bit, maximum, splat, store, where
from pcloud.core.fan import ConeGroup, cones_beside
from pcloud.search.batches import Answers, Batch
from pcloud.search.kdtree import LEAF_SIZE, KdTree, box_distances, lanes_before, point_distances
from pcloud.search.regions import height_range, heights_along
from pcloud.search.shortlist import Shortlists, clear, could_improve, drain, offer_leaf
from pcloud.search.slants import has_slant, slant_range
from pcloud.search.walk import (
    MAX_FRAMES,
    Probe,
    aim,
    misses_slant,
    rate_boxes,
    reach,
    scan_leaf,
    walk,
    wants_box,
)

#: Planes share the bits of a word: bit b stands for the planes b, b + 62, ...
PLANE_BITS = 62
_OPENED = MAX_FRAMES * WIDTH


class FanRule(NamedTuple):
    """``cones`` and ``planes`` go by the walk's slots. Their last entry is for the box being opened."""

    group: ConeGroup
    lists: Shortlists
    cones: Ints  # the cones that a box may meet
    planes: Ints  # the planes that cut it
    point_cones: Ints  # (LEAF_SIZE,) scratch for a leaf
    point_squares: Floats
    gauges: Floats  # (cones, d) to rank points by their height along these, not by distance; or (0, d)
    inner: float = 0.0  # points up to this squared distance are passed over


def new_fan_rule(group: ConeGroup, lists: Shortlists, gauges: Floats | None = None) -> FanRule:
    cones, planes = np.empty((2, _OPENED + 1), dtype=np.int64)
    scratch = np.empty(LEAF_SIZE, dtype=np.int64), np.empty(LEAF_SIZE)
    return FanRule(group, lists, cones, planes, *scratch, group.planes[:0] if gauges is None else gauges)


class OuterFanRule(FanRule):
    """For a fan that is turned so that no line of points runs along a boundary. It does without slanted bounds."""


@inline
def beyond(rule: FanRule, inner: float) -> OuterFanRule:
    """The rule for points past a squared distance."""
    return OuterFanRule(
        rule.group, rule.lists, rule.cones, rule.planes, rule.point_cones, rule.point_squares, rule.gauges, inner
    )


@implements(rate_boxes, FanRule, OuterFanRule)
def _rate_boxes(rule: FanRule, tree: KdTree, apex: Floats, first: int, frame: int) -> Lanes:
    near, far = box_distances(tree, apex, first)
    group, cones, cutting = rule.group, splat(0), splat(0)
    open_cones = rule.cones[_OPENED] if frame else (1 << group.size) - 1
    planes = rule.planes[_OPENED] if frame else (1 << min(len(group.planes), PLANE_BITS)) - 1
    while open_cones:
        cones |= where(near <= rule.lists.reaches[lowest_bit(open_cones)], open_cones & -open_cones, 0)
        open_cones &= open_cones - 1
    while planes:
        plane = lowest_bit(planes)
        while plane < len(group.planes):
            lowest, highest = height_range(group.planes[plane], tree, apex, first)
            cones &= cones_beside(group, plane, lowest) | cones_beside(group, plane, highest)
            cutting |= where((lowest < 0.0) & (highest >= 0.0), planes & -planes, 0)
            plane += PLANE_BITS
        planes &= planes - 1
    store(rule.cones, frame, cones)
    store(rule.planes, frame, cutting)
    return where((cones != 0) & (far > rule.inner), near, np.inf)


@implements(reach, FanRule, OuterFanRule)
def _reach(rule: FanRule) -> float:
    farthest = splat(0.0)
    for cone in range(0, rule.group.size, WIDTH):
        farthest = maximum(farthest, load(rule.lists.reaches, cone))
    return float(largest(farthest))


@implements(wants_box, FanRule, OuterFanRule)
def _wants_box(rule: FanRule, tree: KdTree, node: int, distance: float, slot: int) -> bool:
    cones, wanting = rule.cones[slot], 0
    while cones:
        cone = lowest_bit(cones)
        cones &= cones - 1
        wanting |= could_improve(rule.lists, cone, distance, tree.lowest_row[node]) << cone
    rule.cones[_OPENED], rule.planes[_OPENED] = wanting, rule.planes[slot]
    return wanting != 0


@implements(misses_slant, FanRule)
def _misses_slant(rule: FanRule, tree: KdTree, probe: Probe, node: int) -> bool:
    if not has_slant(tree, probe, node):
        return False
    group, planes = rule.group, rule.planes[_OPENED]
    while planes and rule.cones[_OPENED]:
        for plane in range(lowest_bit(planes), len(group.planes), PLANE_BITS):
            if rule.cones[_OPENED] & (group.in_front[plane] ^ group.behind[plane]):
                lowest, highest = slant_range(tree, node, probe, group.planes[plane])
                rule.cones[_OPENED] &= group.in_front[plane] * (highest >= 0) | group.behind[plane] * (lowest < 0)
        planes &= planes - 1
    return bool(rule.cones[_OPENED] == 0)


@implements(scan_leaf, FanRule, OuterFanRule)
def _scan_leaf(rule: FanRule, tree: KdTree, apex: Floats, leaf: int) -> None:
    start, stop = tree.start[leaf], tree.stop[leaf]
    open_cones, planes = rule.cones[_OPENED], rule.planes[_OPENED]
    for block in range(0, LEAF_SIZE, WIDTH):
        squares = point_distances(tree, apex, start + block)
        store(rule.point_squares, block, squares)
        store(rule.point_cones, block, where(lanes_before(start + block, stop) & (squares > rule.inner), open_cones, 0))
    while planes:
        plane = lowest_bit(planes)
        while plane < len(rule.group.planes):
            for block in range(0, LEAF_SIZE, WIDTH):
                height = heights_along(rule.group.planes[plane], tree, apex, start + block)
                store(rule.point_cones, block, load(rule.point_cones, block) & cones_beside(rule.group, plane, height))
            plane += PLANE_BITS
        planes &= planes - 1
    while open_cones:
        for block in range(0, LEAF_SIZE if len(rule.gauges) else 0, WIDTH):
            height = heights_along(rule.gauges[lowest_bit(open_cones)], tree, apex, start + block)
            store(rule.point_squares, block, height * height)
        for block in range(0, LEAF_SIZE, WIDTH):
            inside = load(rule.point_cones, block) == open_cones & -open_cones
            store(rule.lists.candidates, block, where(inside, load(rule.point_squares, block), np.inf))
        offer_leaf(rule.lists, lowest_bit(open_cones), tree, start)
        open_cones &= open_cones - 1


@kernel
def fill_group(tree: KdTree, rule: FanRule, probe: Probe, batch: Batch, found: Answers) -> None:
    column = rule.group.first * rule.lists.rows.shape[1]
    for query in range(len(batch.rows)):
        aim(probe, tree, batch.places, query)
        clear(rule.lists)
        walk(rule, tree, probe, batch.homes[query])
        drain(rule.lists, found.distances[query][column:], found.rows[query][column:])
