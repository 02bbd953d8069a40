"""Normals with their signs: the public functions."""

from __future__ import annotations

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from pcloud.base.arrays import CloudLike, Floats
from pcloud.base.errors import ArgumentError
from pcloud.core.cloud import PointCloud, as_rows, image_shape, points_of
from pcloud.core.systems import height_factor, with_heights_times
from pcloud.normals.fits import Settings, check_settings
from pcloud.signs.evidence import warn_of_guess
from pcloud.signs.orientation import Request, check_request
from pcloud.signs.oriented import Oriented, fit_oriented, turn_normals


class _FitFields(NamedTuple):
    normals: Floats
    curvature: Floats
    radius: Floats
    confidence: Floats


class SurfaceFit(_FitFields):
    """The surface at each point. Every field is NaN where there is no normal.

    Attributes:
        normals: (n, 3) unit vectors.
        curvature: (n,) the size of the mean curvature: 1/r on a sphere, 1/(2r) on a cylinder.
            NaN with under six neighbours, and for ``method="fan"``.
        radius: (n,) the radius of the neighbourhood that was fitted.
        confidence: (n,) from 0 to 1. The error to expect is 5 degrees at one half, 2.5 at 0.8 and 10 at 0.2.
        side_confidence: (n,) from 0, a toss of a coin, to 1: the normal faces the right side with a chance of
            (1 + side_confidence) / 2. It is no item of the tuple, which unpacks into the other four.
    """

    side_confidence: Floats

    def _replace(self, **fields: Any) -> Self:
        changed = super()._replace(**fields)
        vars(changed).update(vars(self))
        return changed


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
    direction: ArrayLike | None = None,
    trajectory: CloudLike | None = None,
    up: ArrayLike | None = None,
) -> Floats:
    """Estimate a unit normal for each point of a three-dimensional cloud.

    Args:
        cloud: (n, 3) points, an (H, W, 3) depth image, a data frame, a PointCloud, or a trimesh or Open3D geometry.
        at: (m, 3) places at which to give the normals, instead of the cloud's own points.
        orient: "viewpoint" faces the viewpoint; "outward" makes neighbours agree and turns each
            connected piece outward, or up if it is open ground; "inward" is for rooms and tunnels;
            "up" faces the sky; "none" promises no sign. "auto" follows a given or recorded viewpoint, a mesh's
            winding, or consistent normals in the cloud. Without those it adds up what the shape, a scanner near the
            origin, an image's grid and the way up say.
        viewpoint: (3,), or one row for each normal.
        method: "cone" chooses a scale for each point, and weighs neighbours from a fan of cones at that scale.
            It counts a repeated point once, and follows a mesh's faces where the vertices are too few.
            "pca" is the plain fit to the k nearest rows. "fan" is the triangle of Funke et al. (2006).
        k: For "pca" only; 30 unless given.
        max_radius: No point farther than this takes part in a fit.
        workers: Threads; -1 uses all cores. The result does not depend on it.
        quality: For "cone" only. "fast" fits planes and stops there; "standard" then weighs the neighbours
            of each point that is not yet certain; "best" does so three times.
        direction: (3,) to face this way.
        trajectory: The path of a mobile scanner: (m, 3) positions, (m, 4) with their times last, or a PointCloud
            with an attribute "time". Each point faces the position that is nearest in time if the cloud has times
            too (as "gps_time" or "time"), and else the nearest in space.
        up: (3,) toward the sky, or an axis such as "-y". Unless given, it is +y in glTF, and else probably +z.

    Returns:
        (n, 3); (m, 3) with ``at``; (H, W, 3) for an image. A row is NaN if its point is not finite, if it lies at the
        scanner's own position, or if no plane exists there: the points in reach are fewer than three, or on one line.

    Warns:
        SideWarning: The side of a good part of the cloud is a guess. ``fit_surface`` says of which.

    Examples:
        >>> lines = [(x / 100, y / 2, 0) for y in range(3) for x in range(200)]
        >>> estimate_normals(lines, up=[0, 0, 1])[300]
        array([0., 0., 1.])
    """
    settings = check_settings(method, quality, k, max_radius, workers)
    image = image_shape(cloud if at is None else at)
    request = check_request(orient, _by_row(viewpoint, image), direction, trajectory, up)
    found = fit_cloud(cloud, at, request, settings, details=False)
    warn_of_guess(found.evidence)
    return _as_image(found.fits.normals, image)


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
    direction: ArrayLike | None = None,
    trajectory: CloudLike | None = None,
    up: ArrayLike | None = None,
) -> SurfaceFit:
    """Give the normals of ``estimate_normals``, with the curvature, radius and confidences of each fit.

    Examples:
        >>> ball = np.random.default_rng(0).normal(size=(5000, 3))
        >>> ball *= 2 / np.linalg.norm(ball, axis=1, keepdims=True)
        >>> round(float(np.median(fit_surface(ball).curvature)), 2)
        0.5
    """
    settings = check_settings(method, quality, k, max_radius, workers)
    image = image_shape(cloud if at is None else at)
    request = check_request(orient, _by_row(viewpoint, image), direction, trajectory, up)
    found = fit_cloud(cloud, at, request, settings, details=True)
    warn_of_guess(found.evidence)
    normals, details = found.fits
    fit = SurfaceFit(*(_as_image(table, image) for table in (normals, *np.ascontiguousarray(details.T))))
    fit.side_confidence = _as_image(found.side_confidence, image)
    return fit


