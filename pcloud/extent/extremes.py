"""The points that reach farthest along each direction of a net (Arya and Chan, 2014, Lemma 6.3).

If every direction is within an angle t of the net, these points keep the diameter, and the farthest distance from any
place, within a factor of cos t. The extremes of a union are among those of its parts, so errors never add up.
Each point searches a kd-tree of the net for the directions in which it leads; most soon find that there are none.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from pcloud.base.arrays import Floats, Ints, mutable_record
from pcloud.base.checks import finite_rows
from pcloud.compiling.compile import implements, kernel
from pcloud.compiling.lanes import WIDTH, Lanes, bits, load, maximum, minimum, smallest, splat, store, where
from pcloud.compiling.threads import run_blocks
from pcloud.search.kdtree import KdTree, build_tree, dimension, fill_inner_nodes, lanes_before
from pcloud.search.walk import UNLIMITED, Probe, aim, new_probe, rate_boxes, reach, scan_leaf, walk, wants_box

MOST_DIRECTIONS = 1 << 20


def net_size(dim: int, eps: float) -> float:
    """About how many directions ``direction_net`` has: the sphere's area over that of a cube in a cap."""
    side = 2 * math.sqrt(_squared_chord(eps) / max(dim - 1, 1))
    area = math.log(2) + dim / 2 * math.log(math.pi) - math.lgamma(dim / 2)
    return math.exp(min(area - (dim - 1) * math.log(side / (1 + side / 4)), 600))


def _squared_chord(eps: float) -> float:
    return 2 * eps / (1 + eps)


def direction_net(dim: int, square: float) -> Floats:
    """Unit vectors with one within this squared distance of every other, ring by ring of latitude.

    Between two unit vectors, that is 4 sin²(half the difference in latitude), and the squared distance of their
    longitudes times the radii of their rings.
    """
    if dim == 1 or square >= 4:
        return np.array([[1.0], [-1.0]]) if square < 4 else np.eye(dim)[:1]
    turn = math.pi * (2 if dim == 2 else 1)
    count = math.ceil(turn / (4 * math.asin(math.sqrt(square / (dim - 1)) / 2)))
    latitudes, half = (np.arange(count) + 0.5) * turn / count, turn / count / 2
    if dim == 2:
        return np.column_stack([np.cos(latitudes), np.sin(latitudes)])
    rings = []
    for latitude in latitudes:
        widest = math.sin(min(latitude + half, math.pi - latitude + half, math.pi / 2))
        ring = direction_net(dim - 1, (square - 4 * math.sin(half / 2) ** 2) / (widest * math.sin(latitude)))
        rings.append(np.column_stack([np.full(len(ring), math.cos(latitude)), math.sin(latitude) * ring]))
    return np.vstack(rings)


@functools.lru_cache(maxsize=4)
def _net_tree(dim: int, eps: float) -> KdTree:
    return build_tree(direction_net(dim, _squared_chord(eps)), 1)


def extreme_rows(points: Floats, eps: float) -> tuple[Ints, int]:
    """Those rows, in order, and the number of rows that are not finite."""
    finite = finite_rows(points)
    rows = np.arange(len(points)) if finite is None else np.flatnonzero(finite)
    if not len(rows):
        return rows, len(points)
    net = _net_tree(points.shape[1], eps)
    rows = rows[np.random.default_rng(0).permutation(len(rows))]  # In a sorted stream, every point would lead at first.
    offsets = points.take(rows, axis=0) - points[rows[:256]].mean(axis=0)
    lowest = np.full(len(net.start), -np.inf)
    rule = _LeadRule(np.full(len(net.rows), -np.inf), np.zeros_like(net.rows), lowest, mutable_record(row=0))
    probe, start = new_probe(net), 0
    while start < len(rows):
        stop = 2 * start + 16

        def work(first: int, last: int, part: Floats = offsets[start:stop], names: Ints = rows[start:stop]) -> None:
            _offer(net, rule, probe, part[first:last], names[first:last])

        run_blocks(work, len(rows[start:stop]), 4096, 1)
        fill_inner_nodes(lowest, net.first_leaf, np.minimum)
        start = stop
    return np.unique(rule.leaders[: net.size]), len(points) - len(rows)


class _LeadRule(NamedTuple):
    """The tree holds the directions, and the apex is the point."""

    heights: Floats  # by position, how far the leader reaches
    leaders: Ints
    lowest: Floats  # by node, at most the least of those heights
    state: Any  # row


@implements(rate_boxes, _LeadRule)
def _rate_boxes(rule: _LeadRule, tree: KdTree, apex: Floats, first: int, frame: int) -> Lanes:
    farthest = splat(0.0)
    for axis in range(dimension(tree)):
        farthest += maximum(load(tree.low, (axis, first)) * apex[axis], load(tree.high, (axis, first)) * apex[axis])
    return where(farthest > load(rule.lowest, first), 0.0, np.inf)


@implements(reach, _LeadRule)
def _reach(rule: _LeadRule) -> float:
    return UNLIMITED


@implements(wants_box, _LeadRule)
def _wants_box(rule: _LeadRule, tree: KdTree, node: int, distance: float, slot: int) -> bool:
    return True


@implements(scan_leaf, _LeadRule)
def _scan_leaf(rule: _LeadRule, tree: KdTree, apex: Floats, leaf: int) -> None:
    least = splat(np.inf)
    for start in range(tree.start[leaf], tree.stop[leaf], WIDTH):
        heights, is_own = splat(0.0), lanes_before(start, tree.stop[leaf])
        for axis in range(dimension(tree)):
            heights += load(tree.coords, (axis, start)) * apex[axis]
        leads = is_own & (heights > load(rule.heights, start))
        if bits(leads):
            store(rule.heights, start, where(leads, heights, load(rule.heights, start)))
            store(rule.leaders, start, where(leads, rule.state.row, load(rule.leaders, start)))
        least = minimum(least, where(is_own, load(rule.heights, start), np.inf))
    rule.lowest[leaf] = smallest(least)


@kernel
def _offer(net: KdTree, rule: _LeadRule, probe: Probe, offsets: Floats, rows: Ints) -> None:
    for item, row in enumerate(rows):
        aim(probe, net, offsets, item)
        rule.state.row = row
        walk(rule, net, probe, net.first_leaf)
