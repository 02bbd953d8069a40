"""The one kd-tree: implicit and balanced, split at the median of the widest side, with tight boxes.

Node 1 is the root and node i has the children 2i and 2i+1, so the eight descendants three levels
down lie side by side, and a search can test their boxes at once. Arrays are padded to allow that.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pcloud.base.arrays import Array, Floats, Ints
from pcloud.base.checks import finite_rows
from pcloud.compiling.compile import inline, kernel
from pcloud.compiling.lanes import WIDTH, Lanes, lane_numbers, largest, load, maximum, minimum, smallest, splat, where
from pcloud.compiling.threads import run_blocks, thread_count

LEAF_SIZE = 32
_SMALLEST_TASK = 1 << 13
_LAST_SLANT_DIMENSION = 8


Positions = NDArray[np.int32]


class KdTree(NamedTuple):
    """Points are named by their *position* in tree order, or by their *row* in the caller's array."""

    coords: Floats  # (d, size + LEAF_SIZE) by position
    rows: Ints  # (size + LEAF_SIZE,) by position
    low: Floats  # (d, nodes) box corners
    high: Floats
    start: Ints  # (nodes,) a node holds the positions start to stop
    stop: Ints
    lowest_row: Ints  # (nodes,) lets a search skip boxes that could only lose a tie
    split_axis: Ints  # (first_leaf,)
    slants: Floats  # (first_leaf, values) bounds of the inner nodes that are not tied to the axes; see slants.py
    size: int  # finite points
    row_count: int  # all rows; also the index that means "no neighbour"
    first_leaf: int  # also the number of leaves
    unrolled: tuple[int, ...]  # d zeros for d = 2 or 3, else empty: it puts d into the compiled type


@inline
def dimension(tree: KdTree) -> int:
    """The dimension; a constant for the compiler when it is 2 or 3, so that loops over axes unroll."""
    return len(tree.unrolled) if len(tree.unrolled) else len(tree.coords)


@inline
def lanes_before(start: int, stop: int) -> Lanes:
    """Mark the lanes, counted from ``start``, that lie before ``stop``."""
    return lane_numbers() < stop - start


@inline
def point_distances(tree: KdTree, apex: Floats, start: int) -> Lanes:
    """Squared distances from ``apex`` to the eight points from position ``start``."""
    squares = splat(0.0)
    for axis in range(dimension(tree)):
        offset = load(tree.coords, (axis, start)) - apex[axis]
        squares += offset * offset
    return squares


@inline
def point_distance(tree: KdTree, first: int, second: int) -> float:
    """The squared distance between two positions."""
    square = 0.0
    for axis in range(dimension(tree)):
        offset = tree.coords[axis, first] - tree.coords[axis, second]
        square += offset * offset
    return square


@inline
def box_offsets(tree: KdTree, apex: Floats, first: int, axis: int) -> tuple[Lanes, Lanes]:
    """The ends, along one axis and seen from ``apex``, of the eight boxes from node ``first``."""
    return load(tree.low, (axis, first)) - apex[axis], load(tree.high, (axis, first)) - apex[axis]


@inline
def box_distances(tree: KdTree, apex: Floats, first: int) -> tuple[Lanes, Lanes]:
    """Least and greatest squared distances from ``apex`` to the eight boxes from node ``first``.

    They round as ``point_distances`` does, so they bound its results exactly.
    """
    near, far = splat(0.0), splat(0.0)
    for axis in range(dimension(tree)):
        low, high = box_offsets(tree, apex, first, axis)
        gap, span = maximum(maximum(low, -high), 0.0), maximum(-low, high)
        near += gap * gap
        far += span * span
    return near, far


@inline
def farthest_corner(tree: KdTree, apex: Floats) -> float:
    """The squared distance from ``apex`` within which the whole cloud lies."""
    square = 0.0
    for axis in range(dimension(tree)):
        square += max(apex[axis] - tree.low[axis, 1], tree.high[axis, 1] - apex[axis]) ** 2
    return square


