"""``deviation``, for either kind of reference."""

from __future__ import annotations

import warnings

import numpy as np
from numpy.typing import ArrayLike

from pcloud.base.arrays import Array, CloudLike, Floats, Ints, unit_rows
from pcloud.base.errors import ArgumentError, SideWarning
from pcloud.core.cloud import PointCloud, area_vectors, points_of
from pcloud.core.meshes import has_faces, open_edges, welded
from pcloud.core.systems import height_factor
from pcloud.core.withheld import usable_points
from pcloud.deviations.solids import overlap_of_solids
from pcloud.deviations.to_cloud import CloudReference
from pcloud.deviations.to_mesh import MeshReference
from pcloud.normals.fits import DETAILS, check_settings
from pcloud.signs.evidence import Evidence, warn_of_guess
from pcloud.signs.orientation import Request, check_request
from pcloud.signs.winding import wound_outward
from pcloud.surface import fit_cloud

NO_SURFACE = "the reference has no surface: it has no faces, and its points are too few or lie on one line"


def deviation(
    cloud: CloudLike,
    reference: CloudLike,
    *,
    viewpoint: ArrayLike | None = None,
    workers: int = -1,
    orient: str = "auto",
    direction: ArrayLike | None = None,
    trajectory: CloudLike | None = None,
    up: ArrayLike | None = None,
) -> Floats:
    """Give the signed distance from each point to a reference surface, positive outside.

    Args:
        cloud: (n, 3) points, in the reference's frame. A mesh counts as its vertices.
        reference: A mesh, to whose faces the distance is exact. The outside of an open one is the side that its
            faces are wound toward. Or a cloud, which stands for the smooth surface that it samples, so that another
            sampling of that surface reads 0. Its outside is the side that ``estimate_normals`` gives it.
        viewpoint: For a reference without faces, a place on its outside.
        workers: Threads; -1 uses all cores.
        orient, direction, trajectory, up: For such a reference too, as in ``estimate_normals``. A SideWarning says
            if its outside is a guess.

    Returns:
        (n,) with NaN for a row with NaN or inf. Beyond the rim of an open reference, the distance is to that rim;
        ``compare`` leaves such points out.

    Examples:
        >>> floor = PointCloud([[0, 0, 0], [9, 0, 0], [0, 9, 0]], faces=[[0, 1, 2]])
        >>> deviation([[1, 1, 0.5], [2, 2, -0.25]], floor)
        array([ 0.5 , -0.25])
    """
    points, request = usable_points(cloud, dim=3), check_request(orient, viewpoint, direction, trajectory, up)
    arrays, evidence = describe_reference(PointCloud.of(reference), request, workers)
    warn_of_guess(evidence, "the reference's")
    return index_reference(arrays, workers).measure(points, workers).deviations


def describe_reference(reference: PointCloud, request: Request, workers: int) -> tuple[dict[str, Array], Evidence]:
    """The plain arrays that ``index_reference`` needs, and what chose the outside."""
    points = points_of(reference, "reference", 3)
    if has_faces(reference):
        given = [name for name in ("viewpoint", "direction", "trajectory") if getattr(request, name) is not None]
        if given := given + ["orient"] * (request.orient not in ("auto", "outward")):
            raise ArgumentError(f"{given[0]} is for a reference without faces; those of a mesh give its outside")
        if not len(faces := wound_outward(reference.replace())):
            raise ArgumentError("the reference's faces have no area, so it has no outside")
        _warn_of_two_sides(reference, faces)
        overlap_of_solids(points, faces, workers)
        return {"points": points, "faces": faces, "is_flipped": np.array(request.flip)}, Evidence(("winding",))
    check_has_side(request)
    # Without cell means, the normals do not depend on a tile's halo.
    settings = check_settings("cone", "standard", None, None, workers)._replace(levels=0, has_curvature=False)
    (normals, details), evidence, _ = fit_cloud(reference, None, request, settings, details=True)
    if not np.isfinite(radii := details[:, DETAILS.index("radius")]).any():
        raise ArgumentError(NO_SURFACE)
    normals = unit_rows(normals * [1, 1, height_factor(reference)])  # From the true ones to these coordinates.
    return {"points": points, "normals": normals, "radii": radii}, evidence


def _warn_of_two_sides(mesh: PointCloud, kept: Ints) -> None:
    """Of an open surface that had both, the side that was kept is a matter of chance."""
    assert mesh.faces is not None
    if len(kept) <= len(mesh.faces) / 2 and len(open_edges(welded(mesh)[kept])):
        sides = area_vectors(mesh.points[mesh.faces])
        if np.abs(np.nansum(sides, axis=0)).max() < 1e-3 * np.nansum(np.abs(sides)):
            message = "the reference is open and has each face for both sides, so its outside is a guess"
            warnings.warn(message, SideWarning, stacklevel=4)


def check_has_side(request: Request) -> None:
    if request.orient == "none":
        raise ArgumentError("orient='none' would leave the reference without an outside")


def index_reference(arrays: dict[str, Array], workers: int) -> MeshReference | CloudReference:
    return (MeshReference if "faces" in arrays else CloudReference)(**arrays, workers=workers)
