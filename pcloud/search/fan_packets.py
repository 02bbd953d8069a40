"""The nearest point in each cone of a fan, for all the queries of one leaf in a single walk, in 2 or 3 dimensions.

Inner nodes are tested against the box around the queries. At a leaf, the lanes hold eight queries, not eight points.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pcloud.base.arrays import Bools, Floats, Ints, mutable_record
from pcloud.compiling.compile import implements, inline, kernel
from pcloud.compiling.lanes import (
    WIDTH,
    Lanes,
    bits,
    highest_bit,
    largest,
    load,
    lowest_bit,
    maximum,
    minimum,
    splat,
    store,
    where,
)
from pcloud.core.fan import ConeGroup, cones_beside
from pcloud.search.batches import Answers, Batch
from pcloud.search.kdtree import LEAF_SIZE, KdTree, dimension
from pcloud.search.walk import MAX_FRAMES, UNLIMITED, Probe, rate_boxes, reach, scan_leaf, walk, wants_box

#: Fewer queries than this are quicker one by one.
_FEWEST, _MOST = 6, 48
#: A walk is given up after this many nodes for each cone and each level of the tree:
#: points along a boundary need the slanted bounds of single walks.
#: So many packets after it are not even tried; and twice as many, if the next one is given up too.
_PATIENCE, _SPARED = 4, 1
_OPENED = MAX_FRAMES * WIDTH


class _PacketRule(NamedTuple):
    group: ConeGroup
    places: Floats  # (d, _MOST) the last query fills its block
    box: Floats  # (2, d) around them
    squares: Floats  # (cones, _MOST) of the best so far
    rows: Ints
    reaches: Floats  # (cones + WIDTH,) the worst of those
    cones: Ints  # by the walk's slots, as in FanRule
    planes: Ints
    point_cones: Ints  # (LEAF_SIZE, WIDTH) scratch for a leaf
    point_squares: Floats
    state: Any  # count; diagonal, of the box; nodes, left to open


def search_packets(tree: KdTree, group: ConeGroup, probe: Probe, limit: float, batch: Batch, found: Answers) -> Bools:
    """Fill this group's columns of ``found`` where it pays. Gives the queries that are left."""
    dim, is_left = len(tree.coords), np.ones(len(batch.rows), dtype=bool)
    bests = np.empty((group.size, _MOST)), np.empty((group.size, _MOST), np.int64), np.zeros(group.size + WIDTH)
    scratch = np.empty((LEAF_SIZE, WIDTH), np.int64), np.empty((LEAF_SIZE, WIDTH))
    slots, state = np.empty((2, _OPENED + 1), np.int64), mutable_record(count=0, diagonal=0.0, nodes=0)
    rule = _PacketRule(group, np.empty((dim, _MOST)), np.empty((2, dim)), *bests, slots[0], slots[1], *scratch, state)
    _fill_packets(tree, rule, probe, limit, batch, found, is_left)
    return is_left


@kernel
def _fill_packets(
    tree: KdTree, rule: _PacketRule, probe: Probe, limit: float, batch: Batch, found: Answers, is_left: Bools
) -> None:
    stop = spared = pause = 0
    while stop < len(batch.rows):
        start, home = stop, batch.homes[stop]
        while stop < min(len(batch.rows), start + _MOST) and batch.homes[stop] == home:
            stop += 1
        spared -= 1
        if stop - start < _FEWEST or spared >= 0:
            continue
        _begin(rule, tree, batch.places[start:stop], limit)
        for axis in range(dimension(tree)):
            probe.apex[axis] = batch.places[start, axis]
        walk(rule, tree, probe, home)
        if rule.state.nodes < 0:
            spared = pause = max(2 * pause, _SPARED)
            continue
        pause = 0
        for query in range(start, stop):
            is_left[query] = False
            for cone in range(rule.group.size):
                row = found.rows[query, rule.group.first + cone] = rule.rows[cone, query - start]
                distance = np.inf if row == tree.row_count else math.sqrt(rule.squares[cone, query - start])
                found.distances[query, rule.group.first + cone] = distance


