"""Normals with their signs: the public functions."""

import copy
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pcloud.base.arrays import CloudLike, Floats
from pcloud.base.checks import point_array
from pcloud.base.errors import ArgumentError
from pcloud.core.cloud import PointCloud, points_of
from pcloud.core.meshes import has_faces
from pcloud.normals.estimators import fit_rows
from pcloud.normals.faces import follow_faces, follow_faces_at
from pcloud.normals.fits import Fits, Settings, check_settings
from pcloud.normals.missing import lone_zeros, without_missing_returns
from pcloud.signs.orientation import (
    Orientation,
    at_nearest,
    choose_orientation,
    face_along,
    face_up,
    scanners_of,
    winding_directions,
)
from pcloud.signs.outward import as_guide, fit_outward, outward_windings


class SurfaceFit(NamedTuple):
    """The surface at each point. Every field is NaN where there is no normal.

    Attributes:
        normals: (n, 3) unit vectors.
        curvature: (n,) the size of the mean curvature: 1/r on a sphere, 1/(2r) on a cylinder.
            NaN with under six neighbours, and for ``method="fan"``.
        radius: (n,) the radius of the neighbourhood that was fitted.
        confidence: (n,) from 0 to 1. The error to expect is 5 degrees at one half, 2.5 at 0.8 and 10 at 0.2.
    """

    normals: Floats
    curvature: Floats
    radius: Floats
    confidence: Floats


def estimate_normals(
    cloud: CloudLike,
    *,
    at: ArrayLike | None = None,
    orient: str = "auto",
    viewpoint: ArrayLike | None = None,
    method: str = "cone",
    k: int | None = None,
    max_radius: float | None = None,
    workers: int = -1,
    quality: str = "standard",
) -> Floats:
    """Estimate a unit normal for each point of a three-dimensional cloud.

    Args:
        cloud: (n, 3) points, a PointCloud, or a trimesh or Open3D geometry.
        at: (m, 3) places at which to give the normals, instead of the cloud's own points.
        orient: "viewpoint" faces the viewpoint; "outward" makes neighbours agree and turns each
            connected piece outward, or up if it is open ground; "up" makes z non-negative; "none"
            promises no sign. "auto" takes the viewpoint if one is given or recorded in the cloud,
            else a mesh's winding, else "outward".
        viewpoint: (3,), or one row for each normal.
        method: "cone" chooses a scale for each point, and weighs neighbours from a fan of cones at that scale.
            It counts a repeated point once, and follows a mesh's faces where the vertices are too few.
            "pca" is the plain fit to the k nearest rows. "fan" is the triangle of Funke et al. (2006).
        k: For "pca" only; 30 unless given.
        max_radius: No point farther than this takes part in a fit.
        workers: Threads; -1 uses all cores. The result does not depend on it.
        quality: For "cone" only. "fast" fits planes and stops there; "standard" then weighs the neighbours
            of each point that is not yet certain; "best" does so three times.

    Returns:
        (n, 3), or (m, 3) with ``at``. A row is NaN if its point is not finite, if it lies at the scanner's own
        position, or if no plane exists there: the points in reach are fewer than three, or lie on one line.

    Examples:
        >>> lines = [(x / 100, y / 2, 0) for y in range(3) for x in range(200)]
        >>> estimate_normals(lines)[300]
        array([0., 0., 1.])
    """
    settings = check_settings(method, quality, k, max_radius, workers)
    return _fit(cloud, at, orient, viewpoint, settings, details=False).normals


def fit_surface(
    cloud: CloudLike,
    *,
    at: ArrayLike | None = None,
    orient: str = "auto",
    viewpoint: ArrayLike | None = None,
    method: str = "cone",
    k: int | None = None,
    max_radius: float | None = None,
    workers: int = -1,
    quality: str = "standard",
) -> SurfaceFit:
    """Give the normals of ``estimate_normals``, with the curvature, radius and confidence of each fit.

    Examples:
        >>> ball = np.random.default_rng(0).normal(size=(5000, 3))
        >>> ball *= 2 / np.linalg.norm(ball, axis=1, keepdims=True)
        >>> round(float(np.median(fit_surface(ball).curvature)), 2)
        0.5
    """
    settings = check_settings(method, quality, k, max_radius, workers)
    normals, details = _fit(cloud, at, orient, viewpoint, settings, details=True)
    return SurfaceFit(normals, *np.ascontiguousarray(details.T))


