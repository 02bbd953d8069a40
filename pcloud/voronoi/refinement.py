"""Building the approximate conic diagram from the top down.

Each cell carries the sites that may still matter in it. Its far representative is the one of least
worst-case distance among those in the widened cone from everywhere in the cell. A site that could
beat that by more than 1+eps is a threat. A cell is a leaf once one close representative can stand for
all threats: because there is just one, or because they are a cluster, seen from outside a small box.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pcloud.base.arrays import Floats, Ints, mutable_record
from pcloud.compiling.compile import inline, kernel
from pcloud.core.memory import require_memory
from pcloud.voronoi.cone_angles import ConeShape, margins
from pcloud.voronoi.quadtree import ROOT, SHRINK, SPLIT, Cells, Quadtree, block_size

_STEPS_AT_ONCE = 1 << 20
_DEEPEST = 2200


class _Work(NamedTuple):
    cells: Cells
    boxes: Floats
    lists: Ints  # the candidates of the cells on the path from the root, end to end
    tasks: Ints  # (waiting, 4) a cell, where its parent's list starts and stops, and its parent's far site
    task_boxes: Floats
    vectors: Floats  # (2, d + 1) scratch
    state: Any  # how many cells, boxes and tasks
    unrolled: tuple[int, ...]


def refine(sites: Floats, shape: ConeShape, eps: float, expected_cells: int) -> Quadtree:
    (count, dim), block = sites.shape, block_size(sites.shape[1])
    reach = np.abs(sites).max(initial=0) + _safe_factor(shape, eps) * np.ptp(sites, axis=0).sum() if count else 0
    side = 2.0 ** math.ceil(math.log2(1.001 * reach or 1))
    work = _Work(
        np.zeros((expected_cells + 4 * block, 2), dtype=np.int32),
        np.empty((64, dim + 1)),
        np.resize(np.arange(count, dtype=np.int64), 4 * count + 4),
        np.empty((_DEEPEST * block, 4), dtype=np.int64),
        np.empty((_DEEPEST * block, dim + 1)),
        np.empty((2, dim + 1)),
        mutable_record(cells=2 * block, boxes=1, tasks=1),
        (0,) * dim,
    )
    work.boxes[0] = work.task_boxes[0] = [*[-side] * dim, 2 * side]
    work.cells[ROOT], work.cells[block], work.tasks[0] = (SHRINK, block), (count, 0), (block + 1, 0, count, count)
    while work.state.tasks:
        _refine(work, sites, shape, eps, _safe_factor(shape, eps), block)
        top = work.tasks[max(work.state.tasks - 1, 0)]
        needed = {"cells": work.state.cells + block, "boxes": work.state.boxes + 1, "lists": 2 * top[2] - top[1]}
        for name, size in needed.items():
            if size > len(table := getattr(work, name)):
                require_memory(5 * table.nbytes if size < 2**30 else math.inf, "this diagram", "allow a larger eps")
                longer: Any = np.concatenate([table, np.zeros_like(table[: len(table) // 2 + 1])])
                work = work._replace(**{name: longer})
    return Quadtree(work.cells[: work.state.cells].copy(), work.boxes[: work.state.boxes].copy(), 0, 0, work.unrolled)


def _safe_factor(shape: ConeShape, eps: float) -> float:
    """From this many of its radii away, a cluster is as good as its centre, in distance and in angle."""
    return 1.01 * max(1 + 1 / eps, 1 / shape.angles[2])


@kernel
def _refine(work: _Work, sites: Floats, shape: ConeShape, eps: float, safe_factor: float, block: int) -> None:
    """Work through the tasks, depth first, for a while or until a table is full."""
    state, dim, box = work.state, len(work.unrolled), work.vectors[0]
    for _ in range(_STEPS_AT_ONCE):
        if not state.tasks or state.cells + block > len(work.cells) or state.boxes == len(work.boxes):
            return
        cell, start, stop, far = work.tasks[state.tasks - 1]
        if 2 * stop - start > len(work.lists):
            return
        state.tasks -= 1
        for item in range(dim + 1):
            box[item] = work.task_boxes[state.tasks, item]
        far, end = _sift(work, sites, shape, eps, start, stop, far)
        close, spread, end = _find_threats(work, sites, eps, stop, end, far)
        work.cells[cell, 0], work.cells[cell, 1] = far, close
        levels = _shrink(box, sites[close], spread * safe_factor, dim) if spread > 0 else -1
        if levels < 0:
            continue
        first, state.cells = state.cells, state.cells + block
        work.cells[cell, 0], work.cells[cell, 1] = SHRINK if levels else SPLIT, first
        if levels:
            work.cells[first, 0], work.cells[first, 1], work.cells[first + 2, 1] = far, close, state.boxes
            for item in range(dim + 1):
                work.boxes[state.boxes, item] = box[item]
            state.boxes += 1
        for corner in range(1 if levels else 1 << dim):
            _add_task(
                work, first + (1 if levels else corner), corner, box[dim] * (1.0 if levels else 0.5), (stop, end, far)
            )


@inline
def _add_task(work: _Work, cell: int, corner: int, side: float, inherited: tuple[int, int, int]) -> None:
    task, box, exists = work.state.tasks, work.vectors[0], True
    work.tasks[task, 0], (work.tasks[task, 1], work.tasks[task, 2], work.tasks[task, 3]) = cell, inherited
    for axis in range(len(work.unrolled)):
        shift = side * (corner >> axis & 1)
        work.task_boxes[task, axis] = box[axis] + shift
        exists &= (box[axis] + shift) - box[axis] == shift  # Or it lies between two neighbouring floats.
    work.task_boxes[task, len(work.unrolled)] = side
    work.state.tasks += exists


@inline
def _span(work: _Work, site: Floats) -> tuple[float, float, float]:
    """Squared distances from the box: least, to its centre, and greatest. Leaves the vector from the centre."""
    dim, box = len(work.unrolled), work.vectors[0]
    near, middle, far, half = 0.0, 0.0, 0.0, 0.5 * box[dim]
    for axis in range(dim):
        offset = work.vectors[1, axis] = (site[axis] - box[axis]) - half
        near = near + max(abs(offset) - half, 0.0) ** 2
        middle = middle + offset**2
        far = far + (abs(offset) + half) ** 2
    return near, middle, far


@inline
def _sift(work: _Work, sites: Floats, shape: ConeShape, eps: float, start: int, stop: int, far: int) -> tuple[int, int]:
    """Choose the far site, and list after ``stop`` the candidates that are in the cone from somewhere."""
    dim, end = len(work.unrolled), stop
    radius = 0.500001 * work.vectors[0, dim] * math.sqrt(dim)
    worst = _span(work, sites[far])[2] if far < len(sites) else np.inf
    for site in work.lists[start:stop]:
        near, middle, farthest = _span(work, sites[site])
        if near * (1 + eps) ** 2 < worst:
            outside, depth = margins(shape, work.vectors[1, :dim], middle)
            if depth > radius and farthest < worst:
                far, worst = site, farthest
            work.lists[end] = site
            end += outside <= radius + 1e-7 * math.sqrt(middle)
    return far, end


@inline
def _find_threats(work: _Work, sites: Floats, eps: float, start: int, stop: int, far: int) -> tuple[int, float, int]:
    """One threat, and how far the others lie from it. Also shortens the list, and gives its new end."""
    dim, box, factor = len(work.unrolled), work.vectors[0], (1 + eps) ** 2
    worst = _span(work, sites[far])[2] if far < len(sites) else np.inf
    close, spread, end = len(sites), 0.0, start
    for site in work.lists[start:stop]:
        if _span(work, sites[site])[0] * factor >= worst:
            continue
        work.lists[end], end = site, end + 1
        lead = 0.0 if far < len(sites) else -1.0
        for axis in range(dim if far < len(sites) else 0):  # The least of factor |q-site|² - |q-far|² in the box.
            own, other = sites[site, axis] - box[axis], sites[far, axis] - box[axis]
            place = min(max((factor * own - other) / (factor - 1), 0.0), box[dim])
            lead += factor * (place - own) ** 2 - (place - other) ** 2
        if lead < 0:
            close, square = site if close == len(sites) else close, 0.0
            for axis in range(dim):
                square += (sites[site, axis] - sites[close, axis]) ** 2
            spread = max(spread, square)
    return close, math.sqrt(spread), end


@inline
def _shrink(box: Floats, centre: Floats, radius: float, dim: int) -> int:
    """Go down while one child holds all of the box that the ball meets. Gives the levels, or -1 if it meets none."""
    levels = 0
    while True:
        half, gap, fits = 0.5 * box[dim], 0.0, True
        for axis in range(dim):
            offset = (centre[axis] - box[axis]) - half
            gap, fits = gap + max(abs(offset) - half, 0.0) ** 2, fits & (abs(offset) > radius)
        if gap > radius * radius:
            return -1
        if not fits:
            return levels
        for axis in range(dim):
            box[axis] += half * (centre[axis] - box[axis] > half)
        box[dim], levels = half, levels + 1
