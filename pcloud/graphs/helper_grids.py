"""Closest pairs and nearest neighbours through grids of helpers (Arya and Chan, 2014, sections 3 and 5).

A segment between two distant sets crosses a plane between them. Bending it through the nearest node of a
grid on that plane, a helper, lengthens it only by the square of the grid's step. So the nearest point
to each helper, from a discrete Voronoi diagram, can stand for a whole set.
The rough distances that the paper takes from other structures come from the kd-tree here.
"""

import math
from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Floats, Ints
from pcloud.core.distinct import distinct_points
from pcloud.search.cone_index import ConeIndex
from pcloud.voronoi.discrete import discrete_voronoi

_CELLS_AT_ONCE = 4096


class _Cells(NamedTuple):
    """The cells of a grid that hold points."""

    rows: Ints  # cell by cell
    bounds: Ints  # where each cell's rows start, and the last one's end
    low: Floats  # of the points in each
    high: Floats

    def members(self, cell: int) -> Ints:
        return self.rows[self.bounds[cell] : self.bounds[cell + 1]]


def _cells(points: Floats, rows: Ints, side: float) -> _Cells:
    """Found by hashing."""
    with np.errstate(over="ignore"):
        labels = distinct_points(np.floor((points[rows] - points[rows[0]]) / side).clip(-1e100, 1e100)).of_row
    rows = rows if labels is None else rows[np.argsort(labels, kind="stable")]
    bounds = np.arange(len(rows) + 1) if labels is None else np.append(0, np.bincount(labels).cumsum())
    return _Cells(rows, bounds, *(pick.reduceat(points[rows], bounds[:-1]) for pick in (np.minimum, np.maximum)))


def _helper_axes(low: Floats, high: Floats, offset: float) -> list[Floats]:
    """A grid with a node within ``offset`` of every place of a flat box."""
    counts = np.ceil((high - low) * math.sqrt(max(len(low) - 1, 1)) / (2 * offset)).clip(1)
    return [
        np.unique(a + (np.arange(count) + 0.5) * (b - a) / count) for a, b, count in zip(low, high, counts, strict=True)
    ]


def _nearest_to_helpers(sites: Floats, helpers: list[Floats], shift: float) -> Ints:
    """The sites are first rounded to a grid, which moves each by at most ``shift``."""
    step = 2 * shift / math.sqrt(sites.shape[1])
    return discrete_voronoi(sites[0] + np.round((sites - sites[0]) / step) * step, helpers).ravel()


def closest_by_helpers(first: Floats, second: Floats, eps: float, workers: int) -> tuple[int, int] | None:
    """Theorem 3.2: compare cells of a grid that is fine beside the distance, the nearest first."""
    rough, partners = (table[:, 0] for table in ConeIndex(second, workers=workers).query(first, eps=1, workers=workers))
    if not np.isfinite(rough).any():
        return None
    best = float(rough.min())
    pair = (int(rough.argmin()), int(partners[rough.argmin()]))
    if best == 0:
        return pair
    near = np.flatnonzero(rough <= 2 * best)
    back = ConeIndex(first[near], workers=workers).query(second, eps=1, max_distance=best, workers=workers)[0]
    others = np.flatnonzero(np.isfinite(back))
    side = best / (8 * math.sqrt(first.shape[1]))
    reds, blues = _cells(first, near, side), _cells(second, others, side)
    index = ConeIndex(blues.low, workers=workers)
    diagonal = max(np.linalg.norm(cells.high - cells.low, axis=1).max() for cells in (reds, blues))
    for start in range(0, len(reds.low), _CELLS_AT_ONCE):  # Each cell has a constant number of others in reach.
        reach = (best / (1 + eps) + 2 * diagonal) * (1 + 1e-12)
        offsets, _, blue = index.query_radius(reds.low[start : start + _CELLS_AT_ONCE], reach, workers=workers)
        red = start + np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
        gaps = np.maximum(blues.low[blue] - reds.high[red], reds.low[red] - blues.high[blue]).clip(0)
        gaps = np.linalg.norm(gaps, axis=1)
        for number in np.argsort(gaps, kind="stable"):
            if gaps[number] * (1 + eps) >= best:
                break
            own, other = reds.members(red[number]), blues.members(blue[number])
            ends = _closest_of_two_cells(first[own], second[other], eps * gaps[number])
            if (distance := math.dist(first[own[ends[0]]], second[other[ends[1]]])) < best:
                best, pair = distance, (int(own[ends[0]]), int(other[ends[1]]))
    return pair


