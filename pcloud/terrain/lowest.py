"""The lowest points of a grid's cells, which are all that the search for the terrain looks at."""

from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Bools, Floats, Ints
from pcloud.core.distinct import distinct_points
from pcloud.search.kdtree import build_tree
from pcloud.search.nearest import nearest_rows

CELL = 1.0
#: The cells' walls lie where rounded coordinates do not.
_SHIFT = 0.371_93
#: This share of a cell's points, and at least one of 19, is passed over: they may be strays under the ground.
_PASSED_OVER = 0.03
#: A pit is this many times as far from its sixth neighbour as the points around it are, with heights so stretched.
_ISOLATION, _STRETCH = 4.0, 5.0
_PIT_DEPTH, _AROUND, _ROUNDS = 0.5, 16, 4


class Cells(NamedTuple):
    centres: Floats  # (m, 2) of those that hold a point
    of_row: Ints  # (n,)


def cells_of(points: Floats, side: float = CELL) -> Cells:
    found = distinct_points(np.floor(points[:, :2] / side + _SHIFT))
    return Cells(
        (found.points + (0.5 - _SHIFT)) * side, np.arange(len(points)) if found.of_row is None else found.of_row
    )


def lowest_rows(points: Floats, cells: Cells, passed_over: float = 0.0) -> Ints:
    """A row for each cell."""
    counts, heights = np.bincount(cells.of_row), points[:, 2] - points[:, 2].min(initial=np.inf)
    keys = cells.of_row << 32 | (heights * 1e4 + 0.5).clip(max=2**32 - 1).astype(np.int64)
    chosen = np.sort(keys)[counts.cumsum() - counts + (passed_over * (counts + 15)).astype(np.int64)]
    rows = np.flatnonzero(keys == chosen[cells.of_row])
    return rows[np.unique(cells.of_row[rows], return_index=True)[1]]


def lowest_points(points: Floats, cells: Cells) -> Floats:
    """(m, 4) a low point of each cell, with the mean spacing of the cell's points last."""
    return np.column_stack(
        [points[lowest_rows(points, cells, _PASSED_OVER)], CELL / np.sqrt(np.bincount(cells.of_row))]
    )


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
