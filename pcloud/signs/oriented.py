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
from pcloud.normals.missing import without_missing_returns
from pcloud.signs.evidence import Evidence
from pcloud.signs.facing import at_nearest, face_along, face_up, winding_directions
from pcloud.signs.neighbours import as_guide, own_agreement, record_agreement
from pcloud.signs.orientation import Orientation, Request, choose_orientation, returns_of
from pcloud.signs.pipeline import Plan, fit_tile, missing_returns, plan_signs, turn, weigh_evidence
from pcloud.signs.sample import fair_sample
from pcloud.signs.sides import Sides
from pcloud.signs.winding import rewound


class Oriented(NamedTuple):
    fits: Fits
    evidence: Evidence
    confidence: Floats  # of each sign, whether or not there is a normal

    @property
    def side_confidence(self) -> Floats:
        return np.where(np.isnan(self.fits.normals[:, 0]), np.nan, self.confidence)


def fit_oriented(cloud: PointCloud, at: Floats | None, request: Request, settings: Settings, details: bool) -> Oriented:
    how = choose_orientation(cloud, request, at)
    if settings.method == "cone":
        prepare("normals")
    if has_faces(cloud):
        return _fit_mesh(cloud, at, _plan(cloud, request, how), how, settings, details)
    if at is not None and request.viewpoint is not None and request.viewpoint.size != 3:
        request = request._replace(viewpoint=None)  # Its rows are those of the places.
    cloud = copy.copy(cloud)
    cloud.points = returns_of(request, cloud)
    plan = _plan(cloud, request, how)
    if at is not None:
        scanners = [np.zeros(3)] * bool(len(missing_returns(cloud.points, plan, settings)))
        at = without_missing_returns(at, scanners + ([] if how.viewpoint is None else [how.viewpoint]))
    return _fit_points(cloud, at, plan, how, settings, details)


def turn_normals(cloud: PointCloud, normals: Floats, request: Request, settings: Settings) -> Evidence:
    """Choose, in place, the signs of normals that came from elsewhere."""
    how = choose_orientation(cloud, request)
    if how.kind == "auto" and cloud.normals is not None and np.array_equal(cloud.normals, normals, equal_nan=True):
        cloud = copy.copy(cloud)
        cloud.normals = None  # They are no evidence for themselves.
    return _turn_others(cloud, None, normals, _plan(cloud, request, how), how, settings)[0]


def _plan(cloud: PointCloud, request: Request, how: Orientation) -> Plan:
    def box() -> Floats:
        columns = points.T if len(points := finite_points(cloud.points)) else np.zeros((3, 1))
        return np.array([[pick(column) for column in columns] for pick in (np.min, np.max)])

    return plan_signs(request, how.kind, [cloud], box, lambda: fair_sample(cloud.points))


def _fit_points(
    cloud: PointCloud, at: Floats | None, plan: Plan, how: Orientation, settings: Settings, details: bool
) -> Oriented:
    if at is not None:
        fits = fit_rows(cloud.points, at, settings, details=details)
        return Oriented(fits, *_turn_others(cloud, at, fits.normals, plan, how, settings))
    fits, sheets, labels = fit_tile(cloud.points, plan, settings, details)
    if sheets is not None and labels is not None and plan.priors.has_normals and cloud.normals is not None:
        record_agreement(sheets.sums, own_agreement(fits.normals, cloud, labels, len(sheets.sums)))
    if how.kind == "winding":
        face_along(fits.normals, winding_directions(cloud, settings.workers))
    sides = weigh_evidence(sheets, plan)
    return Oriented(fits, sides.evidence, turn(fits.normals, cloud.points, labels, sides, plan, how))


def _turn_others(
    cloud: PointCloud, at: Floats | None, normals: Floats, plan: Plan, how: Orientation, settings: Settings
) -> tuple[Evidence, Floats]:
    """Normals that are not the pipeline's own follow those of the nearest points, if they need their neighbours."""

    def at_places(values: Floats) -> Floats:
        return values if at is None else at_nearest(cloud.points, values, at, settings.workers)

    sides = weigh_evidence(None, plan)
    if plan.frame is not None:
        guide = _fit_points(cloud, None, plan, how, as_guide(settings), False)
        if guide.evidence.scanner is None:
            nearest = at_places(np.column_stack([guide.fits.normals, guide.confidence]))
            face_along(normals, nearest[:, :3])
            return guide.evidence, nearest[:, 3]
        sides = Sides(None, guide.evidence)
    if how.kind == "winding":
        face_along(normals, at_places(winding_directions(cloud, settings.workers)))
    return sides.evidence, turn(normals, cloud.points if at is None else at, None, sides, plan, how)


def _fit_mesh(
    mesh: PointCloud, at: Floats | None, plan: Plan, how: Orientation, settings: Settings, details: bool
) -> Oriented:
    """Fit the vertices as a cloud, and then use the faces where that cannot describe them."""
    result = _fit_points(mesh, at, plan, how, settings, details or settings.method == "cone")
    if settings.method != "cone":
        return result
    fits, places = result.fits, mesh.points if at is None else at
    own = fits if at is None else fit_rows(mesh.points, None, settings, details=True)
    if not (is_sparse := sparse_vertices(mesh, own, settings.max_radius)).any():
        return result
    mesh = rewound(mesh, how.kind, plan.priors.up.direction)
    if plan.flip:  # It comes last, for the normals of fits and of faces alike.
        fits.normals[:] *= -1
    rows = follow_faces(mesh, own, is_sparse, settings.max_radius)
    if at is not None:
        rows = follow_faces_at(mesh, own, rows, at, fits, settings.max_radius, settings.workers)
    if how.kind == "none":
        face_up(wound := fits.normals[rows])
        fits.normals[rows] = wound
    turn(fits.normals, places, None, Sides(None, result.evidence), plan, how)
    return result