def _closest_of_two_cells(reds: Floats, blues: Floats, error: float) -> tuple[int, int]:
    """Lemma 3.1. Half the error goes to the detour, and half to rounding."""
    from scipy.spatial.distance import cdist

    (red_low, red_high), (blue_low, blue_high) = ((part.min(axis=0), part.max(axis=0)) for part in (reds, blues))
    gaps = np.maximum(blue_low - red_high, red_low - blue_high)
    axis = int(gaps.argmax())
    plane = min(red_high[axis], blue_high[axis]) + gaps[axis] / 2
    shares = [(plane - r[axis]) / (b[axis] - r[axis]) for r in (red_low, red_high) for b in (blue_low, blue_high)]
    low = np.min([red_low + share * (blue_low - red_low) for share in shares], axis=0)
    high = np.max([red_high + share * (blue_high - red_high) for share in shares], axis=0)
    low[axis] = high[axis] = plane
    offset = math.sqrt(error * gaps[axis]) / 2
    if len(reds) * len(blues) <= 100 * np.prod((high - low) / offset + 1) + 10_000:
        return divmod(int(cdist(reds, blues).argmin()), len(blues))
    red, blue = (_nearest_to_helpers(part, _helper_axes(low, high, offset), error / 8) for part in (reds, blues))
    best = np.linalg.norm(reds[red] - blues[blue], axis=1).argmin()
    return int(red[best]), int(blue[best])


def distances_by_helpers(queries: Floats, sites: Floats, eps: float, workers: int) -> Floats:
    """Lemma 5.2: a box of many queries, far from all sites, asks only the sites of the helpers around it."""
    index, dim = ConeIndex(sites, workers=workers), sites.shape[1]
    rough = index.query(queries, eps=1, workers=workers)[0][:, 0]
    found = np.full(len(queries), np.nan)
    rows = np.flatnonzero((rough > 0) & (rough < np.inf))
    sides = 2.0 ** np.floor(np.log2(rough[rows] / (5 * math.sqrt(dim))))  # No site is in the box grown fourfold.
    for side in np.unique(sides):
        cells, error = _cells(queries, rows[sides == side], side), eps * 2.5 * math.sqrt(dim) * side
        offset = math.sqrt(error * side / 3)
        is_crowded = np.diff(cells.bounds) > 2 * dim * (side * math.sqrt(dim) / offset + 1) ** (dim - 1)
        for members in map(cells.members, np.flatnonzero(is_crowded).tolist()):
            centre = (queries[members].min(axis=0) + queries[members].max(axis=0)) / 2
            near = sites[np.linalg.norm(sites - centre, axis=1) <= rough[members].max() + side * math.sqrt(dim)]
            faces = ((centre + sign * side * unit, side * (1 - unit)) for unit in np.eye(dim) for sign in (-1, 1))
            chosen = [_nearest_to_helpers(near, _helper_axes(c - h, c + h, offset), error / 4) for c, h in faces]
            standing_in = ConeIndex(near[np.unique(np.concatenate(chosen))], workers=workers)
            found[members] = standing_in.query(queries[members], workers=workers)[0][:, 0]
    rest = np.isnan(found)
    found[rest] = index.query(queries[rest], eps=eps, workers=workers)[0][:, 0]
    return found
