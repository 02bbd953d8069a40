"""The rule that proves a spanner's stretch t from one point p, and adds the edges that the proof lacks.

A known path of length D from p to r settles every q with D + t|rq| <= t|pq|, since the pair (r, q) is
shorter and so holds by induction. Those q fill a rounded cone around r, which is wider the straighter
the path is. As in a Yao graph, the nearest point in none of p's cones opens the next one.
A path between other points s and r serves too, with t|ps| added to D, which spares most long searches.

With k faults, q must lie in k+1 cones whose points s and r all differ.
"""

from typing import Any, NamedTuple

import numpy as np

from pcloud.base.arrays import Floats, Ints, mutable_record
from pcloud.compiling.compile import helper, implements, inline, kernel
from pcloud.compiling.lanes import (
    WIDTH,
    Lanes,
    bits,
    lane,
    lane_numbers,
    load,
    lowest_bit,
    minimum,
    smallest,
    splat,
    sqrt,
    where,
)
from pcloud.graphs.paths import Network, add_edge, sure_distance
from pcloud.search.kdtree import KdTree, box_distances, box_offsets, dimension, lanes_before, point_distances
from pcloud.search.walk import UNLIMITED, Probe, aim_at_position, rate_boxes, reach, scan_leaf, walk, wants_box

#: A search that opened more vertices than this must pay back with a wide cone: its path may use
#: only this share of the stretch above 1, or else it gives way to an edge.
_LONG_SEARCH, LONG_PATH_SHARE = 35, 0.55
#: The path of a search that opened more vertices than this is remembered, among so many.
_WORTH_KEEPING, _REMEMBERED = 12, 256


class Cones(NamedTuple):
    """Those of the current point. With p at the origin, q is inside where 2 q.r - c|q| >= offset."""

    tips: Floats  # (room, d) 2r
    terms: Floats  # (room, 2) c, which is 2D/t, and the offset
    users: Ints  # by position, the last point that used it as an s or r


class Memory(NamedTuple):
    ends: Ints  # (paths, 2) s and r
    coords: Floats  # (2, d, paths)
    lengths: Floats  # over t
    last_use: Floats


class CoverRule(NamedTuple):
    network: Network
    cones: Cones
    memory: Memory
    stretch: float
    faults: int
    state: Any  # point; cones, how many it has


def new_cover_rule(tree: KdTree, network: Network, stretch: float, faults: int) -> CoverRule:
    dim, room = len(tree.coords), tree.size + 1
    cones = Cones(np.empty((room, dim)), np.empty((room, 2)), np.full(room, -1, dtype=np.int64))
    paths = _REMEMBERED * min(faults + 1, 8)
    ends, coords = np.zeros((paths, 2), dtype=np.int64), np.zeros((2, dim, paths))
    memory = Memory(ends, coords, np.full(paths, np.inf), np.full(paths, -1.0))
    return CoverRule(network, cones, memory, stretch, faults, mutable_record(point=0, cones=0))


@kernel
def cover_points(rule: CoverRule, tree: KdTree, probe: Probe, start: int, stop: int) -> int:
    """Settle each point's pairs with all earlier ones. Returns where it stopped, early if room is short."""
    rule.network.state.haste = 1 + 1.2 * (rule.stretch - 1)
    home = tree.first_leaf + start * tree.first_leaf // tree.size
    for point in range(start, stop):
        if rule.network.state.links + 2 * tree.size > len(rule.network.links):
            return point
        while tree.stop[home] <= point:
            home += 1
        rule.state.point, rule.state.cones = point, 0
        aim_at_position(probe, tree, point)
        link = rule.network.first_link[point]
        while link >= 0:
            _open_cone(
                rule, tree, probe.apex, point, rule.network.links[link, 0], rule.network.lengths[link] / rule.stretch
            )
            link = rule.network.links[link, 1]
        walk(rule, tree, probe, home)
    return stop


@inline
def _is_free(rule: CoverRule, source: int, tip: int) -> bool:
    users, point = rule.cones.users, rule.state.point
    return users[tip] != point and tip != point and (not rule.faults or source == point or users[source] != point)


@inline
def _open_cone(rule: CoverRule, tree: KdTree, apex: Floats, source: int, tip: int, length: float) -> None:
    """``length`` is D/t."""
    cones, number, square = rule.cones, rule.state.cones, 0.0
    if _is_free(rule, source, tip):
        cones.users[tip] = cones.users[source if rule.faults else tip] = rule.state.point
        for axis in range(dimension(tree)):
            offset = tree.coords[axis, tip] - apex[axis]
            cones.tips[number, axis], square = 2 * offset, square + offset * offset
        cones.terms[number, 0], cones.terms[number, 1] = 2 * length, square - length * length
        rule.state.cones += length * length < square


