"""The rule for the nearest point among those with an id below a bound."""

from typing import Any, NamedTuple

import numpy as np

from pcloud.base.arrays import Floats, Ints
from pcloud.compiling.compile import implements, kernel
from pcloud.compiling.lanes import WIDTH, Lanes, load, store, where
from pcloud.search.batches import Answers, Batch
from pcloud.search.kdtree import LEAF_SIZE, KdTree, box_distances, lanes_before, point_distances
from pcloud.search.shortlist import Shortlists, clear, could_improve, drain, offer_leaf
from pcloud.search.walk import Probe, aim, rate_boxes, reach, scan_leaf, walk, wants_box


class _OlderRule(NamedTuple):
    lists: Shortlists
    bound: Any


@implements(rate_boxes, _OlderRule)
def _rate_boxes(rule: _OlderRule, tree: KdTree, apex: Floats, first: int, frame: int) -> Lanes:
    return where(load(tree.lowest_row, first) < rule.bound, box_distances(tree, apex, first)[0], np.inf)


@implements(reach, _OlderRule)
def _reach(rule: _OlderRule) -> float:
    return float(rule.lists.reaches[0])


@implements(wants_box, _OlderRule)
def _wants_box(rule: _OlderRule, tree: KdTree, node: int, distance: float, slot: int) -> bool:
    return could_improve(rule.lists, 0, distance, tree.lowest_row[node])


@implements(scan_leaf, _OlderRule)
def _scan_leaf(rule: _OlderRule, tree: KdTree, apex: Floats, leaf: int) -> None:
    start, stop = tree.start[leaf], tree.stop[leaf]
    for block in range(0, LEAF_SIZE, WIDTH):
        is_older = lanes_before(start + block, stop) & (load(tree.rows, start + block) < rule.bound)
        store(rule.lists.candidates, block, where(is_older, point_distances(tree, apex, start + block), np.inf))
    offer_leaf(rule.lists, 0, tree, start)


@kernel
def find_older(tree: KdTree, bounds: Ints, lists: Shortlists, probe: Probe, batch: Batch, found: Answers) -> None:
    for query, row in enumerate(batch.rows):
        aim(probe, tree, batch.places, query)
        clear(lists)
        walk(_OlderRule(lists, bounds[row]), tree, probe, batch.homes[query])
        drain(lists, found.distances[query], found.rows[query])
