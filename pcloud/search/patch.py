"""Patches: the points around one leaf, gathered once and shared by all the queries in that leaf."""

import math
from typing import Any, NamedTuple

import numpy as np

from pcloud.base.arrays import Floats, Ints, aligned_zeros, mutable_record
from pcloud.compiling.compile import helper, implements, inline
from pcloud.compiling.lanes import WIDTH, Lanes, bits, count_bits, load, maximum, splat, store, where
from pcloud.search.kdtree import LEAF_SIZE, KdTree, dimension, lanes_before
from pcloud.search.walk import Probe, rate_boxes, reach, scan_leaf, walk, wants_box

#: For each mask of eight bits, the numbers of its set bits first.
_SET_LANES = np.argsort(~np.arange(256)[:, None] >> np.arange(WIDTH) & 1, axis=1, kind="stable").astype(np.int64)
#: A patch is gathered this much wider than asked, in squared radius, for the queries to come.
_HEADROOM = 1.3
#: A leaf whose squared diagonal is this many squared radii spans a gap, and would gather too much.
_WIDEST_LEAF = 64.0


class Patch(NamedTuple):
    """Every point within a radius of a box."""

    box: Floats  # (2, d) low and high corner
    coords: Floats  # (d, capacity and padding)
    positions: Ints
    squares: Floats  # from the apex, if the state says that it is measured
    state: Any  # count; radius, squared, and negative when there is no patch; leaf, or 0 around a point
    capacity: int


def new_patch(tree: KdTree, capacity: int) -> Patch:
    dim, padded = len(tree.coords), capacity + LEAF_SIZE + WIDTH
    state = mutable_record(count=0, radius=-1.0, leaf=0, crowded_leaf=0, is_measured=0)
    coords, positions = aligned_zeros((dim, padded)), np.empty(padded, dtype=np.int64)
    return Patch(np.empty((2, dim)), coords, positions, aligned_zeros((padded,)), state, capacity)


@inline
def append_marked(numbers: Ints, count: int, first: int, marked: Lanes) -> int:
    """Append ``first`` plus the number of each marked lane, without a branch; return the new count."""
    mask = bits(marked)
    store(numbers, count, load(_SET_LANES, (mask, 0)) + first)
    return int(count + count_bits(mask))


@inline
def cover(patch: Patch, tree: KdTree, probe: Probe, home: int, radius: float) -> bool:
    """Make the patch hold the ball of this squared radius around the apex, unless it has no room."""
    if patch.state.leaf == home and radius <= patch.state.radius and _in_box(patch, tree, probe.apex):
        return True
    return _gather_again(patch, tree, probe, home, radius)


@inline
def measure(patch: Patch, tree: KdTree, apex: Floats, start: int) -> Lanes:
    """The squared distances of eight points, which the patch also keeps."""
    squares = splat(0.0)
    for axis in range(dimension(tree)):
        offset = load(patch.coords, (axis, start)) - apex[axis]
        squares += offset * offset
    store(patch.squares, start, squares)
    return squares


@inline
def _in_box(patch: Patch, tree: KdTree, apex: Floats) -> bool:
    inside = True
    for axis in range(dimension(tree)):
        inside &= (patch.box[0, axis] <= apex[axis]) & (apex[axis] <= patch.box[1, axis])
    return inside


@helper
def _gather_again(patch: Patch, tree: KdTree, probe: Probe, home: int, radius: float) -> bool:
    """Gather around the leaf and the apex together; where that is too much, around the apex alone."""
    state, diagonal = patch.state, 0.0
    for axis in range(dimension(tree)):
        patch.box[0, axis] = min(tree.low[axis, home], probe.apex[axis])
        patch.box[1, axis] = max(tree.high[axis, home], probe.apex[axis])
        diagonal += (patch.box[1, axis] - patch.box[0, axis]) ** 2
    shared = home != state.crowded_leaf and diagonal < _WIDEST_LEAF * radius
    while True:
        state.count, state.leaf, state.is_measured = 0, home if shared else 0, 0
        state.radius = min(radius * _HEADROOM, 1e300) if shared else min(radius, 1e300)
        if not shared:
            for axis in range(dimension(tree)):
                patch.box[0, axis] = patch.box[1, axis] = probe.apex[axis]
        widest = (math.sqrt(state.radius) + math.sqrt(diagonal * shared)) ** 2 * (1 + 1e-12)
        walk(_GatherRule(patch, widest), tree, probe, home)
        if state.count <= patch.capacity:
            _copy_points(patch, tree)
            return True
        state.radius = -1.0
        if not shared:
            return False
        state.crowded_leaf, shared = home, False


@inline
def _copy_points(patch: Patch, tree: KdTree) -> None:
    for item in range(np.uint64(patch.state.count)):
        for axis in range(dimension(tree)):
            patch.coords[axis, item] = tree.coords[axis, np.uint64(patch.positions[item])]
    for axis in range(dimension(tree)):
        store(patch.coords, (axis, patch.state.count), splat(np.inf))


class _GatherRule(NamedTuple):
    patch: Patch
    widest: float  # no point of the patch is farther from the apex


@implements(rate_boxes, _GatherRule)
def _rate_boxes(rule: _GatherRule, tree: KdTree, apex: Floats, first: int, frame: int) -> Lanes:
    box, squares = rule.patch.box, splat(0.0)
    for axis in range(dimension(tree)):
        gap = _gap(load(tree.low, (axis, first)), load(tree.high, (axis, first)), box[0, axis], box[1, axis])
        squares += gap * gap
    return where(squares <= rule.patch.state.radius, squares, np.inf)


@inline
def _gap(low: Lanes, high: Lanes, other_low: float, other_high: float) -> Lanes:
    return maximum(maximum(low - other_high, other_low - high), 0.0)


@implements(reach, _GatherRule)
def _reach(rule: _GatherRule) -> float:
    return rule.widest if rule.patch.state.count <= rule.patch.capacity else -1.0


@implements(wants_box, _GatherRule)
def _wants_box(rule: _GatherRule, tree: KdTree, node: int, distance: float, slot: int) -> bool:
    return True


@implements(scan_leaf, _GatherRule)
def _scan_leaf(rule: _GatherRule, tree: KdTree, apex: Floats, leaf: int) -> None:
    patch, stop = rule.patch, tree.stop[leaf]
    count = patch.state.count
    for start in range(tree.start[leaf], stop, WIDTH):
        squares = splat(0.0)
        for axis in range(dimension(tree)):
            values = load(tree.coords, (axis, start))
            gap = _gap(values, values, patch.box[0, axis], patch.box[1, axis])
            squares += gap * gap
        near = lanes_before(start, stop) & (squares <= patch.state.radius)
        count = append_marked(patch.positions, count, start, near)
    patch.state.count = count
