"""The rule for the k nearest points in one region."""

import math
from typing import Any, NamedTuple

import numpy as np

from pcloud.base.arrays import Floats
from pcloud.compiling.compile import implements, kernel
from pcloud.compiling.lanes import WIDTH, Lanes, store, where
from pcloud.compiling.threads import even_blocks, run_blocks
from pcloud.core.cones import Cone
from pcloud.search.batches import BLOCK, Answers, Batch, answer_in_batches, blank_answers, leaves_of
from pcloud.search.kdtree import LEAF_SIZE, KdTree, Positions, lanes_before, point_distances
from pcloud.search.regions import Regions, avoids_slant, contains, rate_region, region_for, regions_of, select_regions
from pcloud.search.shortlist import Shortlists, clear, could_improve, drain, new_shortlists, offer_leaf
from pcloud.search.walk import Probe, aim, misses_slant, new_probe, rate_boxes, reach, scan_leaf, walk, wants_box


class NearestRule(NamedTuple):
    region: Any
    lists: Shortlists


@implements(rate_boxes, NearestRule)
def _rate_boxes(rule: NearestRule, tree: KdTree, apex: Floats, first: int, frame: int) -> Lanes:
    distances, touches = rate_region(rule.region, tree, apex, first)
    return where(touches, distances, np.inf)


@implements(reach, NearestRule)
def _reach(rule: NearestRule) -> float:
    return float(rule.lists.reaches[0])


@implements(wants_box, NearestRule)
def _wants_box(rule: NearestRule, tree: KdTree, node: int, distance: float, slot: int) -> bool:
    return distance < rule.lists.reaches[0] or could_improve(rule.lists, 0, distance, tree.lowest_row[node])


@implements(misses_slant, NearestRule)
def _misses_slant(rule: NearestRule, tree: KdTree, probe: Probe, node: int) -> bool:
    return avoids_slant(rule.region, tree, probe, node)


@implements(scan_leaf, NearestRule)
def _scan_leaf(rule: NearestRule, tree: KdTree, apex: Floats, leaf: int) -> None:
    start, stop = tree.start[leaf], tree.stop[leaf]
    for block in range(0, LEAF_SIZE, WIDTH):
        squares = point_distances(tree, apex, start + block)
        inside = lanes_before(start + block, stop) & contains(rule.region, tree, apex, start + block, squares)
        store(rule.lists.candidates, block, where(inside, squares, np.inf))
    offer_leaf(rule.lists, 0, tree, start)


def nearest_rows(tree: KdTree, queries: Floats | None, k: int, workers: int, cone: Cone | None = None) -> Answers:
    """The exact search, without checks. None stands for the tree's own points."""
    regions = regions_of(cone)

    def search(batch: Batch, found: Answers) -> None:
        lists = new_shortlists(1, k, tree.row_count)
        find_nearest(tree, select_regions(regions, batch.rows), lists, new_probe(tree), batch, found)

    return answer_in_batches(tree, queries, k, search, workers)


def nearest_around(
    tree: KdTree, places: Floats, starts: Positions, k: int, workers: int, max_distance: float = math.inf
) -> Answers:
    """The same for finite places, each sought from the point at a position. That is quick if it lies near."""
    answers, regions = blank_answers(len(places), k), regions_of(None)

    def search(start: int, stop: int) -> None:
        lists, some = new_shortlists(1, k, tree.row_count, max_distance=max_distance), slice(start, stop)
        batch = Batch(np.arange(start, stop), np.array(places[some], float, order="C"), leaves_of(tree, starts[some]))
        find_nearest(tree, regions, lists, new_probe(tree), batch, Answers(answers.distances[some], answers.rows[some]))

    run_blocks(search, len(places), even_blocks(len(places), BLOCK), workers)
    return answers


@kernel
def find_nearest(tree: KdTree, regions: Regions, lists: Shortlists, probe: Probe, batch: Batch, found: Answers) -> None:
    for query in range(len(batch.rows)):
        aim(probe, tree, batch.places, query)
        clear(lists)
        walk(NearestRule(region_for(regions, query), lists), tree, probe, batch.homes[query])
        drain(lists, found.distances[query], found.rows[query])
