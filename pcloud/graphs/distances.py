"""Closest pairs, and distances from one cloud to another."""

from __future__ import annotations

import math

import numpy as np

from pcloud.base.arrays import CloudLike, Floats, Ints
from pcloud.base.checks import finite_rows, one_of, real_number
from pcloud.base.errors import ArgumentError
from pcloud.core.graph import Pair
from pcloud.core.withheld import usable_points
from pcloud.graphs.helper_grids import closest_by_helpers, distances_by_helpers
from pcloud.search.cone_index import ConeIndex

_SAMPLE = 512


def closest_pair(
    a: CloudLike, b: CloudLike | None = None, *, method: str = "tree", eps: float = 0, workers: int = -1
) -> Pair:
    """Find the two closest rows of ``a``, or the closest row of ``a`` and row of ``b``.

    With ``eps`` their distance is at most 1+eps times the least. Without a pair it is inf.
    ``method="grid"`` is Arya and Chan's grid of helpers, for two clouds and an eps above 0.

    Examples:
        >>> closest_pair([[0, 0], [5, 0], [5, 2]])
        Pair(distance=2.0, first=1, second=2)
    """
    first = usable_points(a, "a")
    second = first if b is None else usable_points(b, "b", first.shape[1])
    if _wants_grid(method, eps):
        if b is None:
            raise ArgumentError("method='grid' finds pairs between two clouds; give b, or use method='tree'")
        rows = closest_by_helpers(first, second, eps, workers)
        if rows is not None:
            return Pair(math.sqrt(sum((first[rows[0]] - second[rows[1]]) ** 2)), *rows)
    return _closest_by_tree(first, None if b is None else second, eps, workers)


def _wants_grid(method: str, eps: float) -> bool:
    if one_of("method", method, ("tree", "grid")) == "grid" and not real_number("eps", eps):
        raise ArgumentError("method='grid' is approximate, and needs an eps above 0")
    return method == "grid"


def _closest_by_tree(first: Floats, b: Floats | None, eps: float, workers: int) -> Pair:
    second = first if b is None else b
    index = ConeIndex(second, workers=workers)

    def nearest(step: int, limit: float) -> tuple[Floats, Ints]:
        found, rows = index.query(first[::step], k=1 + (b is None), eps=eps, max_distance=limit, workers=workers)
        is_self = (rows[:, 0] == np.arange(0, len(first), step)) & (b is None)
        return np.where(is_self, found[:, -1], found[:, 0]), np.where(is_self, rows[:, -1], rows[:, 0])

    # The best of a sample spares most points a search.
    found, rows = nearest(1, nearest(1 + len(first) // _SAMPLE, math.inf)[0].min(initial=math.inf))
    if not np.isfinite(found).any():
        return Pair(math.inf, len(first), len(second))
    best = int(found.argmin())
    ends = best, int(rows[best])
    return Pair(float(found[best]), *(sorted(ends) if b is None else ends))


def cloud_distance(a: CloudLike, b: CloudLike, *, method: str = "tree", eps: float = 0, workers: int = -1) -> Floats:
    """Give the distance from each row of ``a`` to the nearest point of ``b``, at most 1+eps times too large.

    It is NaN for a row with NaN or inf, and inf if ``b`` has no points. ``ConeIndex(b).query(a)``
    also says which point is nearest. ``method="grid"`` is Arya and Chan's offline search, for an eps above 0.

    Examples:
        >>> cloud_distance([[0, 0], [3, 5]], [[0, 1]])
        array([1., 5.])
    """
    first = usable_points(a, "a")
    second = usable_points(b, "b", first.shape[1])
    if _wants_grid(method, eps):
        found = distances_by_helpers(first, second, eps, workers)
    else:
        found = ConeIndex(second, workers=workers).query(first, eps=eps, workers=workers)[0][:, 0]
    if np.isinf(found.max(initial=0)) and (finite := finite_rows(first)) is not None:
        found[~finite] = np.nan
    return found


def hausdorff(a: CloudLike, b: CloudLike, *, eps: float = 0, workers: int = -1) -> float:
    """The farthest that a point of either cloud lies from the other cloud, at most 1+eps times too large.

    Examples:
        >>> hausdorff([[0, 0]], [[0, 1], [0, 3]])
        3.0
    """
    first, eps = usable_points(a, "a"), real_number("eps", eps)
    second = usable_points(b, "b", first.shape[1])
    ways = (cloud_distance(*clouds, eps=eps, workers=workers) for clouds in ((first, second), (second, first)))
    return float(max(np.nanmax(found, initial=0) for found in ways))
