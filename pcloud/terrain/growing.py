"""From the lowest points to those of the terrain: seeds, growth along smooth surface, and a check for roofs."""

import numpy as np

from pcloud.base.arrays import Array, Bools, Floats, Ints
from pcloud.core.meshes import connected_pieces
from pcloud.search.kdtree import KdTree, build_tree
from pcloud.search.nearest import nearest_rows
from pcloud.terrain.interpolation import clearance_from
from pcloud.terrain.lowest import is_pit
from pcloud.terrain.slope_filter import has_empty_cone

_ADJACENT, _FITTED = 17, 24
#: A point joins if it is under this high above its ground neighbours' plane, plus this much for each metre from them...
_STEP, _BEND = 0.3, 0.1
#: ...if they are within this distance, and no rougher than this.
_WIDEST_GAP, _ROUGHEST = 6.0, 0.5
#: A wall is this high and this steep. A roof has one at this share of its outermost points in so many directions.
_WALL, _WALL_SLOPE, _WALLED_SHARE, _DIRECTIONS = 2.0, 1.5, 0.6, 16
#: A deck has this many times as many points on walls as at its contact with the seeds.
_SPILL = 3.0


def terrain_among(lowest: Floats, workers: int) -> Floats:
    """The rows of the (m, 4) lowest points that lie on the ground."""
    if len(lowest) < 2:
        return lowest
    lowest = lowest[np.lexsort(lowest.T[:2])]  # Ties then fall alike in tiles and in any order of the rows.
    tree = build_tree(lowest[:, :2], workers)
    adjacent = nearest_rows(tree, None, min(_ADJACENT, len(lowest)), workers).rows
    is_open = ~is_pit(lowest, adjacent, workers)
    is_seed = np.zeros(len(lowest), dtype=bool)
    is_seed[is_open] = has_empty_cone(lowest[is_open], workers)
    _grow(lowest, tree, is_ground := is_seed.copy(), is_open, workers)
    links, is_walled = _links_and_walls(lowest, adjacent, is_open)
    is_roof = _is_walled_in(lowest, connected_pieces(links, len(lowest)), is_walled)
    is_roof |= _is_spill(links, is_walled, is_seed)
    return lowest[is_ground & ~is_roof if (is_ground & ~is_roof).any() else is_ground]


def _grow(lowest: Floats, tree: KdTree, is_ground: Bools, is_open: Bools, workers: int) -> None:
    """This regains hilltops and ridges, whose cones are not empty on any side."""
    front = np.flatnonzero(is_open & ~is_ground)
    while len(front):
        rows = nearest_rows(tree, lowest[front, :2], min(_FITTED, len(lowest)), workers).rows
        known = np.where(is_ground[rows], rows, len(lowest))
        found = clearance_from(lowest, lowest[front], known, np.arange(len(front)), workers)
        joins = (found.height < _STEP + _BEND * found.gap) & (found.gap < _WIDEST_GAP) & (found.roughness < _ROUGHEST)
        is_ground[front[joins]] = True
        front = np.unique(rows[joins])
        front = front[is_open[front] & ~is_ground[front]]


def _links_and_walls(lowest: Floats, adjacent: Ints, is_open: Bools) -> tuple[Ints, Bools]:
    """(k, 2) the pairs of adjacent points with no step between them, and the points that stand on a wall."""
    x, y, z = np.ascontiguousarray(lowest[:, :3].T)
    drops, runs = z[:, None] - z[adjacent], np.hypot(x[:, None] - x[adjacent], y[:, None] - y[adjacent])
    is_walled = (is_open[adjacent] & (drops > np.maximum(_WALL, _WALL_SLOPE * runs))).any(axis=1)
    is_link = is_open[:, None] & is_open[adjacent] & (np.abs(drops) < np.minimum(_STEP + runs, _WALL))
    return np.column_stack([np.nonzero(is_link)[0], adjacent[is_link]]), is_walled


def _is_walled_in(lowest: Floats, pieces: Array, is_walled: Bools) -> Bools:
    """The pieces that end in walls nearly all around. A wide roof has seeds, as their cones do not reach its edges."""
    walled = np.zeros(len(lowest))
    for angle in (np.arange(_DIRECTIONS) + 0.37) * (2 * np.pi / _DIRECTIONS):
        along, farthest = lowest[:, :2] @ [np.cos(angle), np.sin(angle)], np.full(len(lowest), -np.inf)
        np.maximum.at(farthest, pieces, along)
        walled[pieces[is_walled & (along == farthest[pieces])]] += 1
    return walled[pieces] >= _WALLED_SHARE * _DIRECTIONS


def _is_spill(links: Ints, is_walled: Bools, is_seed: Bools) -> Bools:
    """The pieces between the seeds that have far more wall than contact with them: decks that a ramp leads onto."""
    ends = is_seed[links]
    pieces = connected_pieces(links[~ends.any(axis=1)], count := len(is_seed))
    contacts = np.bincount(pieces[np.unique(links[~ends[:, 0] & ends[:, 1], 0])], minlength=count)
    return ~is_seed & (np.bincount(pieces[is_walled], minlength=count) > _SPILL * contacts)[pieces]
