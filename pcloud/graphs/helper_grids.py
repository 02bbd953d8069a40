"""Closest pairs and nearest neighbours through grids of helpers (Arya and Chan, 2014, sections 3 and 5).

A segment between two distant sets crosses a plane between them. Bending it through the nearest node of a
grid on that plane, a helper, lengthens it only by the square of the grid's step. So the nearest point
to each helper, from a discrete Voronoi diagram, can stand for a whole set.
The rough distances that the paper takes from other structures come from the kd-tree here.
"""

import math
from collections.abc import Iterator

import numpy as np

from pcloud.base.arrays import Floats, Ints
from pcloud.search.cone_index import ConeIndex
from pcloud.voronoi.discrete import discrete_voronoi


def _cells(points: Floats, rows: Ints, side: float) -> list[Ints]:
    labels = np.unique(np.floor((points[rows] - points[rows[0]]) / side), axis=0, return_inverse=True)[1].ravel()
    return np.split(rows[np.argsort(labels, kind="stable")], np.bincount(labels).cumsum()[:-1])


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
    for gap, reds, blues in _cell_pairs(
        (first, second), (_cells(first, near, side), _cells(second, others, side)), best
    ):
        if gap * (1 + eps) >= best:
            break
        red, blue = _closest_of_two_cells(first[reds], second[blues], eps * gap)
        if (distance := math.dist(first[reds[red]], second[blues[blue]])) < best:
            best, pair = distance, (int(reds[red]), int(blues[blue]))
    return pair


def _cell_pairs(
    clouds: tuple[Floats, Floats], cells: tuple[list[Ints], list[Ints]], limit: float
) -> Iterator[tuple[float, Ints, Ints]]:
    reds, blues = (
        np.array([(cloud[rows].min(axis=0), cloud[rows].max(axis=0)) for rows in parts])
        for cloud, parts in zip(clouds, cells, strict=True)
    )
    found = []
    for red, (low, high) in enumerate(reds):
        gaps = np.linalg.norm(np.maximum(blues[:, 0] - high, low - blues[:, 1]).clip(0), axis=1)
        found += [(gaps[blue], red, blue) for blue in np.flatnonzero(gaps < limit)]
    return ((gap, cells[0][red], cells[1][blue]) for gap, red, blue in sorted(found))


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
        for members in _cells(queries, rows[sides == side], side):
            error = eps * 2.5 * math.sqrt(dim) * side
            offset = math.sqrt(error * side / 3)
            if len(members) > 2 * dim * (side * math.sqrt(dim) / offset + 1) ** (dim - 1):
                centre = (queries[members].min(axis=0) + queries[members].max(axis=0)) / 2
                near = sites[np.linalg.norm(sites - centre, axis=1) <= rough[members].max() + side * math.sqrt(dim)]
                faces = ((centre + sign * side * unit, side * (1 - unit)) for unit in np.eye(dim) for sign in (-1, 1))
                chosen = [_nearest_to_helpers(near, _helper_axes(c - h, c + h, offset), error / 4) for c, h in faces]
                standing_in = ConeIndex(near[np.unique(np.concatenate(chosen))], workers=workers)
                found[members] = standing_in.query(queries[members], workers=workers)[0][:, 0]
    rest = np.isnan(found)
    found[rest] = index.query(queries[rest], eps=eps, workers=workers)[0][:, 0]
    return found
