"""Telling foliage from a noisy surface, in three dimensions.

Both are solid from close up, and both can read as a surface from afar. But a noisy surface has a scale at which its
neighbours form a thin sheet, where the least eigenvalue of their second moments is far below the next. A crown has
none, and its points cluster.
"""

import itertools

import numpy as np

from pcloud.base.arrays import Bools, Floats
from pcloud.dimension.spread import thinned
from pcloud.search.kdtree import build_tree
from pcloud.search.nearest import nearest_rows

_NEIGHBOURS, _SCALES = 48, 3
#: One point in so many is tested, and so many of those vote on each place.
_TESTED, _VOTERS = 12, 24
#: A sheet has a ratio of those eigenvalues under this. In foliage, less than this share of the points finds one.
_SHEET, _SHEET_SHARE = 0.2, 0.3
#: The mean of log(16th distance / first) is 1.11 among random points, as in noise. Leaves and twigs give more.
_CLUSTERED = 1.21
_AT_ONCE = 20_000


def is_foliage(points: Floats, is_rough: Bools, workers: int) -> Bools:
    """Only the points that are marked as rough can be."""
    rough, found = np.flatnonzero(is_rough), np.zeros(len(points), dtype=bool)
    tested = points[np.random.default_rng(0).permutation(rough)[: len(rough) // _TESTED]]
    if len(tested) < _VOTERS:
        return found
    in_sheet = np.zeros(len(tested), dtype=bool)
    for part in itertools.islice(thinned(points), _SCALES):
        if len(part) >= _NEIGHBOURS:
            in_sheet[~in_sheet] = _in_sheet(part, tested[~in_sheet], workers)
    tree = build_tree(tested, workers)
    voters = nearest_rows(tree, None, _VOTERS, workers).rows
    gaps = nearest_rows(build_tree(points, workers), tested, 17, workers).distances
    clustering = np.log(gaps[:, 16] / np.maximum(gaps[:, 1], 0.01 * gaps[:, 16]))
    sheets, clustering = (one[voters].mean(axis=1)[voters].mean(axis=1) for one in (in_sheet, clustering))
    is_leafy = (sheets < _SHEET_SHARE) & (clustering > _CLUSTERED)
    found[rough] = is_leafy[nearest_rows(tree, points[rough], 1, workers).rows[:, 0]]
    return found


def _in_sheet(points: Floats, places: Floats, workers: int) -> Bools:
    tree, found = build_tree(points, workers), np.empty(len(places), dtype=bool)
    for start in range(0, len(places), _AT_ONCE):
        part = places[start : start + _AT_ONCE]
        offsets = points[nearest_rows(tree, part, _NEIGHBOURS, workers).rows] - part[:, None]
        least, middle, _ = np.linalg.eigvalsh(offsets.mT @ offsets).T
        found[start : start + _AT_ONCE] = least < _SHEET * middle
    return found
