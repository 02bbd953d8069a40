"""The lowest points of a grid's cells, which are all that the search for the terrain looks at."""

import numpy as np

from pcloud.base.arrays import Bools, Floats, Ints
from pcloud.search.kdtree import build_tree
from pcloud.search.nearest import nearest_rows

CELL = 1.0
#: This share of a cell's points is passed over, and from 19 points on at least one, as they may be strays under the ground.
_PASSED_OVER = 0.03
#: A pit is this many times as far from its sixth neighbour as the points around it are, with heights so stretched.
_ISOLATION, _STRETCH = 4.0, 5.0
_PIT_DEPTH, _AROUND, _ROUNDS = 0.5, 16, 4


def cell_keys(points: Floats, side: float) -> Ints:
    """The walls lie where rounded coordinates do not."""
    cells = np.floor(points[:, :2] / side + 0.371_93).clip(-(2**30), 2**30).astype(np.int64)
    return (cells[:, 0] << 32) + cells[:, 1]


def lowest_rows(points: Floats, side: float, passed_over: float = 0.0) -> tuple[Ints, Ints]:
    """A row for each cell, and the cell's number of points."""
    by_height, keys = np.argsort(points[:, 2], kind="stable"), cell_keys(points, side)
    order = by_height[np.argsort(keys[by_height], kind="stable")]
    starts = np.flatnonzero(np.diff(keys[order], prepend=keys[order[:1]] - 1))
    counts = np.diff(starts, append=len(order))
    return order[starts + (passed_over * (counts + 15)).astype(np.int64)], counts


def lowest_points(points: Floats) -> tuple[Floats, Ints]:
    """(m, 4) a low point of each cell, with the mean spacing of the cell's points last; and their rows."""
    rows, counts = lowest_rows(points, CELL, _PASSED_OVER)
    return np.column_stack([points[rows], CELL / np.sqrt(counts)]), rows


def is_pit(lowest: Floats, around: Ints, workers: int) -> Bools:
    """Strays beneath the terrain. ``around`` has each point's nearest in plan, itself first."""
    if len(lowest) <= _AROUND:
        return np.zeros(len(lowest), dtype=bool)
    others = around[:, 1 : _AROUND + 1]
    stretched, found = lowest[:, :3] * [1, 1, _STRETCH], np.zeros(len(lowest), dtype=bool)
    is_low = (lowest[others, 2] > lowest[:, 2:3] + _PIT_DEPTH).mean(axis=1) >= 0.6
    tree, rows = build_tree(stretched, workers), np.flatnonzero(is_low)
    usual = np.median(nearest_rows(tree, None, 7, workers).distances[others[rows], -1], axis=1)
    for _ in range(_ROUNDS):  # Many strays keep each other company, until the loneliest are gone.
        is_lonely = nearest_rows(tree, stretched[rows], 7, workers).distances[:, -1] > _ISOLATION * usual
        if not is_lonely.any():
            break
        found[rows[is_lonely]], stretched[rows[is_lonely]] = True, np.nan
        tree, rows, usual = build_tree(stretched, workers), rows[~is_lonely], usual[~is_lonely]
    return found