def orient_normals(
    cloud: CloudLike,
    normals: ArrayLike,
    *,
    orient: str = "auto",
    viewpoint: ArrayLike | None = None,
    workers: int = -1,
) -> Floats:
    """Return a copy of (n, 3) normals with their signs chosen as in ``estimate_normals``.

    Only signs change: lengths are kept, and so are rows that are zero or NaN.

    Examples:
        >>> orient_normals([[0, 0, 0]], [[0, 0, 2]], viewpoint=[0, 0, -5])
        array([[ 0.,  0., -2.]])
    """
    surface, settings = _surface(cloud), check_settings("cone", "fast", None, None, workers)
    result = point_array("normals", normals, 3).copy()
    if len(result) != len(surface):
        raise ArgumentError(f"there are {len(result)} normals for {len(surface)} points")
    orientation = choose_orientation(surface, orient, viewpoint)
    if orientation.kind == "up":
        face_up(result)
    _orient(surface, result, None, orientation, settings)
    return result


def _surface(cloud: CloudLike) -> PointCloud:
    surface = PointCloud.of(cloud)
    if surface.points.shape[1] != 3:
        raise ArgumentError(f"normals need points in 3 dimensions, but these have {surface.points.shape[1]}")
    return surface


def _fit(
    cloud: CloudLike, at: ArrayLike | None, orient: str, viewpoint: ArrayLike | None, settings: Settings, details: bool
) -> Fits:
    surface = _surface(cloud)
    places = None if at is None else points_of(at, "at", 3)
    orientation = choose_orientation(surface, orient, viewpoint, places)
    if has_faces(surface):
        return _fit_mesh(surface, places, orientation, settings, details)
    # With ``at``, a viewpoint for each row belongs to the places.
    is_own = places is None or viewpoint is None or np.size(viewpoint) == 3
    surface = copy.copy(surface)
    surface.points = without_missing_returns(surface.points, scanners_of(surface, viewpoint if is_own else None))
    if places is not None and orientation.viewpoint is not None:
        places = without_missing_returns(places, [orientation.viewpoint])
    fits = _fit_points(surface, places, orientation, settings, details)
    if len(zeros := lone_zeros(surface.points, settings.max_radius)):
        for table in fits:
            table[zeros if places is None else ~places.any(axis=1)] = np.nan
    return fits


def _fit_points(
    surface: PointCloud, places: Floats | None, how: Orientation, settings: Settings, details: bool
) -> Fits:
    if how.kind == "outward" and places is None:
        return Fits(*fit_outward(surface.points, settings, details=details)[:2])
    fits = fit_rows(surface.points, places, settings, details=details)
    _orient(surface, fits.normals, places, how, settings)
    return fits


def _fit_mesh(mesh: PointCloud, places: Floats | None, how: Orientation, settings: Settings, details: bool) -> Fits:
    """Fit the vertices as a cloud, and then let the faces speak where that cannot describe them."""
    fits = _fit_points(mesh, places, how, settings, details or settings.method == "cone")
    if settings.method != "cone":
        return fits
    own = fits if places is None else fit_rows(mesh.points, None, settings, details=True)
    rows = follow_faces(mesh, own, settings.max_radius)
    if places is not None:
        rows = follow_faces_at(mesh, own, rows, places, fits, settings.max_radius, settings.workers)
    wound, places = fits.normals[rows], mesh.points if places is None else places
    if how.viewpoint is not None:
        face_along(wound, (how.viewpoint - places)[rows])
    elif how.kind == "outward":
        wound *= at_nearest(mesh.points, outward_windings(mesh)[:, None], places[rows], settings.workers)
    elif how.kind != "winding":
        face_up(wound)
    fits.normals[rows] = wound + 0.0
    return fits


def _orient(surface: PointCloud, normals: Floats, places: Floats | None, how: Orientation, settings: Settings) -> None:
    """Choose signs in place. Fitted normals already face up."""
    if how.viewpoint is not None:
        with np.errstate(invalid="ignore"):
            face_along(normals, how.viewpoint - (surface.points if places is None else places))
    elif how.kind in ("winding", "outward"):
        if how.kind == "winding":
            outside = winding_directions(surface, settings.workers)
        else:
            outside = fit_outward(surface.points, as_guide(settings)).normals
        if places is not None:
            outside = at_nearest(surface.points, outside, places, settings.workers)
        face_along(normals, outside)