def orient_normals(
    cloud: CloudLike,
    normals: ArrayLike,
    *,
    orient: str = "auto",
    viewpoint: ArrayLike | None = None,
    workers: int = -1,
    direction: ArrayLike | None = None,
    trajectory: CloudLike | None = None,
    up: ArrayLike | None = None,
) -> Floats:
    """Return a copy of (n, 3) normals with their signs chosen as in ``estimate_normals``.

    Only signs change: lengths are kept, and so are rows that are zero or NaN. If they are the
    cloud's own normals, their present signs do not count.

    Examples:
        >>> orient_normals([[0, 0, 0]], [[0, 0, 2]], viewpoint=[0, 0, -5])
        array([[ 0.,  0., -2.]])
    """
    surface, settings = _surface(cloud), check_settings("cone", "fast", None, None, workers)
    image = image_shape(normals)
    result = points_of(normals, "normals", 3).copy()
    if len(result) != len(surface):
        raise ArgumentError(f"there are {len(result)} normals for {len(surface)} points")
    request = check_request(orient, _by_row(viewpoint, image), direction, trajectory, up)
    warn_of_guess(turn_normals(surface, result, request, settings))
    return _as_image(result, image)


def fit_cloud(cloud: CloudLike, at: ArrayLike | None, request: Request, settings: Settings, details: bool) -> Oriented:
    """Where a survey's heights have another unit than its plan, the normals are the true ones."""
    factor, places = height_factor(surface := _surface(cloud)), None if at is None else points_of(at, "at", 3)
    places = places if places is None or factor == 1 else places * [1, 1, factor]
    return fit_oriented(
        with_heights_times(surface, factor), places, request.with_heights_times(factor), settings, details
    )


def _by_row(viewpoint: ArrayLike | None, image: tuple[int, ...]) -> ArrayLike | None:
    return as_rows(viewpoint, image) if image_shape(viewpoint) else viewpoint


def _as_image(values: Floats, image: tuple[int, ...]) -> Floats:
    return values.reshape(*image, *values.shape[1:]) if image else values


def _surface(cloud: CloudLike) -> PointCloud:
    surface = PointCloud.of(cloud)
    if surface.points.shape[1] != 3:
        raise ArgumentError(f"normals need points in 3 dimensions, but these have {surface.points.shape[1]}")
    return surface
