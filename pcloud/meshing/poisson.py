"""Screened Poisson reconstruction (Kazhdan and Hoppe, 2013), by Open3D, on a cleaned scan with our normals."""

from __future__ import annotations

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pcloud.base.arrays import Array, CloudLike, Floats
from pcloud.base.checks import whole_number
from pcloud.base.errors import ArgumentError, LimitError, PcloudWarning, import_extra
from pcloud.cleaning.rims import rims_and_radii
from pcloud.cleaning.strays import outliers
from pcloud.compiling.threads import report_progress
from pcloud.core.cloud import PointCloud, points_of
from pcloud.core.frames import in_system_of, system_of
from pcloud.core.meshes import has_faces
from pcloud.core.systems import height_factor, with_heights_times
from pcloud.meshing.groups import far_groups
from pcloud.meshing.settling import settled
from pcloud.meshing.solver import Problem, Solver, solver
from pcloud.meshing.trimming import (
    Support,
    capped,
    made_up_vertices,
    spread_apart,
    vertex_areas,
    with_only,
    without_specks,
)
from pcloud.normals.fits import check_settings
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
#: It is told if the cells are this many times wider than wanted, and if this share of the surface is invented.
_TOO_COARSE, MUCH_INVENTED = 1.5, 0.05
_NO_SURFACE = "no surface was found; the normals may not agree on a side, which a viewpoint would settle"
#: A vertex takes its colour, and the scale of the scan around it, from this many points.
_NEAREST = 4


class Reconstruction(NamedTuple):
    mesh: PointCloud
    strays: int
    used: int  # the points that had a normal
    depth: int
    invented: float  # the share of its area that lies off the scan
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
    keep_holes: bool = False,
) -> PointCloud:
    """Make a mesh of a raw scan: drop strays and NaN rows, estimate normals, and solve by Open3D's screened Poisson.

    It needs the ``open3d`` extra. A PcloudWarning says if far clumps were left out, if the greatest depth cost detail,
    and if a good part of a closed surface is invented.

    Args:
        cloud: Three-dimensional points. Their colours carry over to the vertices.
        closed: Keep the surface that was made up across holes and beyond rims, and close what is still open.
            Otherwise that is trimmed. An object that was scanned nearly all over is watertight either way.
        keep_holes: Leave the holes of such an object open too.
        depth: There are 2**depth cells along the scan, from 2 to 14. It is chosen from the spacing unless given.
        orient, viewpoint, direction, trajectory, up: As for ``estimate_normals``. The faces are wound toward that
            side, and a SideWarning says if it is a guess.
        workers: Threads; -1 uses all cores. The solver uses one, so that the result is repeatable.

    Returns:
        A PointCloud with faces, in the scan's coordinates.
    """
    request = check_request(orient, viewpoint, direction, trajectory, up)
    made = reconstruct_with_report(cloud, closed, keep_holes, depth, request, workers)
    warn_of_guess(made.evidence)
    return made.mesh


