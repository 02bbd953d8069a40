"""Cutting a cloud into cells of up to eight points, whose means form the next coarser cloud.

A grid is halved until a block holds few points, and each block is then cut at medians into cells of equal count.
The grid is tied to the cloud's box, so a tile has the cells of the whole, in any unit and at any offset.
"""

import math
from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Bools, Floats, Ints
from pcloud.compiling.compile import helper, inline, kernel
from pcloud.compiling.lanes import WIDTH, highest_bit
from pcloud.compiling.threads import run_blocks
from pcloud.core.vectors import Vector, column_of, difference, dot, scaled
from pcloud.normals.plane import decompose
from pcloud.normals.sites import vector_at
from pcloud.search.kdtree import KdTree, Positions

CELL_POINTS = WIDTH
_BLOCK_POINTS, _TASK_POINTS = 8 * CELL_POINTS, 1 << 15
#: The mean of fewer points is left out of the coarser cloud: it is noisier than the rest, and often a stray.
_FEWEST = 3
#: The grid's finest step is the box's diagonal over two to this power.
_BITS = 50
_SHIFT = math.e * 2.0**_BITS
#: A turn that no wall, scan line or rounded coordinate follows.
_AXES = np.linalg.qr(np.sqrt(np.array([[7, 2, 3], [3, 19, 1], [1.3, 0.1, 11]])))[0]
#: The share of a cell's variance that rounding leaves across a line.
ROUNDING = 1e-9
#: In radii of a cell. It breaks the ties of a lattice.
_OFF_CENTRE = (0.011, 0.007, 0.017)

CELL = np.dtype(
    [
        ("members", np.int32, CELL_POINTS),  # positions, first the one that stands for the cell; then -1
        ("count", np.int32),
        ("block", np.int32),
        ("eigenvalues", np.float32, 3),  # of the members' covariance, as shares of its trace, least first
        ("axis", np.float32, 3),  # the eigenvector of the least; 0 on a line, which has none
        ("covariance", np.float32, 6),  # over its trace: xx, yy, zz, xy, xz, yz
        ("trace", np.float64),
        ("mean", np.float64, 3),
    ],
    align=True,
)


class Grid(NamedTuple):
    """A wall's rank is three times the highest bit in which the places on its two sides differ, plus its axis."""

    corner: Floats
    axes: Floats  # (3, 3) from an offset to finest steps
    rank: int  # no block spans a wall of this rank or higher


class _Blocks(NamedTuple):
    """The points, in an order in which each block, and in the end each cell, is one run."""

    places: Ints  # (3, size) in the grid
    positions: Positions
    stops: Positions  # at the start of each run, its end; else 0
    is_first: Bools  # whether a block starts there