@inline
def _begin(rule: _PacketRule, tree: KdTree, places: Floats, limit: float) -> None:
    diagonal = 0.0
    for axis in range(dimension(tree)):
        low = high = places[0, axis]
        for query in range(_MOST):
            value = rule.places[axis, query] = places[min(query, len(places) - 1), axis]
            low, high = min(low, value), max(high, value)
        rule.box[0, axis], rule.box[1, axis] = low, high
        diagonal += (high - low) ** 2
    for cone in range(rule.group.size):
        rule.reaches[cone] = limit
        for block in range(0, _MOST, WIDTH):
            store(rule.squares, (cone, block), splat(limit))
            store(rule.rows, (cone, block), splat(tree.row_count))
    rule.state.count, rule.state.diagonal = len(places), math.sqrt(diagonal)
    rule.state.nodes = _PATIENCE * max(rule.group.size, 8) * (highest_bit(tree.first_leaf) + 1)


@inline
def _add_gap(squares: Lanes, low: Lanes, high: Lanes) -> Lanes:
    gap = maximum(maximum(low, -high), 0.0)
    return squares + gap * gap


@inline
def _add_range(lowest: Lanes, highest: Lanes, low: Lanes, high: Lanes, weight: float) -> tuple[Lanes, Lanes]:
    """This rounds as the heights of points do."""
    return lowest + minimum(low * weight, high * weight), highest + maximum(low * weight, high * weight)


@inline
def _offsets_of_boxes(rule: _PacketRule, tree: KdTree, first: int, axis: int) -> tuple[Lanes, Lanes]:
    return load(tree.low, (axis, first)) - rule.box[1, axis], load(tree.high, (axis, first)) - rule.box[0, axis]


@implements(rate_boxes, _PacketRule)
def _rate_boxes(rule: _PacketRule, tree: KdTree, apex: Floats, first: int, frame: int) -> Lanes:
    group, near, cones, cutting = rule.group, splat(0.0), splat(0), splat(0)
    for axis in range(dimension(tree)):
        low, high = _offsets_of_boxes(rule, tree, first, axis)
        near = _add_gap(near, low, high)
    open_cones = rule.cones[_OPENED] if frame else (1 << group.size) - 1
    planes = rule.planes[_OPENED] if frame else (1 << len(group.planes)) - 1
    while open_cones:
        cones |= where(near <= rule.reaches[lowest_bit(open_cones)], open_cones & -open_cones, 0)
        open_cones &= open_cones - 1
    while planes:
        plane, lowest, highest = lowest_bit(planes), splat(0.0), splat(0.0)
        for axis in range(dimension(tree)):
            low, high = _offsets_of_boxes(rule, tree, first, axis)
            lowest, highest = _add_range(lowest, highest, low, high, group.planes[plane, axis])
        cones &= cones_beside(group, plane, lowest) | cones_beside(group, plane, highest)
        cutting |= where((lowest < 0.0) & (highest >= 0.0), planes & -planes, 0)
        planes &= planes - 1
    store(rule.cones, frame, cones)
    store(rule.planes, frame, cutting)
    return where(cones != 0, near, np.inf)


@implements(reach, _PacketRule)
def _reach(rule: _PacketRule) -> float:
    """From the apex, which is one of the queries."""
    farthest = splat(0.0)
    for cone in range(0, rule.group.size, WIDTH):
        farthest = maximum(farthest, load(rule.reaches, cone))
    widened = (math.sqrt(largest(farthest)) + rule.state.diagonal) ** 2 * (1 + 1e-12)
    return min(widened, UNLIMITED) if rule.state.nodes >= 0 else -1.0


@implements(wants_box, _PacketRule)
def _wants_box(rule: _PacketRule, tree: KdTree, node: int, distance: float, slot: int) -> bool:
    cones, wanting = rule.cones[slot], 0
    while cones:
        wanting |= (cones & -cones) * (distance <= rule.reaches[lowest_bit(cones)])
        cones &= cones - 1
    rule.cones[_OPENED], rule.planes[_OPENED] = wanting, rule.planes[slot]
    rule.state.nodes -= wanting != 0
    return wanting != 0


