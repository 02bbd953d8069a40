"""A compressed quadtree as one table of cells, and the skips that make its depth logarithmic.

A cell is two numbers. A leaf holds two sites. Any other holds its kind and the first of its children:
a split has one for each corner, and a shrink or skip has an outside, an inside, and the number of its box.
Boxes are a low corner and a side, in powers of two, so locating a point involves no rounding.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pcloud.base.arrays import Floats, Ints
from pcloud.compiling.compile import inline, kernel

Cells: TypeAlias = NDArray[np.int32]
SPLIT, SHRINK, SKIP = -1, -2, -3
#: Cell 0 is the root, a shrink whose outside is all the rest of space.
ROOT = 0


class Quadtree(NamedTuple):
    cells: Cells  # (cells, 2)
    boxes: Floats  # (boxes, d + 1)
    depth: int
    leaf_count: int
    unrolled: tuple[int, ...]  # d zeros, which put d into the compiled type


def block_size(dim: int) -> int:
    """Children are allotted in blocks of one size, which keeps each block in one line of the cache."""
    return max(2**dim, 4)


@inline
def step_down(tree: Quadtree, cell: int, place: Floats, box: Floats) -> int:
    """The child of an inner cell that holds the place. ``box`` follows."""
    dim = len(tree.unrolled)
    kind = tree.cells[np.uint64(cell), 0]
    first = tree.cells[np.uint64(cell), 1]
    if kind == SPLIT:
        half = box[dim] = 0.5 * box[dim]
        for axis in range(dim):
            above = (
                place[axis] - box[axis] >= half if box[axis] + half == box[axis] else place[axis] >= box[axis] + half
            )
            first, box[axis] = first + (above << axis), box[axis] + above * half
        return first
    inner, inside = tree.boxes[tree.cells[first + 2, 1]], True
    for axis in range(dim):
        inside &= (inner[axis] <= place[axis]) & (
            (place[axis] < inner[axis] + inner[dim]) | (place[axis] == inner[axis])
        )
    for item in range((dim + 1) * inside):
        box[item] = inner[item]
    return first + inside


class Shortcuts(NamedTuple):
    """A grid over the sites. For each of its squares, the deepest cell that holds all of it."""

    first: Floats  # (d,) the low corner, in squares
    counts: Ints
    side: float
    cells: Cells  # (squares, 2) the cell, and by how many levels its box is larger than a square


def build_shortcuts(tree: Quadtree, sites: Floats) -> Shortcuts:
    low, high = (sites.min(axis=0), sites.max(axis=0)) if len(sites) else np.zeros((2, sites.shape[1]))
    side = 2.0 ** math.ceil(
        math.log2(max((high - low).max() / (len(sites) + 1) ** (1 / len(low)), 1e-12 * tree.boxes[0, -1]))
    )
    counts = (np.floor(high / side) - np.floor(low / side)).astype(np.int64) + 1
    shortcuts = Shortcuts(np.floor(low / side), counts, side, np.zeros((counts.prod(), 2), dtype=np.int32))
    centres = (np.indices(tuple(counts)).reshape(len(low), -1).T + shortcuts.first + 0.5) * side
    _fill_shortcuts(tree, shortcuts, centres.copy(), np.empty(len(low) + 1))
    return shortcuts


@kernel
def _fill_shortcuts(tree: Quadtree, shortcuts: Shortcuts, centres: Floats, box: Floats) -> None:
    for square, centre in enumerate(centres):
        cell = ROOT
        for _ in range(tree.depth):
            kind, first = tree.cells[cell]
            if (
                kind >= 0
                or (box[-1] / 2 if kind == SPLIT else tree.boxes[tree.cells[first + 2, 1], -1]) < shortcuts.side
            ):
                break
            cell = step_down(tree, cell, centre, box)
            if kind == SPLIT and box[-1] < shortcuts.side * 2**40:
                shortcuts.cells[square, 0], shortcuts.cells[square, 1] = (
                    cell,
                    round(math.log2(box[-1] / shortcuts.side)),
                )


@inline
def take_shortcut(tree: Quadtree, shortcuts: Shortcuts, place: Floats, box: Floats) -> int:
    """The cell at which a search for the place starts. Sets its box."""
    dim, square = len(tree.unrolled), 0
    for axis in range(dim):
        step = np.floor(place[axis] / shortcuts.side) - shortcuts.first[axis]
        if not 0 <= step < shortcuts.counts[axis]:
            return ROOT
        square = square * shortcuts.counts[axis] + int(step)
    side = box[dim] = shortcuts.side * (1 << shortcuts.cells[square, 1])
    for axis in range(dim):
        box[axis] = np.floor(place[axis] / side) * side
    return shortcuts.cells[square, 0]


def children(tree: Quadtree, cell: int, box: Floats) -> list[tuple[int, Floats]]:
    """With their boxes. The outside of a shrink or skip has the box of its parent."""
    (kind, first), dim = tree.cells[cell].tolist(), len(tree.unrolled)
    if kind != SPLIT:
        return [(first, box), (first + 1, tree.boxes[tree.cells[first + 2, 1]])] if kind < 0 else []
    corners = np.arange(2**dim)[:, None] >> np.arange(dim) & 1
    return [
        (first + number, np.append(box[:dim] + corner * box[dim] / 2, box[dim] / 2))
        for number, corner in enumerate(corners)
    ]


def balanced(tree: Quadtree) -> Quadtree:
    """Put a weighted binary search of skips over each heavy path that is long for its number of leaves."""
    dim, block = len(tree.unrolled), block_size(len(tree.unrolled))
    leaves, heights = np.empty((2, len(tree.cells)), dtype=np.int32)
    _measure(tree.cells, 2**dim, leaves, heights)
    new_cells: list[list[int]] = []
    new_boxes: list[Floats] = []
    entries: dict[int, list[int]] = {}

    def balance(top: int, box: Floats) -> int:
        if heights[top] <= 2 * math.log2(leaves[top]) + 4:
            return int(heights[top])
        path, depths = [(top, box)], []
        while below := sorted(children(tree, *path[-1]), key=lambda child: leaves[child[0]]):
            path.append(below.pop())
            depths.append(1 + max(balance(*light) for light in below))
            if tree.cells[path[-2][0], 0] == SHRINK and path[-1][0] == tree.cells[path[-2][0], 1]:
                path.pop()  # A skip cannot stand for "outside a box", so the path ends above such a leaf.
                break
        weights = np.append(leaves[[cell for cell, _ in path]], 0)
        depths = [*depths, 0][: len(path)]

        def search(start: int, stop: int) -> tuple[list[int], int]:
            if stop - start <= 2:
                return tree.cells[path[start][0]].tolist(), max(
                    step + depth for step, depth in enumerate(depths[start:stop])
                )
            middle = start + 1 + int(np.abs(2 * weights[start + 1 : stop] - weights[start] - weights[stop]).argmin())
            (outside, one), (inside, other) = search(start, middle), search(middle, stop)
            new_cells.extend([outside, inside, [0, len(tree.boxes) + len(new_boxes)], *[[0, 0]] * (block - 3)])
            new_boxes.append(path[middle][1])
            return [SKIP, len(tree.cells) + len(new_cells) - block], 1 + max(one, other)

        entries[top], depth = search(0, len(path))
        return depth

    depth = balance(ROOT, tree.boxes[0])
    if not new_cells:
        return tree._replace(depth=depth, leaf_count=int(leaves[ROOT]))
    cells = np.vstack([tree.cells, np.array(new_cells, dtype=np.int32)])
    cells[list(entries)] = list(entries.values())
    return Quadtree(cells, np.vstack([tree.boxes, new_boxes]), depth, int(leaves[ROOT]), tree.unrolled)


@kernel
def _measure(cells: Cells, fanout: int, leaves: Cells, heights: Cells) -> None:
    """Before balancing, children come after their parents."""
    for cell in range(len(cells) - 1, -1, -1):
        kind, first = cells[cell, 0], cells[cell, 1]
        leaves[cell], heights[cell] = kind >= 0, 0
        for child in range(first, first + (0 if kind >= 0 else fanout if kind == SPLIT else 2)):
            leaves[cell], heights[cell] = leaves[cell] + leaves[child], max(heights[cell], heights[child] + 1)


def list_leaves(tree: Quadtree) -> tuple[Ints, Floats, Floats]:
    """The leaves inside the root's box: their cells, their boxes, and the boxes of their holes, or NaN."""
    dim = len(tree.unrolled)
    cells, boxes, found = np.array([ROOT]), np.full((1, dim + 1), np.nan), []
    corners = np.column_stack([np.arange(2**dim)[:, None] >> np.arange(dim) & 1, np.full(2**dim, -1)])
    while len(cells):
        while (skips := tree.cells[cells, 0] == SKIP).any():
            cells[skips] = tree.cells[cells[skips], 1]
        kinds, firsts = tree.cells[cells].T
        leaf, split, shrink = kinds >= 0, kinds == SPLIT, kinds == SHRINK
        holes = tree.boxes[tree.cells[firsts[shrink] + 2, 1]]
        found += [(cells[leaf], boxes[leaf], boxes[leaf] * np.nan), (firsts[shrink], boxes[shrink], holes)]
        quarters = boxes[split, None] + corners * boxes[split, dim, None, None] / 2
        cells = np.concatenate([(firsts[split, None] + np.arange(2**dim)).ravel(), firsts[shrink] + 1])
        boxes = np.vstack([quarters.reshape(-1, dim + 1), holes])
    cells, boxes, holes = (np.concatenate(parts) for parts in zip(*found, strict=True))
    return cells[1:], boxes[1:], holes[1:]


def check_quadtree(tree: Quadtree, site_count: int) -> None:
    """Raise ValueError if a stored table could lead a query outside the arrays."""
    dim, (kinds, firsts) = len(tree.unrolled), tree.cells.T
    if tree.boxes.shape[1:] != (dim + 1,) or kinds[ROOT] >= SPLIT or kinds.min() < SKIP or firsts.min() < 0:
        raise ValueError("its tables do not fit together")
    if firsts[kinds < 0].max() > len(kinds) - block_size(dim) or kinds.max() > site_count:
        raise ValueError("a cell is out of range")
    is_box_number = np.zeros(len(kinds), dtype=bool)
    is_box_number[firsts[kinds < SPLIT] + 2] = True
    if firsts[is_box_number].max() >= len(tree.boxes) or not 0 < tree.depth < 10_000:
        raise ValueError("a box is out of range")
