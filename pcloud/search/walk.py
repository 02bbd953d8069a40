"""The one nearest-first traversal of the kd-tree. A *rule* says what to prune and what to accept.

A rule is a named tuple that implements the hooks below. All distances here are squared.
"""

from typing import Any, NamedTuple

import numpy as np

from pcloud.base.arrays import Floats, mutable_record
from pcloud.compiling.compile import hook, inline
from pcloud.compiling.lanes import WIDTH, Lanes, bits, lane_numbers, load, lowest_bit, smallest, splat, store, where
from pcloud.search.kdtree import KdTree, box_distances, dimension

#: One step descends three levels, so this many frames serve 2**48 leaves.
MAX_FRAMES = 17
#: An unlimited reach. It is finite, since inf marks the boxes that are pruned or done.
UNLIMITED = float(np.finfo(np.float64).max)


class Probe(NamedTuple):
    """One thread's scratch space for walks."""

    apex: Floats  # (d,) the place that is being asked about
    frames: Floats  # for each step down, the distances of its eight boxes
    effort: Any  # nodes, opened by all walks; and for ``slants``, this walk's inner_nodes, its trust and its credit
    spare: Floats  # (d,)


def new_probe(tree: KdTree) -> Probe:
    dim, effort = len(tree.coords), mutable_record(nodes=0, inner_nodes=0, trust=0, credit=0)
    return Probe(np.empty(dim), np.empty(MAX_FRAMES * WIDTH), effort, np.empty(dim))


@hook
def rate_boxes(rule: Any, tree: KdTree, apex: Floats, first: int, frame: int) -> Lanes:
    """Give a lower bound on the distance to each of the eight boxes from node ``first``; inf prunes.

    Unless ``frame`` is 0, they lie inside the box that ``wants_box`` has just accepted.
    """


@hook
def reach(rule: Any) -> float:
    """Give the distance beyond which no box matters any more."""
    raise NotImplementedError


@hook
def wants_box(rule: Any, tree: KdTree, node: int, distance: float, slot: int) -> bool:
    """Have the last word on a box within reach. ``slot`` is its frame plus its lane."""
    raise NotImplementedError


@hook
def misses_slant(rule: Any, tree: KdTree, probe: Probe, node: int) -> bool:
    """Say whether an inner node that was wanted lies outside all cones by its tighter bounds. Most rules leave this."""
    return False


@hook
def scan_leaf(rule: Any, tree: KdTree, apex: Floats, leaf: int) -> None:
    """Look at the points of a leaf."""


@inline
def aim(probe: Probe, tree: KdTree, places: Floats, query: int) -> None:
    """Put the apex on one row of ``places``."""
    for axis in range(dimension(tree)):
        probe.apex[axis] = places[query, axis]


@inline
def aim_at_position(probe: Probe, tree: KdTree, position: int) -> None:
    """Put the apex on one of the tree's own points."""
    for axis in range(dimension(tree)):
        probe.apex[axis] = tree.coords[axis, position]


@inline
def walk(rule: Any, tree: KdTree, probe: Probe, home: int) -> None:
    """Show the rule every leaf that it may want, from the leaf ``home`` outward.

    Any leaf will do as ``home``, but one near the apex is fastest: the reach then shrinks early,
    and each step up toward the root costs one distance test.
    """
    done, probe.effort.inner_nodes = -1, 0
    while home:
        first = home & -WIDTH if home >= WIDTH else 4 if home >= 4 else 2 if home >= 2 else 1
        numbers = lane_numbers()
        others = (numbers < first) & (numbers != done - first)
        if bits(others & (box_distances(tree, probe.apex, first)[0] <= reach(rule))):
            _descend(rule, tree, probe, first, others)
        home = done = home >> 3 if home >= 2 * WIDTH else 0


@inline
def _descend(rule: Any, tree: KdTree, probe: Probe, first: int, chosen: Lanes) -> None:
    """Search below the chosen ones of the eight nodes from ``first``, nearer boxes first."""
    top, frame, fresh = first, 0, True
    while frame >= 0:
        if fresh:
            distances = where(chosen, rate_boxes(rule, tree, probe.apex, first, frame), np.inf)
            chosen, fresh = splat(True), False
        else:
            distances = load(probe.frames, frame)
        nearest = smallest(distances)
        if nearest > reach(rule):
            first, frame = max(first >> 3 & -WIDTH, top), frame - WIDTH
            continue
        lane = _earliest(tree, first, bits(distances == nearest))
        store(probe.frames, frame, where(lane_numbers() == lane, np.inf, distances))
        node = first + lane
        if not wants_box(rule, tree, node, nearest, frame + lane):
            continue
        probe.effort.nodes += 1
        if node >= tree.first_leaf:
            scan_leaf(rule, tree, probe.apex, node)
        elif not misses_slant(rule, tree, probe, node):
            first, frame, fresh = node * WIDTH, frame + WIDTH, True


@inline
def _earliest(tree: KdTree, first: int, tied: int) -> int:
    """Of equally near boxes, take the one that would win a tie, so that repeated points cost little."""
    best: int = lowest_bit(tied)
    tied &= tied - 1
    while tied:
        lane = lowest_bit(tied)
        tied &= tied - 1
        if tree.lowest_row[first + lane] < tree.lowest_row[first + best]:
            best = lane
    return best
