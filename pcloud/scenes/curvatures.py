"""Principal curvatures from a quadric height field over the tangent plane (Cazals and Pouget, 2005).

The fit is h = a + b u + c v + d u² + e uv + f v². The curvatures are the eigenvalues of its shape operator. Their noise
falls as the square of the radius, so the radius doubles while the curvatures stay within each other's confidence
intervals and are not yet precise (Lepski, 1991). A larger radius is reached by thinning the cloud.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pcloud.base.arrays import CloudLike, Floats
from pcloud.compiling.ahead import prepare
from pcloud.compiling.compile import inline, kernel
from pcloud.compiling.lanes import WIDTH
from pcloud.core.cloud import PointCloud
from pcloud.core.distinct import distinct_points
from pcloud.core.vectors import Vector, dot, row_of
from pcloud.dimension.spread import thinned
from pcloud.normals.curvature import TERMS, of_arc, solve
from pcloud.normals.fits import check_settings
from pcloud.normals.plane import offset_of, tangents
from pcloud.scenes.surveyed import true_points
from pcloud.search.ball import Ball, BallSearch, fill_nearest, new_ball_search
from pcloud.search.batches import BLOCK, Batch, for_each_batch, scatter
from pcloud.search.kdtree import build_tree, positions_by_row
from pcloud.search.walk import aim
from pcloud.signs.evidence import warn_of_guess
from pcloud.signs.orientation import check_request
from pcloud.surface import fit_cloud

NEIGHBOURS, SCALES = 48, 6
#: A standard error of this share of the larger curvature is precise enough.
_PRECISE = 0.025
#: Two scales agree if they differ by less than this many of the finer one's standard errors.
_AGREEMENT = 3.0
#: Across a scan line the heights say nothing, however exact they are. So they get this share of the radius as noise.
_LEAST_NOISE = 1e-4
#: Residuals in radii. Over the first, ones that grow with the radius show that the fit has left the surface.
#: Over the second, there is no surface to be seen.
_MISFIT, _NO_SURFACE = 0.05, 0.25
_COLUMNS = 7  # Two curvatures, the first one's direction, their standard error, and the residuals' RMS.


@dataclass(frozen=True)
class Curvatures:
    """Both are NaN where there is no normal, too few points for a fit, or so much noise that no surface shows.

    Attributes:
        values: (n, 2) the larger first, and positive where the surface is convex: 1/r twice on a ball.
        directions: (n, 2, 3) the unit tangents along which it bends so. Their signs have no meaning.
    """

    values: Floats
    directions: Floats


def principal_curvatures(
    cloud: CloudLike,
    *,
    orient: str = "auto",
    viewpoint: ArrayLike | None = None,
    up: ArrayLike | None = None,
    workers: int = -1,
) -> Curvatures:
    """Give the greatest and the least curvature at each point, each at a scale that suits the noise there.

    Convex means bending away from the normal, whose side is chosen as in ``estimate_normals``, by the same arguments.

    Warns:
        SideWarning: The side of a good part of the cloud is a guess, and so are the signs there.

    Examples:
        >>> ball = np.random.default_rng(0).normal(size=(5000, 3))
        >>> ball *= 2 / np.linalg.norm(ball, axis=1, keepdims=True)
        >>> np.median(principal_curvatures(ball).values, axis=0).round(2)
        array([0.5, 0.5])
    """
    cloud, settings = PointCloud.of(cloud), check_settings("cone", "standard", None, None, workers)
    points = true_points(cloud, "curvatures")
    found = fit_cloud(cloud, None, check_request(orient, viewpoint, up=up), settings, details=False)
    warn_of_guess(found.evidence)
    return curvatures_of(points, found.fits.normals, workers)


def curvatures_of(points: Floats, normals: Floats, workers: int) -> Curvatures:
    prepare("features")
    best = np.full((len(points), _COLUMNS), np.nan)
    rows = np.flatnonzero(np.isfinite(points + normals).all(axis=1))
    for part in itertools.islice(thinned(distinct_points(points).points), SCALES):
        if len(part) <= TERMS or not len(rows):
            break
        found, finer = _fit_quadrics(part, points[rows], normals[rows], workers), best[rows]
        disagrees = np.abs(found[:, :2] - finer[:, :2]).max(axis=1) > _AGREEMENT * (finer[:, 5] + found[:, 5])
        disagrees |= found[:, 6] > np.maximum(finer[:, 6], _MISFIT)
        is_taken = ~(disagrees | (found[:, 5] > finer[:, 5]))
        best[rows[is_taken]] = found[is_taken]
        is_precise = best[rows, 5] < _PRECISE * np.abs(best[rows, :2]).max(axis=1)
        rows = rows[~disagrees & ~is_precise]
    best[best[:, 6] > _NO_SURFACE] = np.nan
    first = best[:, 2:5]
    return Curvatures(best[:, :2].copy(), np.stack([first, np.cross(normals, first)], axis=1))


def _fit_quadrics(points: Floats, places: Floats, normals: Floats, workers: int) -> Floats:
    tree, table = build_tree(points, workers), np.empty((len(places), _COLUMNS))
    positions = positions_by_row(tree)

    def work(batch: Batch) -> None:
        search = new_ball_search(tree, positions, min(NEIGHBOURS, tree.size), math.inf, BLOCK)
        found = np.empty((len(batch.rows), _COLUMNS))
        _fit_batch(search, batch, normals[batch.rows], np.empty((TERMS + 1, 2 * WIDTH)), found)
        scatter(found, batch.rows, table)

    for_each_batch(tree, places, work, workers, label="Fitting curvatures")
    return table


@kernel
def _fit_batch(search: BallSearch, batch: Batch, normals: Floats, system: Floats, found: Floats) -> None:
    for query in range(len(batch.rows)):
        aim(search.probe, search.tree, batch.places, query)
        search.state.home = batch.homes[query]
        radius, normal = math.sqrt(fill_nearest(search) * 1.000_13), row_of(normals, query)
        east, north = tangents(normal)
        variance = _fit_heights(search.ball, (east, north, normal), radius, system)
        first, second, angle = _principal(system)
        found[query, 0], found[query, 1] = of_arc(first) / radius, of_arc(second) / radius
        for axis in range(3):
            found[query, 2 + axis] = math.cos(angle) * east[axis] + math.sin(angle) * north[axis]
        spread = 2 * system[3, TERMS + 1] + 0.5 * system[4, TERMS + 2] + 2 * system[5, TERMS + 3]
        found[query, 5], found[query, 6] = math.sqrt(variance * spread) / radius, math.sqrt(variance)


@inline
def _fit_heights(ball: Ball, axes: tuple[Vector, Vector, Vector], radius: float, system: Floats) -> float:
    """Leaves the coefficients in column 6, and after it the last three columns of the normal matrix's inverse.

    Gives the variance of the residuals. Lengths are in radii.
    """
    system[:] = 0.0
    for item in range(ball.state.count):
        if ball.squares[item] <= radius * radius:
            offset = offset_of(ball, item)
            u, v = dot(offset, axes[0]) / radius, dot(offset, axes[1]) / radius
            terms = (1.0, u, v, u * u, u * v, v * v, dot(offset, axes[2]) / radius)
            for row in range(TERMS + 1):
                for column in range(TERMS + 1):
                    system[row, column] += terms[row] * terms[column]
    count, squares = system[0, 0], system[TERMS, TERMS]
    system[3, TERMS + 1] = system[4, TERMS + 2] = system[5, TERMS + 3] = 1.0
    solve(system)
    for row in range(TERMS):
        squares -= system[row, TERMS] * system[TERMS, row]
    return float(max(squares, 0.0) / max(count - TERMS, 1.0) + _LEAST_NOISE**2)


@inline
def _principal(system: Floats) -> tuple[float, float, float]:
    """The curvatures, and the angle of the first one's direction."""
    du, dv = system[1, TERMS], system[2, TERMS]
    stretch = 1 + du * du + dv * dv
    uu, uv, vv = -2 * system[3, TERMS], -system[4, TERMS], -2 * system[5, TERMS]
    mean = ((1 + dv * dv) * uu - 2 * du * dv * uv + (1 + du * du) * vv) / (2 * stretch**1.5)
    spread = math.sqrt(max(mean * mean - (uu * vv - uv * uv) / stretch**2, 0.0))
    return mean + spread, mean - spread, 0.5 * math.atan2(2 * uv, uu - vv)
