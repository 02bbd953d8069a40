"""Turning single normals toward a direction."""

import numpy as np

from pcloud.base.arrays import Floats
from pcloud.core.cloud import PointCloud, area_vectors
from pcloud.normals.plane import NEGLIGIBLE
from pcloud.search.cone_index import ConeIndex
from pcloud.signs.up import Z


def at_nearest(points: Floats, values: Floats, places: Floats, workers: int) -> Floats:
    """For each place, the row of ``values`` at the nearest point that has a finite one."""
    usable = np.where(np.isfinite(values).all(axis=1, keepdims=True), points, np.nan)
    rows = ConeIndex(usable, workers=workers).query(places, workers=workers)[1][:, 0]
    return np.vstack([values, np.full(values.shape[1], np.nan)])[rows]


def winding_directions(cloud: PointCloud, workers: int) -> Floats:
    """The side that the faces call outside. A vertex in no face follows the nearest that is in one."""
    if cloud.faces is None or not len(cloud.faces):
        assert cloud.normals is not None
        return cloud.normals
    sides = area_vectors(cloud.points[cloud.faces])
    sums = [np.bincount(cloud.faces.ravel(), side.repeat(3), len(cloud)) for side in sides.T]
    directions: Floats = np.column_stack(sums)
    loose = ~directions.any(axis=1)
    if loose.any():
        directions[loose] = np.nan
        directions[loose] = at_nearest(cloud.points, directions, cloud.points[loose], workers)
    return directions


def face_along(normals: Floats, directions: Floats) -> None:
    """Flip, in place, the normals that point against their direction."""
    with np.errstate(invalid="ignore"):
        normals *= np.where(np.einsum("ij,ij->i", normals, directions) < 0, -1.0, 1.0)[:, None]
    normals += 0.0  # No negative zeros.


def face_up(normals: Floats, up: Floats = Z) -> None:
    """A normal at right angles to that goes by its z, then its y and then its x, as in ``plane.upward``."""
    with np.errstate(invalid="ignore"):
        tolerance, deciding = NEGLIGIBLE * np.abs(normals).max(axis=1, initial=0), normals[:, 0]
        for part in normals[:, 1], normals[:, 2], normals @ up:
            deciding = np.where(np.abs(part) <= tolerance, deciding, part)
        normals *= np.where(deciding < 0, -1.0, 1.0)[:, None]
    normals += 0.0  # No negative zeros.
