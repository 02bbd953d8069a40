"""Fitting normals and choosing their signs, in the order that spares a second pass."""

import copy
from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Floats
from pcloud.compiling.ahead import prepare
from pcloud.core.cloud import PointCloud
from pcloud.core.meshes import has_faces
from pcloud.normals.estimators import fit_rows
from pcloud.normals.faces import follow_faces, follow_faces_at, sparse_vertices
from pcloud.normals.fits import Fits, Settings
from pcloud.normals.missing import missing_zeros, without_missing_returns
from pcloud.signs.facing import at_nearest, face_along, face_up, winding_directions
from pcloud.signs.neighbours import NO_CLUES, as_guide, clues_of, fit_with_sides
from pcloud.signs.orientation import Evidence, Orientation, Request, choose_orientation, returns_of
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
    else:
        _face(cloud, None, normals, how, settings.workers)


def _fit_points(cloud: PointCloud, at: Floats | None, how: Orientation, settings: Settings, details: bool) -> Oriented:
    clues, fits, evidence = clues_of(cloud) if how.kind == "auto" else NO_CLUES, None, Evidence(how.kind)
    if clues.is_scanner and not clues.has_normals:
        evidence = Evidence("scanner")
    elif how.needs_neighbours and at is None:
        fits, evidence = fit_with_sides(cloud, how.kind, clues, settings, details)
    elif how.needs_neighbours and at is not None:
        guide, evidence = fit_with_sides(cloud, how.kind, clues, as_guide(settings), False)
        fits = fit_rows(cloud.points, at, settings, details=details)
        face_along(fits.normals, at_nearest(cloud.points, guide.normals, at, settings.workers))
    fits = fit_rows(cloud.points, at, settings, details=details) if fits is None else fits
    how = how._replace(viewpoint=np.zeros(3)) if evidence.kind == "scanner" else how
    _face(cloud, at, fits.normals, how, settings.workers)
    return Oriented(fits, evidence, how.viewpoint)


def _face(cloud: PointCloud, at: Floats | None, normals: Floats, how: Orientation, workers: int) -> None:
    """Apply, in place, what each normal can follow by itself. Fitted normals already face up."""
    if how.kind == "winding":
        outside = winding_directions(cloud, workers)
        face_along(normals, outside if at is None else at_nearest(cloud.points, outside, at, workers))
    else:
        face_as_told(normals, cloud.points if at is None else at, how)


def face_as_told(normals: Floats, places: Floats, how: Orientation) -> None:
    """Toward a viewpoint or along a direction, if there is one."""
    if how.viewpoint is not None:
        with np.errstate(invalid="ignore"):
            face_along(normals, how.viewpoint - places)
    elif how.direction is not None:
        face_along(normals, np.broadcast_to(how.direction, normals.shape))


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
