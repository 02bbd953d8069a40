"""Seeds of the ground, by Vosselman's slope filter ("Slope based filtering of laser altimetry data", 2000).

A point q lies in the cone beneath p if z(p) - z(q) > t + s d, where d is their distance in plan. The paper asks for an
empty cone, which fails on any slope over s. Here the cone is cut into 16 sectors, and an empty half will do: on a
slope or above a cliff that is the uphill half, while a roof, a bridge or a tree has no such half.
"""

import math

import numpy as np

from pcloud.base.arrays import Bools, Floats, Ints
from pcloud.compiling.compile import kernel
from pcloud.search.ball import BallSearch, fill_ball, new_ball_search
from pcloud.search.batches import BLOCK, Batch, for_each_batch
from pcloud.search.kdtree import build_tree, positions_by_row
from pcloud.search.walk import aim
from pcloud.terrain.lowest import CELL, cells_of, lowest_rows

#: s and t.
_SLOPE, _TOLERANCE = 0.17, 0.3
#: The cone is searched in rings, each with cells twice as wide as the last, out to so many of them.
_RINGS, _RING_CELLS = 5, 2.5
#: A sector counts as empty only if the scan goes on this far in it. Beyond its edge, every sector would.
_SURVEYED = 12.0
_SECTORS = 16


def has_empty_cone(points: Floats, workers: int) -> Bools:
    masks, coarse = np.zeros((len(points), 2), dtype=np.int64), points
    for ring in range(_RINGS):
        coarse = coarse[lowest_rows(coarse, cells_of(coarse, CELL * 2**ring))] if ring else coarse
        _mark_ring(coarse, points, _RING_CELLS * CELL * 2**ring, masks, workers)
    occupied, surveyed = masks.T
    empty = (surveyed | (_turned(surveyed, 1) & _turned(surveyed, _SECTORS - 1))) & ~occupied
    for turn in (1, 2, 4):  # This leaves the sectors that begin a run of eight.
        empty &= _turned(empty, turn)
    return (occupied == 0) | (empty != 0)


def _turned(masks: Ints, sectors: int) -> Ints:
    return (masks << sectors | masks >> (_SECTORS - sectors)) & (2**_SECTORS - 1)


def _mark_ring(coarse: Floats, points: Floats, radius: float, masks: Ints, workers: int) -> None:
    tree = build_tree(coarse[:, :2], workers)
    positions, heights = positions_by_row(tree), coarse[tree.rows[: tree.size], 2]

    def work(batch: Batch) -> None:
        search = new_ball_search(tree, positions, 1, math.inf, BLOCK)
        _mark_sectors(search, heights, batch, points[batch.rows, 2], radius**2, masks)

    for_each_batch(tree, np.ascontiguousarray(points[:, :2]), work, workers, label="Finding ground")


@kernel
def _mark_sectors(
    search: BallSearch, heights: Floats, batch: Batch, apexes: Floats, radius: float, masks: Ints
) -> None:
    """Set a bit for each sector that holds a point in the cone, and one for each that holds a far point."""
    ball = search.ball
    for query, row in enumerate(batch.rows):
        aim(search.probe, search.tree, batch.places, query)
        search.state.home = batch.homes[query]
        fill_ball(search, radius)
        for item in range(ball.state.count):
            distance = math.sqrt(ball.squares[item])
            is_inside = apexes[query] - heights[ball.positions[item]] > _TOLERANCE + _SLOPE * distance
            if is_inside or distance > _SURVEYED:
                turns = math.atan2(ball.offsets[1, item], ball.offsets[0, item]) / (2 * math.pi) + 1
                bit = 1 << int(turns * _SECTORS + 0.37) % _SECTORS
                masks[row, 0] |= bit * is_inside
                masks[row, 1] |= bit * (distance > _SURVEYED)
