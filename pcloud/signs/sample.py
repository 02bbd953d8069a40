"""A random sample that depends on the points alone: not on their order, nor on how they were cut into chunks."""

import numpy as np

from pcloud.base.arrays import Floats, Ints, read_only
from pcloud.base.checks import finite_points
from pcloud.compiling.compile import kernel
from pcloud.core.distinct import hash_point

_SAMPLED = 40_000


def fair_sample(points: Floats) -> Floats:
    """The finite points with the least hashes, in the order of those. A sample of samples is that of the whole."""
    points = finite_points(points)
    hashes = np.empty(len(points), np.int64)
    _hash_all(read_only(points), hashes)
    rows = np.argpartition(hashes, _SAMPLED)[:_SAMPLED] if len(points) > _SAMPLED else np.arange(len(points))
    return points[rows[np.argsort(hashes[rows])]]


def nearest_in_sample(points: Floats, places: Floats, k: int) -> tuple[Floats, Ints]:
    """Distances and rows. For so few points SciPy's tree is quick enough, and spares a first run the compiling."""
    from scipy.spatial import cKDTree

    distances, rows = cKDTree(points, balanced_tree=False).query(places, k)
    return np.asarray(distances), np.asarray(rows)


@kernel
def _hash_all(points: Floats, hashes: Ints) -> None:
    for row in range(len(points)):
        hashes[row] = hash_point(points[row])