def build_tree(points: Floats, workers: int = -1, leaf_size: int = LEAF_SIZE) -> KdTree:
    """Index the finite rows of an (n, d) array, which is copied."""
    tree = _blank_tree(points, leaf_size)
    depth = tree.first_leaf.bit_length() - 1
    tasks = min(4 * thread_count(workers), tree.size // _SMALLEST_TASK)
    shared_levels = max(tasks, 1).bit_length() - 1
    for level in range(shared_levels + 1):
        levels = 1 if level < shared_levels else depth + 1 - level
        _build_level(tree, level, levels, workers)
    fill_inner_nodes(tree.lowest_row, tree.first_leaf, np.minimum)
    return tree


def fill_inner_nodes(table: Array, first_leaf: int, combine: np.ufunc) -> None:
    """Work out a value for every node from those of the leaves. The nodes are along the last axis."""
    for level in reversed(range(first_leaf.bit_length() - 1)):
        below = table[..., 2 << level : 4 << level]
        table[..., 1 << level : 2 << level] = combine(below[..., ::2], below[..., 1::2])


def positions_by_row(tree: KdTree) -> Positions:
    """-1 for a row that is not finite."""
    positions = np.full(tree.row_count, -1, dtype=np.int32)
    positions[tree.rows[: tree.size]] = np.arange(tree.size, dtype=np.int32)
    return positions


def _build_level(tree: KdTree, level: int, levels: int, workers: int) -> None:
    run_blocks(lambda task, _: _build(tree, (1 << level) + task, levels), 1 << level, 1, workers)


def _blank_tree(points: Floats, leaf_size: int) -> KdTree:
    row_count, dim = points.shape
    finite = finite_rows(points)
    size = row_count if finite is None else int(finite.sum())
    coords = np.zeros((dim, size + LEAF_SIZE))
    rows = np.arange(size + LEAF_SIZE, dtype=np.int64)
    if finite is None:
        coords[:, :size] = points.T
    else:
        rows[:size] = np.flatnonzero(finite)
        for axis in range(dim):
            coords[axis, :size] = points[finite, axis]
    leaves = 1 << (max(size - 1, 0) // leaf_size).bit_length()
    nodes = 2 * leaves + WIDTH
    start, stop, lowest_row = np.zeros((3, nodes), dtype=np.int64)
    stop[1] = size
    low, high = np.zeros((2, dim, nodes))
    split_axis = np.zeros(leaves, dtype=np.int64)
    unrolled = (0,) * dim if dim in (2, 3) else ()
    slants = np.zeros((leaves, (5 * dim - 1) * dim * (1 < dim <= _LAST_SLANT_DIMENSION)))  # Untouched pages are free.
    nodes_at = low, high, start, stop, lowest_row, split_axis, slants
    return KdTree(coords, rows, *nodes_at, size, row_count, leaves, unrolled)


@kernel
def _build(tree: KdTree, top: int, levels: int) -> None:
    """Fill in ``levels`` levels from the node ``top`` down, depth first to stay in the cache."""
    node = top
    while True:
        start, stop = tree.start[node], tree.stop[node]
        axis = _fit_box(tree, node)
        if node < tree.first_leaf:
            middle = (start + stop) // 2
            _split_at(tree, axis, start, middle, stop)
            tree.split_axis[node] = axis
            tree.start[2 * node], tree.stop[2 * node] = start, middle
            tree.start[2 * node + 1], tree.stop[2 * node + 1] = middle, stop
        else:
            lowest = tree.row_count
            for position in range(start, stop):
                lowest = min(lowest, tree.rows[position])
            tree.lowest_row[node] = lowest
        if node < top << (levels - 1):
            node *= 2
            continue
        while node != top and node & 1:
            node >>= 1
        if node == top:
            return
        node += 1


@inline
def _fit_box(tree: KdTree, node: int) -> int:
    """Set the node's box, and return the axis of its widest side."""
    start, stop = tree.start[node], tree.stop[node]
    tail = max(start, stop - WIDTH)
    widest, widest_side = 0, 0.0
    for axis in range(dimension(tree)):
        low = high = where(lanes_before(tail, stop), load(tree.coords, (axis, tail)), tree.coords[axis, start])
        for position in range(start, tail, WIDTH):
            values = load(tree.coords, (axis, position))
            low, high = minimum(low, values), maximum(high, values)
        tree.low[axis, node], tree.high[axis, node] = smallest(low), largest(high)
        side = tree.high[axis, node] - tree.low[axis, node]
        if side > widest_side:
            widest, widest_side = axis, side
    return widest


@inline
def _split_at(tree: KdTree, axis: int, start: int, middle: int, stop: int) -> None:
    """Quickselect: reorder so that nothing before ``middle`` is larger than anything from it on."""
    while start < middle < stop:
        pivot = _guess_quantile(tree.coords[axis], start, middle, stop)
        cut = _partition(tree, axis, start, stop, pivot)
        if cut == start:  # The pivot is the least value: set all its copies aside.
            cut = min(_partition(tree, axis, start, stop, np.nextafter(pivot, np.inf)), middle)
        if cut <= middle:
            start = cut
        else:
            stop = cut


@inline
def _guess_quantile(keys: Floats, start: int, middle: int, stop: int) -> float:
    """Pick, from a scattered sample, the key whose rank is most like that of ``middle``."""
    count = stop - start
    samples = 3 if count < 24 else 7 if count < 256 else 31
    wanted = (middle - start) * samples // count
    stride = count // samples
    first = start + (count * 0x9E3779B1 >> 16) % stride if stride else start
    best, best_miss = keys[middle], samples
    for candidate in range(samples):
        key, rank = keys[first + candidate * stride], 0
        for other in range(samples):
            rank += keys[first + other * stride] < key
        if abs(rank - wanted) < best_miss:
            best, best_miss = key, abs(rank - wanted)
    return float(best)


@inline
def _partition(tree: KdTree, axis: int, start: int, stop: int, pivot: float) -> int:
    """Move the points below ``pivot`` to the front. It always swaps, as a branch would be mispredicted."""
    coords, rows = tree.coords, tree.rows
    cut = np.uint64(start)
    for position in range(np.uint64(start), np.uint64(stop)):
        below = coords[axis, position] < pivot
        for moved in range(dimension(tree)):
            coords[moved, cut], coords[moved, position] = coords[moved, position], coords[moved, cut]
        rows[cut], rows[position] = rows[position], rows[cut]
        cut += np.uint64(below)
    return int(np.int64(cut))
