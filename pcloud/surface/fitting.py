"""Runs an estimator over a cloud, batch by batch, and collects what the caller asked for."""

import math
from typing import Any, NamedTuple

import numpy as np

from pcloud.core.arrays import Floats, Ints
from pcloud.core.compile import inline, kernel
from pcloud.core.lanes import lane, load, multiply_add, splat, where
from pcloud.search.ball import Ball, BallSearch, new_ball_search
from pcloud.search.batches import Batch, for_each_batch, scatter
from pcloud.search.kdtree import KdTree
from pcloud.search.walk import aim
from pcloud.surface.curvature import TERMS, mean_curvature
from pcloud.surface.fan_leap import CONES, PER_CONE, new_leap_rule
from pcloud.surface.pca import PcaMethod
from pcloud.surface.plane import Estimate, dot, estimate, tangents, upward
from pcloud.surface.scale import FIRST_LOOK, LARGEST_BALL, ConeMethod

LINKS = 4
_LINK_DIRECTIONS = np.array([[1.0, 0, -1, 0] * 2, [0.0, 1, 0, -1] * 2])
#: The standard error of the tilt, squared, at which the confidence is one half.
_HALF_CONFIDENCE = math.radians(5) ** 2


class Fits(NamedTuple):
    """Results by row. A table that was not asked for has no columns."""

    normals: Floats  # (n, 3) pointing up
    details: Floats  # (n, 3) curvature, radius, confidence
    areas: Floats  # (n, 1) roughly the surface that each point stands for
    links: Ints  # (n, LINKS) a neighbour on each side, or -1


def fit_all(
    tree: KdTree,
    points: Floats,
    *,
    at: Floats | None = None,
    k: int | None = None,
    max_radius: float = math.inf,
    details: bool = False,
    links: bool = False,
    workers: int = -1,
) -> Fits:
    """Fit at the tree's own points or ``at`` other places; by PCA if ``k`` is given, else by the cone method."""

    def blank(count: int) -> Fits:
        normals, extras, areas = (np.empty((count, columns)) for columns in (3, 3 * details, 1 * links))
        return Fits(normals, extras, areas, np.empty((count, LINKS * links), dtype=np.int64))

    fits = blank(len(points if at is None else at))
    if at is not None or tree.size < tree.row_count:
        for table in fits:
            table.fill(-1 if table is fits.links else np.nan)
    nearest = FIRST_LOOK if k is None else max(min(k, tree.size), 1)

    def work(batch: Batch) -> None:
        method = ConeMethod(new_leap_rule(tree.row_count, max_radius)) if k is None else PcaMethod(nearest)
        search = new_ball_search(tree, points, nearest, max_radius, max(LARGEST_BALL, 4 * nearest), CONES * PER_CONE)
        found = blank(len(batch.rows))
        _fit_batch(method, search, np.empty_like(search.ball.squares), np.empty((TERMS, TERMS + 1)), batch, found)
        for part, whole in zip(found, fits, strict=True):
            if part.size:
                scatter(part, batch.rows, whole)

    for_each_batch(tree, at, work, workers, label="Fitting normals")
    return fits


@kernel
def _fit_batch(method: Any, search: BallSearch, weights: Floats, system: Floats, batch: Batch, found: Fits) -> None:
    for query in range(len(batch.rows)):
        aim(search.probe, search.tree, batch.places, query)
        search.state.home = batch.homes[query]
        fit = estimate(method, search, weights)
        found.normals[query, 0], found.normals[query, 1], found.normals[query, 2] = upward(fit.normal)
        if found.details.shape[1]:
            found.details[query, 0] = mean_curvature(search.ball, fit, system)
            found.details[query, 1] = math.sqrt(min(fit.radius, search.nearest.limit))
            found.details[query, 2] = 1 / (1 + fit.variance / _HALF_CONFIDENCE)
        if found.links.shape[1]:
            found.areas[query, 0] = fit.area
            _link(search.ball, fit, found.links[query])


@inline
def _link(ball: Ball, fit: Estimate, links: Ints) -> None:
    """Link to the points nearest to four spots around this one on its plane.

    The spots are at the fit's own scale, so the links cross scan lines and are long beside the noise.
    """
    east, north = tangents(fit.normal)
    pull_east = load(_LINK_DIRECTIONS, (0, 0)) * -math.sqrt(fit.radius)
    pull_north = load(_LINK_DIRECTIONS, (1, 0)) * -math.sqrt(fit.radius)
    best, rows = splat(np.inf), splat(-1)
    for item in range(np.uint64(ball.state.count)):
        square, offset = ball.squares[item], (ball.offsets[0, item], ball.offsets[1, item], ball.offsets[2, item])
        miss = square + 3 * dot(offset, fit.normal) ** 2 if (square > 0) & (square <= fit.radius) else np.inf
        misses = multiply_add(pull_east, dot(offset, east), multiply_add(pull_north, dot(offset, north), miss))
        best, rows = where(misses < best, misses, best), where(misses < best, ball.rows[item], rows)
    for link in range(LINKS):
        links[link] = lane(rows, link)
