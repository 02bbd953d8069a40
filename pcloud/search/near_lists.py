"""For each point of a tree, its few nearest others: the start of spanning trees and spanners."""

from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Floats
from pcloud.compiling.compile import kernel
from pcloud.compiling.threads import run_blocks
from pcloud.search.ball import BallSearch, fill_nearest, new_ball_search
from pcloud.search.batches import BLOCK
from pcloud.search.kdtree import LEAF_SIZE, KdTree, Positions, positions_by_row
from pcloud.search.walk import aim_at_position

#: Above this dimension a patch around a leaf is mostly corners, and single walks are faster.
_LAST_PATCH_DIMENSION = 3


class NearLists(NamedTuple):
    """By position. A list holds just the points that are nearer than its radius, in no order."""

    positions: Positions  # (size, count) padded with the point's own
    radii: Floats  # squared


def near_lists(tree: KdTree, count: int, workers: int) -> NearLists:
    lists = NearLists(np.empty((tree.size, count), dtype=np.int32), np.empty(tree.size))
    positions = positions_by_row(tree)

    def work(start: int, stop: int) -> None:
        search = new_ball_search(tree, positions, count + 2, np.inf, BLOCK)
        _fill_lists(search, tree.first_leaf + start, tree.first_leaf + stop, lists)

    run_blocks(work, tree.first_leaf, 4 * BLOCK // LEAF_SIZE, workers, "Finding neighbours")
    return lists


@kernel
def _fill_lists(search: BallSearch, first: int, stop: int, lists: NearLists) -> None:
    tree, ball = search.tree, search.ball
    for leaf in range(first, stop):
        search.state.home = leaf
        for position in range(tree.start[leaf], tree.stop[leaf]):
            aim_at_position(search.probe, tree, position)
            if len(tree.coords) > _LAST_PATCH_DIMENSION:
                search.state.usual_radius = 0.0
            radius, count = fill_nearest(search), 0
            for item in range(np.uint64(ball.state.count)):
                other = ball.positions[item]
                ball.positions[count] = other
                count += (ball.squares[item] < radius) & (other != position)
            for slot in range(lists.positions.shape[1]):
                lists.positions[position, slot] = ball.positions[slot] if slot < count else position
            lists.radii[position] = radius
