"""Screened Poisson reconstruction (Kazhdan and Hoppe, 2013), by Open3D, on a cleaned scan with our normals."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pcloud.base.arrays import Array, CloudLike, Floats
from pcloud.base.checks import whole_number
from pcloud.base.errors import ArgumentError, LimitError, import_extra
from pcloud.cleaning.strays import outliers
from pcloud.compiling.threads import report_progress
from pcloud.core.cloud import PointCloud, points_of
from pcloud.core.meshes import has_faces
from pcloud.meshing.trimming import capped, spread_apart, without_far_surface, without_specks
from pcloud.normals.fits import DETAILS, check_settings
from pcloud.search.cone_index import ConeIndex
from pcloud.signs.evidence import Evidence, warn_of_guess
from pcloud.signs.orientation import Request, check_request
from pcloud.surface import fit_cloud

#: The finest cell, in radii of the fit that this share of the points stay below. That is about the spacing of even
#: points, and half the gap between scan lines.
_CELL, _FINE_SHARE = 0.37, 0.2
#: The cube that is solved in is at least this many times the scan's size.
_MARGIN = 1.15
_SHALLOWEST, _DEEPEST_CHOSEN, _DEEPEST = 5, 11, 14
_FEWEST_POINTS = 10
#: A vertex takes its colour, and the scale of the scan around it, from this many points.
_NEAREST = 4


class Reconstruction(NamedTuple):
    mesh: PointCloud
    strays: int
    used: int  # the points that had a normal
    depth: int
    evidence: Evidence


def reconstruct(
    cloud: CloudLike,
    *,
    closed: bool = False,
    depth: int | None = None,
    orient: str = "auto",
    viewpoint: ArrayLike | None = None,
    direction: ArrayLike | None = None,
    workers: int = -1,
    trajectory: CloudLike | None = None,
    up: ArrayLike | None = None,
) -> PointCloud:
    """Make a mesh of a raw scan: drop strays and NaN rows, estimate normals, and solve by Open3D's screened Poisson.

    It needs the ``open3d`` extra.

    Args:
        cloud: Three-dimensional points. Their colours carry over to the vertices.
        closed: Keep the surface that was made up across holes and beyond rims, and close what is still open.
            Otherwise that is trimmed. An object that was scanned all over is watertight either way.
        depth: There are 2**depth cells along the scan, from 2 to 14. It is chosen from the spacing unless given.
        orient, viewpoint, direction, trajectory, up: As for ``estimate_normals``. The faces are wound toward that
            side, and a SideWarning says if it is a guess.
        workers: Threads; -1 uses all cores. The solver uses one, so that the result is repeatable.

    Returns:
        A PointCloud with faces, in the scan's coordinates.
    """
    request = check_request(orient, viewpoint, direction, trajectory, up)
    made = reconstruct_with_report(cloud, closed, depth, request, workers)
    warn_of_guess(made.evidence)
    return made.mesh


def reconstruct_with_report(
    cloud: CloudLike, closed: bool, depth: int | None, request: Request, workers: int
) -> Reconstruction:
    if depth is not None and whole_number("depth", depth, least=2) > _DEEPEST:
        raise LimitError(f"depth can be at most {_DEEPEST}, not {depth}")
    settings, scan = check_settings("cone", "standard", None, None, workers), PointCloud.of(cloud)
    points_of(scan, dim=3)
    open3d = import_extra("open3d", "open3d", "Making a mesh")
    is_stray = outliers(scan, workers=workers)
    cleaned = scan.replace(points=np.where(is_stray[:, None], np.nan, scan.points))  # A grid helps with the signs.
    (normals, details), evidence, _ = fit_cloud(cleaned, None, request, settings, details=True)
    rows = np.flatnonzero(np.isfinite(normals[:, 0]))
    if len(rows) < _FEWEST_POINTS:
        hint = "; sample its faces first" if has_faces(scan) else ""
        raise ArgumentError(f"only {len(rows)} of the {len(scan):,} points have a normal, too few for a mesh{hint}")
    points, radii = scan.points[rows], details[rows, DETAILS.index("radius")]
    mesh, depth = _solve(open3d, points, normals[rows], _CELL * float(np.quantile(radii, _FINE_SHARE)), depth)

    cell = float(np.ptp(points, axis=0).max()) / 2**depth
    mesh = spread_apart(without_specks(mesh, points, workers), cell, workers)
    mesh = capped(mesh) if closed else mesh
    distances, nearest = ConeIndex(points, workers=workers).query(mesh.points, k=_NEAREST, workers=workers)
    mesh.colors = None if scan.colors is None else _blended(scan.colors[rows], distances, nearest)
    if not closed:
        mesh = without_far_surface(mesh, distances[:, 0], np.maximum(np.median(radii[nearest], axis=1), 2 * cell))
    mesh.metadata |= {key: scan.metadata[key] for key in ("crs",) if key in scan.metadata}
    return Reconstruction(mesh, int(is_stray.sum()), len(rows), depth, evidence)


def _solve(open3d: Any, points: Floats, normals: Floats, cell: float, depth: int | None) -> tuple[PointCloud, int]:
    """The solver works in 32 bits, so it gets the points around the origin, at size 1."""
    centre, size = (points.min(axis=0) + points.max(axis=0)) / 2, float(np.ptp(points, axis=0).max())
    scale = _MARGIN
    if depth is None:
        depth = min(max(math.ceil(math.log2(_MARGIN * size / cell)), _SHALLOWEST), _DEEPEST_CHOSEN)
        scale = min(max(cell * 2**depth / size, _MARGIN), 2 * _MARGIN)
    report_progress("Solving for the surface", 0, 1)
    local = PointCloud((points - centre) / size, normals).to_open3d()
    with open3d.utility.VerbosityContextManager(open3d.utility.VerbosityLevel.Error):
        solved = open3d.geometry.TriangleMesh.create_from_point_cloud_poisson(local, depth, scale=scale, n_threads=1)[0]
    if not len(solved.triangles):
        raise ArgumentError("no surface was found; the normals may not agree on a side, which a viewpoint would settle")
    return PointCloud(np.asarray(solved.vertices) * size + centre, faces=np.array(solved.triangles)), depth


def _blended(colors: Array, distances: Floats, nearest: Array) -> Array:
    weights = 1 / (distances / distances[:, -1:].clip(1e-300) + 0.01) ** 2
    blend = np.einsum("nk,nkc->nc", weights / weights.sum(axis=1, keepdims=True), colors[nearest])
    return (blend if colors.dtype.kind == "f" else blend.round()).astype(colors.dtype)