@implements(scan_leaf, _PacketRule)
def _scan_leaf(rule: _PacketRule, tree: KdTree, apex: Floats, leaf: int) -> None:
    scanned = 0
    for block in range(0, rule.state.count, WIDTH):
        cones = _cones_wanting(rule, tree, leaf, block)
        if cones:
            _place_points(rule, tree, leaf, block)
        scanned |= cones
        while cones:
            _keep_nearest(rule, tree, leaf, block, lowest_bit(cones))
            cones &= cones - 1
    while scanned:
        farthest = splat(0.0)
        for block in range(0, rule.state.count, WIDTH):
            farthest = maximum(farthest, load(rule.squares, (lowest_bit(scanned), block)))
        rule.reaches[lowest_bit(scanned)] = largest(farthest)
        scanned &= scanned - 1


@inline
def _cones_wanting(rule: _PacketRule, tree: KdTree, leaf: int, block: int) -> int:
    """Those in which the leaf might hold a better point for one of these eight queries."""
    group, near, possible, planes = rule.group, splat(0.0), splat(-1), rule.planes[_OPENED]
    for axis in range(dimension(tree)):
        places = load(rule.places, (axis, block))
        near = _add_gap(near, tree.low[axis, leaf] - places, tree.high[axis, leaf] - places)
    while planes:
        plane, lowest, highest = lowest_bit(planes), splat(0.0), splat(0.0)
        for axis in range(dimension(tree)):
            places = load(rule.places, (axis, block))
            low, high = tree.low[axis, leaf] - places, tree.high[axis, leaf] - places
            lowest, highest = _add_range(lowest, highest, low, high, group.planes[plane, axis])
        possible &= cones_beside(group, plane, lowest) | cones_beside(group, plane, highest)
        planes &= planes - 1
    cones, wanting = rule.cones[_OPENED], 0
    while cones:
        is_near = near <= load(rule.squares, (lowest_bit(cones), block))
        wanting |= (cones & -cones) * (bits(is_near & ((possible & (cones & -cones)) != 0)) != 0)
        cones &= cones - 1
    return wanting


@inline
def _place_points(rule: _PacketRule, tree: KdTree, leaf: int, block: int) -> None:
    """Each point's squared distance and cone, as these eight queries see it. They stay in registers."""
    start, count = np.uint64(tree.start[leaf]), np.uint64(tree.stop[leaf] - tree.start[leaf])
    last, planes, open_cones = dimension(tree) - 1, rule.planes[_OPENED], rule.cones[_OPENED]
    xs, ys, zs = load(rule.places, (0, block)), load(rule.places, (1, block)), load(rule.places, (last, block))
    is_first = True
    while is_first or planes:
        plane = lowest_bit(planes) if planes else 0
        a, b, c = rule.group.planes[plane, 0], rule.group.planes[plane, 1], rule.group.planes[plane, last]
        in_front, behind = (rule.group.in_front[plane], rule.group.behind[plane]) if planes else (-1, -1)
        for item in range(count):
            x, y = tree.coords[0, start + item] - xs, tree.coords[1, start + item] - ys
            z = tree.coords[last, start + item] - zs
            if is_first:
                squares = x * x + y * y + z * z if last == 2 else x * x + y * y
                store(rule.point_squares, (item, 0), squares)
                cones = where(squares > 0.0, open_cones, 0)
            else:
                cones = load(rule.point_cones, (item, 0))
            height = x * a + y * b + z * c if last == 2 else x * a + y * b
            store(rule.point_cones, (item, 0), cones & where(height >= 0.0, in_front, behind))
        planes, is_first = planes & (planes - 1), False


@inline
def _keep_nearest(rule: _PacketRule, tree: KdTree, leaf: int, block: int, cone: int) -> None:
    start, best = np.uint64(tree.start[leaf]), load(rule.squares, (cone, block))
    count, nearest = np.uint64(tree.stop[leaf] - tree.start[leaf]), splat(np.inf)
    for item in range(count):
        inside = load(rule.point_cones, (item, 0)) == 1 << cone
        nearest = minimum(where(inside, load(rule.point_squares, (item, 0)), np.inf), nearest)
    if not bits(nearest <= best):
        return
    rows = where(nearest < best, tree.row_count, load(rule.rows, (cone, block)))
    best = minimum(nearest, best)
    for item in range(count):
        is_best = (load(rule.point_cones, (item, 0)) == 1 << cone) & (load(rule.point_squares, (item, 0)) == best)
        rows = minimum(rows, where(is_best, tree.rows[start + item], tree.row_count))
    store(rule.squares, (cone, block), best)
    store(rule.rows, (cone, block), rows)
