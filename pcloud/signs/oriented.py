"""The pipeline for a cloud or a mesh in memory, at its own points or at other places."""

import copy
from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Floats
from pcloud.base.checks import finite_points
from pcloud.compiling.ahead import prepare
from pcloud.core.cloud import PointCloud
from pcloud.core.meshes import has_faces
from pcloud.normals.estimators import fit_rows
from pcloud.normals.faces import follow_faces, follow_faces_at, sparse_vertices
from pcloud.normals.fits import Fits, Settings
from pcloud.normals.missing import missing_zeros, without_missing_returns
from pcloud.signs.facing import at_nearest, face_along, face_up, winding_directions
from pcloud.signs.neighbours import as_guide, clues_of, own_agreement, record_agreement
from pcloud.signs.orientation import Evidence, Orientation, Request, choose_orientation, returns_of
from pcloud.signs.pipeline import Plan, Sides, face_as_told, facing, fit_tile, plan_signs, turn, weigh_evidence
from pcloud.signs.sums import frame_of
from pcloud.signs.winding import rewound


class Oriented(NamedTuple):
    fits: Fits
    evidence: Evidence
    viewpoint: Floats | None  # that the normals face, if there is one


def fit_oriented(cloud: PointCloud, at: Floats | None, request: Request, settings: Settings, details: bool) -> Oriented:
    how = choose_orientation(cloud, request, at)
    if settings.method == "cone":
        prepare("normals")
    if has_faces(cloud):
        return _fit_mesh(cloud, at, how, settings, details)
    if at is not None and request.viewpoint is not None and request.viewpoint.size != 3:
        request = request._replace(viewpoint=None)  # Its rows are those of the places.
    cloud = copy.copy(cloud)
    cloud.points = returns_of(request, cloud)
    if at is not None and how.viewpoint is not None:
        at = without_missing_returns(at, [how.viewpoint])
    result = _fit_points(cloud, at, how, settings, details)
    if len(zeros := missing_zeros(cloud.points, settings.max_radius, result.evidence.kind == "scanner")):
        for table in result.fits:
            table[zeros if at is None else ~at.any(axis=1)] = np.nan
    return result


def turn_normals(cloud: PointCloud, normals: Floats, request: Request, settings: Settings) -> None:
    """Choose, in place, the signs of normals that came from elsewhere."""
    how = choose_orientation(cloud, request)
    if how.needs_neighbours:
        if cloud.normals is not None and np.array_equal(cloud.normals, normals, equal_nan=True):
            cloud = copy.copy(cloud)
            cloud.normals = None  # They are no evidence for themselves.
        guide = _fit_points(cloud, None, how, settings, False)
        face_along(normals, guide.fits.normals if guide.viewpoint is None else guide.viewpoint - cloud.points)
    elif how.kind == "up":
        face_up(normals)
    elif how.kind == "winding":
        _follow_winding(cloud, None, normals, settings.workers)
    else:
        face_as_told(normals, cloud.points, how)


def _fit_points(cloud: PointCloud, at: Floats | None, how: Orientation, settings: Settings, details: bool) -> Oriented:
    plan = plan_signs(how, len(cloud), lambda: clues_of(cloud), lambda: frame_of(finite_points(cloud.points)))
    if at is None:
        fits, sides = _run_stages(cloud, plan, how, settings, details)
    else:
        fits, sides = fit_rows(cloud.points, at, settings, details=details), weigh_evidence(None, plan)
        if plan.frame is not None:
            guide, sides = _run_stages(cloud, plan, how, as_guide(settings), False)
            face_along(fits.normals, at_nearest(cloud.points, guide.normals, at, settings.workers))
        turn(fits.normals, at, None, sides, how)
    if how.kind == "winding":
        _follow_winding(cloud, at, fits.normals, settings.workers)
    return Oriented(fits, sides.evidence, facing(sides, how).viewpoint)


def _run_stages(
    cloud: PointCloud, plan: Plan, how: Orientation, settings: Settings, details: bool
) -> tuple[Fits, Sides]:
    fits, sheets, labels = fit_tile(cloud.points, plan, settings, details)
    if sheets is not None and labels is not None and plan.clues.has_normals and cloud.normals is not None:
        record_agreement(sheets.sums, own_agreement(fits.normals, cloud.normals, labels, len(sheets.sums)))
    sides = weigh_evidence(sheets, plan)
    turn(fits.normals, cloud.points, labels, sides, how)
    return fits, sides


def _follow_winding(cloud: PointCloud, at: Floats | None, normals: Floats, workers: int) -> None:
    outside = winding_directions(cloud, workers)
    face_along(normals, outside if at is None else at_nearest(cloud.points, outside, at, workers))


def _fit_mesh(mesh: PointCloud, at: Floats | None, how: Orientation, settings: Settings, details: bool) -> Oriented:
    """Fit the vertices as a cloud, and then let the faces speak where that cannot describe them."""
    result = _fit_points(mesh, at, how, settings, details or settings.method == "cone")
    if settings.method != "cone":
        return result
    fits, places = result.fits, mesh.points if at is None else at
    own = fits if at is None else fit_rows(mesh.points, None, settings, details=True)
    if not (is_sparse := sparse_vertices(mesh, own, settings.max_radius)).any():
        return result
    mesh = rewound(mesh, how.kind)
    rows = follow_faces(mesh, own, is_sparse, settings.max_radius)
    if at is not None:
        rows = follow_faces_at(mesh, own, rows, at, fits, settings.max_radius, settings.workers)
    if how.kind in ("up", "none"):
        face_up(wound := fits.normals[rows])
        fits.normals[rows] = wound
    face_as_told(fits.normals, places, how)
    return result