@implements(rate_boxes, CoverRule)
def _rate_boxes(rule: CoverRule, tree: KdTree, apex: Floats, first: int, frame: int) -> Lanes:
    """|q| <= (|q|²/m + m)/2 for any m, which splits the test into one for each axis."""
    near, far = box_distances(tree, apex, first)
    half = 0.25 * (sqrt(near) + sqrt(far))
    bend = 0.25 / half
    needed = where(load(tree.start, first) < rule.state.point, rule.faults + 1, 0)
    for cone in range(rule.state.cones):
        width = rule.cones.terms[cone, 0]
        least = half * -width
        for axis in range(dimension(tree)):
            (low, high), tip = box_offsets(tree, apex, first, axis), rule.cones.tips[cone, axis]
            least += minimum(low * (tip - low * bend * width), high * (tip - high * bend * width))
        needed -= where(least >= rule.cones.terms[cone, 1], 1, 0)
        if not bits(needed > 0):
            break
    return where(needed > 0, near, np.inf)


@implements(reach, CoverRule)
def _reach(rule: CoverRule) -> float:
    return UNLIMITED


@implements(wants_box, CoverRule)
def _wants_box(rule: CoverRule, tree: KdTree, node: int, distance: float, slot: int) -> bool:
    return True


@implements(scan_leaf, CoverRule)
def _scan_leaf(rule: CoverRule, tree: KdTree, apex: Floats, leaf: int) -> None:
    stop = min(tree.stop[leaf], rule.state.point)
    for start in range(tree.start[leaf], stop, WIDTH):
        lengths = sqrt(point_distances(tree, apex, start))
        needed, tested = where(lanes_before(start, stop), rule.faults + 1, 0), 0
        while bits(needed > 0):
            if tested < rule.state.cones:
                height = lengths * -rule.cones.terms[tested, 0]
                for axis in range(dimension(tree)):
                    height += (load(tree.coords, (axis, start)) - apex[axis]) * rule.cones.tips[tested, axis]
                needed = needed - where(height >= rule.cones.terms[tested, 1], 1, 0)
                tested = tested + 1
                continue
            waiting = where(needed > 0, lengths, np.inf)
            nearest = lowest_bit(bits(waiting == smallest(waiting)))
            if not _recall(rule, tree, apex, start + nearest, lane(lengths, nearest)):
                _settle(rule, tree, apex, start + nearest, lane(lengths, nearest))
                needed = where(lane_numbers() == nearest, 0, needed)


@helper
def _recall(rule: CoverRule, tree: KdTree, apex: Floats, target: int, distance: float) -> bool:
    """Open a cone that holds the target from a remembered path, if one leaves some room to spare."""
    memory = rule.memory
    best = -1
    best_total = distance * (1 - 0.03 * (1 - 1 / rule.stretch))
    best_length = 0.0
    for first in range(0, len(memory.lengths), WIDTH):
        before, after = splat(0.0), splat(0.0)
        for axis in range(dimension(tree)):
            to_start = load(memory.coords, (0, axis, first)) - apex[axis]
            from_end = load(memory.coords, (1, axis, first)) - tree.coords[axis, target]
            before, after = before + to_start * to_start, after + from_end * from_end
        lengths = load(memory.lengths, first) + sqrt(before)
        totals = lengths + sqrt(after)
        better = bits(totals < best_total)
        while better:
            number, better = lowest_bit(better), better & (better - 1)
            path = first + number
            if lane(totals, number) < best_total and _is_free(rule, memory.ends[path, 0], memory.ends[path, 1]):
                best, best_total, best_length = path, lane(totals, number), lane(lengths, number)
    if best >= 0:
        memory.last_use[best] = rule.state.point
        _open_cone(rule, tree, apex, memory.ends[best, 0], memory.ends[best, 1], best_length)
    return best >= 0


@helper
def _settle(rule: CoverRule, tree: KdTree, apex: Floats, target: int, distance: float) -> None:
    """Find a path to the target or add an edge, and open the cone of that."""
    network, memory, point = rule.network, rule.memory, rule.state.point
    length = sure_distance(network, tree, point, target, rule.stretch * distance, rule.faults)
    effort = network.state.effort / (rule.faults + 1)
    if length > distance * (1 + (rule.stretch - 1) * (LONG_PATH_SHARE if effort > _LONG_SEARCH else 1)):
        add_edge(network, point, target, distance)
        length = distance
    _open_cone(rule, tree, apex, point, target, length / rule.stretch)
    if effort > _WORTH_KEEPING:
        oldest = 0
        for path in range(len(memory.lengths)):
            oldest = path if memory.last_use[path] < memory.last_use[oldest] else oldest
        memory.ends[oldest, 0], memory.ends[oldest, 1] = point, target
        memory.lengths[oldest], memory.last_use[oldest] = length / rule.stretch, point
        for axis in range(dimension(tree)):
            memory.coords[0, axis, oldest], memory.coords[1, axis, oldest] = apex[axis], tree.coords[axis, target]
