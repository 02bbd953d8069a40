"""``deviation``, for either kind of reference."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from pcloud.base.arrays import Array, CloudLike, Floats
from pcloud.base.errors import ArgumentError
from pcloud.core.cloud import PointCloud, points_of
from pcloud.core.meshes import has_faces
from pcloud.deviations.to_cloud import CloudReference
from pcloud.deviations.to_mesh import MeshReference
from pcloud.signs.winding import wound_outward
from pcloud.surface import fit_surface

NO_SURFACE = "the reference has no surface: it has no faces, and its points are too few or lie on one line"


def deviation(
    cloud: CloudLike, reference: CloudLike, *, viewpoint: ArrayLike | None = None, workers: int = -1
) -> Floats:
    """Give the signed distance from each point to a reference surface, positive outside.

    Args:
        cloud: (n, 3) points, in the reference's frame. A mesh counts as its vertices.
        reference: A mesh, to whose faces the distance is exact. The outside of an open one is the side that its
            faces are wound toward. Or a cloud, which stands for the smooth surface that it samples, so that another
            sampling of that surface reads 0. Its outside is the side that ``estimate_normals`` gives it.
        viewpoint: For a reference without faces, a place on its outside.
        workers: Threads; -1 uses all cores.

    Returns:
        (n,) with NaN for a row with NaN or inf. Beyond the rim of an open reference, the distance is to that rim.

    Examples:
        >>> floor = PointCloud([[0, 0, 0], [9, 0, 0], [0, 9, 0]], faces=[[0, 1, 2]])
        >>> deviation([[1, 1, 0.5], [2, 2, -0.25]], floor)
        array([ 0.5 , -0.25])
    """
    points = points_of(cloud, dim=3)
    return index_reference(describe_reference(PointCloud.of(reference), viewpoint, workers), workers).measure(
        points, workers
    )


def describe_reference(reference: PointCloud, viewpoint: ArrayLike | None, workers: int) -> dict[str, Array]:
    """The plain arrays that ``index_reference`` needs."""
    points = points_of(reference, "reference", 3)
    if has_faces(reference):
        if viewpoint is not None:
            raise ArgumentError("viewpoint is for a reference without faces; those of a mesh give its outside")
        if not len(faces := wound_outward(reference.replace())):
            raise ArgumentError("the reference's faces have no area, so it has no outside")
        return {"points": points, "faces": faces}
    fit = fit_surface(reference, viewpoint=viewpoint, workers=workers)
    if not np.isfinite(fit.radius).any():
        raise ArgumentError(NO_SURFACE)
    return {"points": points, "normals": fit.normals, "radii": fit.radius}


def index_reference(arrays: dict[str, Array], workers: int) -> MeshReference | CloudReference:
    return (MeshReference if "faces" in arrays else CloudReference)(**arrays, workers=workers)