def reconstruct_with_report(
    cloud: CloudLike, closed: bool, keep_holes: bool, depth: int | None, request: Request, workers: int
) -> Reconstruction:
    if depth is not None and whole_number("depth", depth, least=2) > _DEEPEST:
        raise LimitError(f"depth can be at most {_DEEPEST}, not {depth}")
    if closed and keep_holes:
        raise ArgumentError("keep_holes is the opposite of a closed mesh; leave out one of the two")
    settings, scan = check_settings("cone", "standard", None, None, workers), PointCloud.of(cloud)
    points_of(scan, dim=3)
    system, factor = _system_for_mesh(scan), height_factor(scan)
    scan, request = with_heights_times(scan, factor), request.with_heights_times(factor)
    with solver() as solve:
        import_extra("open3d", "open3d", "Making a mesh")
        is_stray = outliers(scan, workers=workers)
        cleaned = scan.replace(points=np.where(is_stray[:, None], np.nan, scan.points))  # A grid helps with the signs.
        (normals, _), evidence, _ = fit_cloud(cleaned, None, request, settings, details=False)
        is_at_rim, radii = rims_and_radii(np.where(np.isnan(normals), np.nan, scan.points), workers)
        rows = np.flatnonzero(np.isfinite(radii))
        if len(rows) < _FEWEST_POINTS:
            hint = "; sample its faces first" if has_faces(scan) else ""
            raise ArgumentError(f"only {len(rows)} of the {len(scan):,} points have a normal, too few for a mesh{hint}")
        groups = [rows[group] for group in far_groups(scan.points[rows], radii[rows], workers)]
        if left_out := len(rows) - sum(map(len, groups)):
            warnings.warn(f"{left_out:,} points in clumps far from the rest were left out", PcloudWarning, stacklevel=3)
        solved = [_solve(solve, scan.points[own], normals[own], radii[own], depth, workers) for own in groups]
    rows = np.concatenate(groups)
    mesh, points = _joined([part.mesh for part in solved]), scan.points[rows]
    radii = np.maximum(radii[rows], np.repeat([2 * part.cell for part in solved], list(map(len, groups))))

    mesh = capped(mesh) if closed else mesh
    distances, nearest = ConeIndex(points, workers=workers).query(mesh.points, k=_NEAREST, workers=workers)
    mesh.colors = None if scan.colors is None else _blended(scan.colors[rows], distances, nearest)
    scales, closest = radii[nearest].min(axis=1), rows[nearest[:, 0]]
    heights = np.abs(np.einsum("ij,ij->i", mesh.points - scan.points[closest], normals[closest]))
    support = Support(distances[:, 0] / scales, heights / scales, closest, is_at_rim[closest])
    is_kept = np.ones(len(mesh), dtype=bool) if closed else ~made_up_vertices(mesh, support, keep_holes)
    areas = vertex_areas(mesh) * is_kept
    invented = float(areas @ support.is_invented / areas.sum()) if is_kept.any() else 0.0
    if not has_faces(mesh := with_only(mesh, is_kept)):
        raise ArgumentError(_NO_SURFACE)
    if invented > MUCH_INVENTED:
        message = f"{invented:.0%} of the surface is invented, far from any point, so its volume is a guess"
        warnings.warn(message, PcloudWarning, stacklevel=3)
    mesh = mesh.replace(points=mesh.points / [1, 1, factor], metadata=system)
    return Reconstruction(mesh, int(is_stray.sum()), len(rows), max(part.depth for part in solved), invented, evidence)


def _system_for_mesh(scan: PointCloud) -> dict[str, Any]:
    """So that a file either holds it, or is said to lose it. GeoTIFF keys have no text to carry."""
    lost = {"left_in_file": ["the coordinate system"]} if system_of(scan.metadata) else {}
    return in_system_of({}, scan.metadata) or lost


class _Solved(NamedTuple):
    mesh: PointCloud
    depth: int
    cell: float


def _solve(solve: Solver, points: Floats, normals: Floats, radii: Floats, depth: int | None, workers: int) -> _Solved:
    """The solver works in 32 bits, so it gets the points around the origin, at size 1."""
    centre, size = (points.min(axis=0) + points.max(axis=0)) / 2, float(np.ptp(points, axis=0).max())
    cell, margin = _CELL * float(np.quantile(radii, _FINE_SHARE)), _MARGIN
    if depth is None:
        depth = min(max(math.ceil(math.log2(_MARGIN * size / cell)), _SHALLOWEST), _DEEPEST_CHOSEN)
        margin = min(max(cell * 2**depth / size, _MARGIN), 2 * _MARGIN)
        if (coarseness := _MARGIN * size / 2**depth / cell) > _TOO_COARSE:
            message = f"at depth {depth}, the greatest that is chosen, the cells are {coarseness:.2g} times too wide"
            advice = f"depth={min(depth + math.ceil(math.log2(coarseness)), _DEEPEST)} keeps more detail"
            warnings.warn(f"{message} for the densest points; {advice}", PcloudWarning, stacklevel=4)
    report_progress("Solving for the surface", 0, 1)
    vertices, faces = solve(Problem((points - centre) / size, normals, depth, margin))
    if not len(faces):
        raise ArgumentError(_NO_SURFACE)
    mesh, cell = PointCloud(vertices * size + centre, faces=faces), size / 2**depth
    return _Solved(
        settled(spread_apart(without_specks(mesh, points, workers), cell, workers), points, workers), depth, cell
    )


def _joined(meshes: list[PointCloud]) -> PointCloud:
    firsts = np.cumsum([0, *map(len, meshes)])
    faces = [np.asarray(mesh.faces) + first for mesh, first in zip(meshes, firsts, strict=False)]
    return PointCloud(np.vstack([mesh.points for mesh in meshes]), faces=np.vstack(faces))


def _blended(colors: Array, distances: Floats, nearest: Array) -> Array:
    weights = 1 / (distances / distances[:, -1:].clip(1e-300) + 0.01) ** 2
    blend = np.einsum("nk,nkc->nc", weights / weights.sum(axis=1, keepdims=True), colors[nearest])
    return (blend if colors.dtype.kind == "f" else blend.round()).astype(colors.dtype)
