"""Moving a solved surface onto its points.

The solver takes one level of its function for the whole surface. The dense parts set that level, which puts the sparse
ones beside their points.
"""

import numpy as np

from pcloud.base.arrays import Floats, unit_rows
from pcloud.core.cloud import PointCloud, area_vectors
from pcloud.deviations.to_mesh import NearestSide
from pcloud.search.cone_index import ConeIndex

_NEIGHBOURS, _AT_ONCE = 24, 100_000
#: A mean deviation of fewer standard errors than this is noise, and moves nothing.
_SIGNIFICANT = 3.0


def settled(mesh: PointCloud, points: Floats, workers: int) -> PointCloud:
    """Each vertex moves along its normal by the mean deviation of the nearest points."""
    assert mesh.faces is not None
    sides, vertices = area_vectors(mesh.points[mesh.faces]), mesh.points.copy()
    normals = [np.bincount(mesh.faces.ravel(), column.repeat(3), len(mesh)) for column in sides.T]
    ways = np.nan_to_num(unit_rows(np.column_stack(normals)))
    index, count = ConeIndex(points, workers=workers), min(_NEIGHBOURS, len(points))
    deviations = NearestSide(vertices, mesh.faces[sides.any(axis=1)], workers).measure(points, workers)[:, 0]
    for start in range(0, len(mesh), _AT_ONCE):
        part = slice(start, start + _AT_ONCE)
        near = deviations[index.query(vertices[part], k=count, workers=workers)[1]]
        means, errors = near.mean(axis=1), near.std(axis=1) * (_SIGNIFICANT / np.sqrt(count))
        vertices[part] += (means * (1 - (errors / (np.abs(means) + 1e-300)).clip(max=1) ** 6))[:, None] * ways[part]
    return mesh.replace(points=vertices)