def new_grid(box: Floats, widest: float) -> Grid:
    """For a cloud within the (2, 3) corners. No block's diagonal passes ``widest``."""
    step = (math.hypot(*(box[1] - box[0])) or 1.0) / 2**_BITS
    ranks = np.arange(3 * (_BITS + 3))
    diagonals = np.linalg.norm(2.0 ** ((ranks[:, None] + [2, 1, 0]) // 3), axis=1)
    return Grid(box[0].copy(), _AXES / step, int(np.sum(step * diagonals[1:] <= widest)))


def cut_into_cells(tree: KdTree, grid: Grid, workers: int) -> np.ndarray:
    size = tree.size
    runs = np.zeros(size, np.int32), np.zeros(size, dtype=bool)
    blocks = _Blocks(np.empty((3, size), np.int64), np.arange(size, dtype=np.int32), *runs)
    run_blocks(lambda start, stop: _place(tree.coords, grid, start, stop, blocks.places), size, _TASK_POINTS, workers)
    blocks.stops[:1] = size
    _split(blocks, 0, size, _TASK_POINTS, 3 * 64)
    tasks = np.append(np.flatnonzero(blocks.stops), size).tolist()
    run_blocks(lambda a, b: _split(blocks, tasks[a], tasks[b], _BLOCK_POINTS, grid.rank), len(tasks) - 1, 1, workers)
    starts = np.flatnonzero(blocks.stops)
    cells = np.empty(len(starts), CELL)
    run_blocks(lambda a, b: _describe(tree.coords, blocks, starts[a:b], cells[a:b]), len(cells), 4096, workers)
    cells["block"] = np.cumsum(blocks.is_first[starts])
    return cells


def coarser_cloud(cells: np.ndarray) -> Floats:
    """A row for each cell; NaN for those that are left out."""
    return np.where(cells["count"][:, None] < _FEWEST, np.nan, cells["mean"])


@kernel
def _place(coords: Floats, grid: Grid, start: int, stop: int, places: Ints) -> None:
    corner, axes = grid.corner, grid.axes
    for position in range(start, stop):
        x, y, z = difference(column_of(coords, position), (corner[0], corner[1], corner[2]))
        for axis in range(3):  # Positive, and with no wall through the corner, which may be a point.
            places[axis, position] = int(axes[axis, 0] * x + axes[axis, 1] * y + axes[axis, 2] * z + _SHIFT)


@kernel
def _split(blocks: _Blocks, start: int, end: int, most: int, top_rank: int) -> None:
    """Into runs of at most so many points; and if those are blocks, on into cells."""
    _split_runs(blocks, start, end, most, top_rank)
    if most == _BLOCK_POINTS:
        _split_blocks(blocks, start, end)


@inline
def _split_runs(blocks: _Blocks, start: int, end: int, most: int, top_rank: int) -> None:
    """Cut at walls, the highest first, until no run holds more than ``most`` points or spans ``top_rank``."""
    while start < end:
        stop, rank, wall = int(np.int64(blocks.stops[start])), -1, 0
        for axis in range(3):
            low, high = _range(blocks.places[axis], start, stop)
            bit = highest_bit(low ^ high | 1)
            if high > low and 3 * bit + axis > rank:
                rank, wall = 3 * bit + axis, high >> bit << bit
        if rank >= (0 if stop - start > most else top_rank):
            cut = _partition(blocks, rank % 3, start, stop, wall)
            blocks.stops[start], blocks.stops[cut] = cut, stop
        else:
            blocks.is_first[start], start = True, stop


@inline
def _split_blocks(blocks: _Blocks, start: int, end: int) -> None:
    """Cut each run across its longest side until it is a cell."""
    while start < end:
        stop, widest, longest = int(np.int64(blocks.stops[start])), 0, 0
        parts = (stop - start + CELL_POINTS - 1) // CELL_POINTS
        if parts == 1:
            start = stop
            continue
        for axis in range(3):
            low, high = _range(blocks.places[axis], start, stop)
            if high - low > longest:
                widest, longest = axis, high - low
        cut = start + (stop - start) * (parts // 2) // parts
        _select(blocks, widest, start, cut, stop)
        blocks.stops[start], blocks.stops[cut] = cut, stop


@inline
def _range(values: Ints, start: int, stop: int) -> tuple[int, int]:
    low = high = values[start]
    for item in range(np.uint64(start), np.uint64(stop)):
        low, high = min(low, values[item]), max(high, values[item])
    return low, high


@inline
def _select(blocks: _Blocks, axis: int, start: int, middle: int, stop: int) -> None:
    """Quickselect: nothing before ``middle`` is larger than anything from it on."""
    while start < middle < stop:
        low, high = _range(blocks.places[axis], start, stop)
        if low == high:
            return
        cut = _partition(blocks, axis, start, stop, low + 1 + int((high - low) * ((middle - start) / (stop - start))))
        start, stop = (cut, stop) if cut <= middle else (start, cut)


@helper
def _partition(blocks: _Blocks, axis: int, start: int, stop: int, wall: int) -> int:
    """Move the points below the wall to the front. It always swaps, as a branch would be mispredicted."""
    places, positions, cut = blocks.places, blocks.positions, np.uint64(start)
    for item in range(np.uint64(start), np.uint64(stop)):
        below = places[axis, item] < wall
        for other in range(3):
            places[other, cut], places[other, item] = places[other, item], places[other, cut]
        positions[cut], positions[item] = positions[item], positions[cut]
        cut += np.uint64(below)
    return int(np.int64(cut))


@kernel
def _describe(coords: Floats, blocks: _Blocks, starts: Ints, cells: np.ndarray) -> None:
    for number, start in enumerate(starts):
        cell, count = cells[number], blocks.stops[start] - start
        origin = column_of(coords, blocks.positions[start])
        x = y = z = xx = yy = zz = xy = xz = yz = 0.0
        for member in range(CELL_POINTS):
            cell.members[member] = blocks.positions[start + member] if member < count else -1
        for position in blocks.positions[start : start + count]:
            a, b, c = difference(column_of(coords, position), origin)
            x, y, z, xx, yy, zz = x + a, y + b, z + c, xx + a * a, yy + b * b, zz + c * c
            xy, xz, yz = xy + a * b, xz + a * c, yz + b * c
        share = 1 / count
        diagonal = xx - share * x * x, yy - share * y * y, zz - share * z * z
        mixed = xy - share * x * y, xz - share * x * z, yz - share * y * z
        (axis, eigenvalues), trace = decompose(diagonal, mixed), diagonal[0] + diagonal[1] + diagonal[2]
        if not eigenvalues[1] > ROUNDING * trace:
            axis = 0.0, 0.0, 0.0
        cell.count, cell.trace = count, trace * share
        for k, sum_along in enumerate((x, y, z)):
            cell.mean[k], cell.axis[k], cell.eigenvalues[k] = (
                origin[k] + share * sum_along,
                axis[k],
                eigenvalues[k] / trace,
            )
            cell.covariance[k], cell.covariance[3 + k] = diagonal[k] / trace, mixed[k] / trace
        _put_middle_first(coords, cell.members[:count], vector_at(cell.mean), math.sqrt(cell.trace))


@inline
def _put_middle_first(coords: Floats, members: Positions, mean: Vector, radius: float) -> None:
    least = np.inf
    for number, position in enumerate(members):
        offset = difference(difference(column_of(coords, position), mean), scaled(_OFF_CENTRE, radius))
        if dot(offset, offset) < least:
            least, members[0], members[number] = dot(offset, offset), position, members[0]
