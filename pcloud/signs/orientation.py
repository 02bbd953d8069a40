"""Choosing the sign of each normal."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pcloud.base.arrays import Floats
from pcloud.base.checks import float_array, one_of
from pcloud.base.errors import ArgumentError
from pcloud.core.cloud import PointCloud, area_vectors
from pcloud.core.meshes import has_faces
from pcloud.normals.plane import LEVEL
from pcloud.search.cone_index import ConeIndex

ORIENTATIONS = ("auto", "viewpoint", "outward", "up", "none")


class Orientation(NamedTuple):
    """What "auto" and the other arguments come to."""

    kind: str  # "viewpoint", "winding", "outward", "up" or "none"
    viewpoint: Floats | None = None  # (3,), or a row for each normal


def choose_orientation(
    cloud: PointCloud, orient: str, viewpoint: ArrayLike | None, at: Floats | None = None
) -> Orientation:
    one_of("orient", orient, ORIENTATIONS)
    if viewpoint is not None:
        if orient not in ("auto", "viewpoint"):
            raise ArgumentError(f"a viewpoint has no effect with orient={orient!r}; leave out one of the two")
        return Orientation("viewpoint", _check_viewpoint(viewpoint, cloud.points if at is None else at))
    if orient not in ("auto", "viewpoint"):
        return Orientation(orient)
    if cloud.metadata.get("viewpoint") is not None:
        scanner = _check_viewpoint(cloud.metadata["viewpoint"], cloud.points)
        if at is not None and scanner.ndim == 2:
            scanner = at_nearest(cloud.points, scanner, at, -1)
        return Orientation("viewpoint", scanner)
    if orient == "viewpoint":
        raise ArgumentError("orient='viewpoint' needs a viewpoint, and the cloud records no scanner position")
    sampled = cloud.normals is not None and cloud.metadata.get("normals_follow_winding")
    return Orientation("winding" if has_faces(cloud) or sampled else "outward")


def scanners_of(cloud: PointCloud, viewpoint: ArrayLike | None = None) -> list[Floats]:
    """The positions, given and recorded, from which the cloud's own points were seen."""
    known = (np.asarray(one, np.float64) for one in (viewpoint, cloud.metadata.get("viewpoint")) if one is not None)
    return [
        one.reshape(3) if one.size == 3 else one for one in known if one.shape in ((3,), (1, 3), cloud.points.shape)
    ]


def _check_viewpoint(viewpoint: ArrayLike, places: Floats) -> Floats:
    array = float_array("viewpoint", viewpoint)
    if array.shape not in ((3,), (1, 3), places.shape):
        raise ArgumentError(f"viewpoint must have shape (3,) or {places.shape}, not {array.shape}")
    if not np.isfinite(array).all() and (np.isfinite(places).all(axis=1) & ~np.isfinite(array).all(axis=-1)).any():
        raise ArgumentError("viewpoint must be finite")
    return array[0] if array.shape == (1, 3) else array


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


def face_up(normals: Floats) -> None:
    """As ``plane.upward``, for normals that came from elsewhere."""
    level = np.abs(normals) <= LEVEL * np.abs(normals).max(axis=1, keepdims=True, initial=0)
    deciding = np.where(level[:, 2], np.where(level[:, 1], 0, 1), 2)
    face_along(normals, np.eye(3)[deciding])
