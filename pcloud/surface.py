"""Normals of a scanned surface: the public functions."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pcloud.base.arrays import CloudLike, Floats
from pcloud.base.checks import one_of, point_array, real_number, whole_number
from pcloud.base.errors import ArgumentError
from pcloud.compiling.threads import thread_count
from pcloud.core.cloud import PointCloud, points_of
from pcloud.normals.fitting import Settings, fit_rows
from pcloud.signs.orientation import (
    Orientation,
    at_nearest,
    choose_orientation,
    face_along,
    face_up,
    winding_directions,
)
from pcloud.signs.outward import fit_outward

METHODS = ("cone", "pca")
_DEFAULT_K = 30


class SurfaceFit(NamedTuple):
    """The surface at each point. Every field is NaN where there is no normal.

    Attributes:
        normals: (n, 3) unit vectors.
        curvature: (n,) the size of the mean curvature: 1/r on a sphere, 1/(2r) on a cylinder.
            NaN with under six neighbours.
        radius: (n,) the radius of the neighbourhood that was fitted.
        confidence: (n,) from 0 to 1; one half stands for a typical error of about 5 degrees.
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
        method: "cone" chooses a scale for each point, and counts a repeated point once.
            "pca" is the plain fit to the k nearest rows.
        k: For "pca" only; 30 unless given.
        max_radius: No point farther than this takes part in a fit.
        workers: Threads; -1 uses all cores. The result does not depend on it.

    Returns:
        (n, 3), or (m, 3) with ``at``. A row is NaN if its point is not finite, or if no plane
        exists there: the points in reach are fewer than three, or lie on one line.

    Examples:
        >>> lines = [(x / 100, y / 2, 0) for y in range(3) for x in range(200)]
        >>> estimate_normals(lines)[300]
        array([0., 0., 1.])
    """
    return _fit(cloud, at, orient, viewpoint, check_settings(method, k, max_radius, workers), details=False)[0]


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
) -> SurfaceFit:
    """Give the normals of ``estimate_normals``, with the curvature, radius and confidence of each fit.

    Examples:
        >>> ball = np.random.default_rng(0).normal(size=(5000, 3))
        >>> ball *= 2 / np.linalg.norm(ball, axis=1, keepdims=True)
        >>> round(float(np.median(fit_surface(ball).curvature)), 2)
        0.5
    """
    normals, details = _fit(cloud, at, orient, viewpoint, check_settings(method, k, max_radius, workers), details=True)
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
    surface, settings = _surface(cloud), check_settings("cone", None, None, workers)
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


def check_settings(method: str, k: int | None, max_radius: float | None, workers: int) -> Settings:
    if one_of("method", method, METHODS) == "pca":
        k = _DEFAULT_K if k is None else whole_number("k", k, least=3)
    elif k is not None:
        raise ArgumentError("k is for method='pca' only; the cone method chooses its own scale")
    radius = math.inf if max_radius is None else real_number("max_radius", max_radius, positive=True, infinite=True)
    return Settings(k, radius, thread_count(workers))


def _fit(
    cloud: CloudLike, at: ArrayLike | None, orient: str, viewpoint: ArrayLike | None, settings: Settings, details: bool
) -> tuple[Floats, Floats]:
    surface = _surface(cloud)
    places = None if at is None else points_of(at, "at", 3)
    orientation = choose_orientation(surface, orient, viewpoint, places)
    if orientation.kind == "outward" and places is None:
        return fit_outward(surface.points, settings, details=details)[:2]
    fits = fit_rows(surface.points, places, settings, details=details)
    _orient(surface, fits.normals, places, orientation, settings)
    return fits.normals, fits.details


def _orient(surface: PointCloud, normals: Floats, places: Floats | None, how: Orientation, settings: Settings) -> None:
    """Choose signs in place. Fitted normals already face up."""
    if how.viewpoint is not None:
        with np.errstate(invalid="ignore"):
            face_along(normals, how.viewpoint - (surface.points if places is None else places))
    elif how.kind in ("winding", "outward"):
        if how.kind == "winding":
            outside = winding_directions(surface, settings.workers)
        else:
            outside = fit_outward(surface.points, settings._replace(k=None)).normals
        if places is not None:
            outside = at_nearest(surface.points, outside, places, settings.workers)
        face_along(normals, outside)
