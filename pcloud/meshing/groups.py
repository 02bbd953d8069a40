"""Parts of a scan that lie far apart. In one cube with the rest, each would make the solver's cells coarser."""

import numpy as np

from pcloud.base.arrays import Floats, Ints
from pcloud.cleaning.thinning import thin
from pcloud.graphs.spanning_tree import clusters
from pcloud.search.cone_index import ConeIndex

#: A gap parts two groups if it is this share of the size of the scan's middle nine tenths, and this many of the
#: widest fits' radii, so that sparse ground holds together.
_APART, _RADII = 0.5, 3.0
#: They are solved apart only if that makes the cube of the largest this many times smaller.
_WORTH = 2.0
#: A group with less than this share of the points is a clump of floaters.
_CLUMP = 0.01


def far_groups(points: Floats, radii: Floats, workers: int) -> list[Ints]:
    """The rows of each group. Those of far clumps are in none."""
    waiting, groups = [np.arange(len(points))], []
    while waiting:
        own = points[rows := waiting.pop()]
        gap = max(_APART * _size(np.quantile(own, [0.05, 0.95], axis=0)), _RADII * np.quantile(radii[rows], 0.99))
        seeds = own[thin(own, gap / 8, workers=workers)]
        nearest = ConeIndex(seeds, workers=workers).query(own, workers=workers)[1][:, 0]
        counts = np.bincount(labels := clusters(seeds, gap, workers=workers)[nearest])
        if _size(own) <= _WORTH * _size(own[labels == counts.argmax()]):
            groups.append(rows)
        else:
            kept = np.flatnonzero(counts >= min(_CLUMP * len(points), counts.max()))
            waiting += [rows[labels == label] for label in kept]
    return groups


def _size(points: Floats) -> float:
    return float(np.ptp(points, axis=0).max())
