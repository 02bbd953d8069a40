"""Runs an estimator over a cloud, batch by batch, and collects what the caller asked for."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pcloud.base.arrays import Floats, Ints
from pcloud.compiling.compile import kernel
from pcloud.compiling.threads import run_blocks
from pcloud.core.distinct import distinct_points
from pcloud.normals.curvature import TERMS, mean_curvature
from pcloud.normals.fan_leap import CONES, PER_CONE, new_leap_rule
from pcloud.normals.pca import PcaMethod
from pcloud.normals.plane import estimate
from pcloud.normals.scale import FIRST_LOOK, LARGEST_BALL, ConeMethod
from pcloud.normals.voting import (
    LINKS,
    REACH,
    SURE,
    TOLERANCE,
    VARIANCE,
    Ballots,
    link,
    link_across,
    record_plane,
    vote,
)
from pcloud.search.ball import BallSearch, new_ball_search
from pcloud.search.batches import BLOCK, Batch, for_each_batch, scatter
from pcloud.search.kdtree import KdTree, Positions, build_tree, positions_by_row
from pcloud.search.walk import aim

#: The variance of the tilt at which the confidence is one half.
_HALF_CONFIDENCE = math.radians(5) ** 2
#: The links that carry the sign: three around a point, and the one across.
_SIGN_LINKS = [0, 1, 2, LINKS]

#: Gives the (m, 4) normals and variances of a range of places.
_Judge = Callable[[int, int], Floats]


class Settings(NamedTuple):
    k: int | None  # None for the cone method
    max_radius: float
    workers: int


class Sheet(NamedTuple):
    """How the points hang together, by position in the tree."""

    tree: KdTree
    normals: Floats  # (size, 3)
    links: Positions  # (size, 4) three points around each on its plane, and the nearest straight across; or -1
    areas: Floats  # (size,) roughly the surface that each point stands for


class Fits(NamedTuple):
    """By row."""

    normals: Floats  # (n, 3) pointing up
    details: Floats  # (n, 3) curvature, radius and confidence; or (n, 0)
    sheet: Sheet | None = None


class _Planes(NamedTuple):
    """The first pass, by position for the tree's own points, and by row for other places."""

    planes: Floats
    links: Positions
    areas: Floats  # (n,) when linking; else empty
    shapes: Floats  # (n, 2) curvature and radius; or (n, 0)


def fit_rows(points: Floats, at: Floats | None, settings: Settings, *, details: bool = False) -> Fits:
    """Fit at every row, or ``at`` other places. The cone method counts a repeated point once."""
    if settings.k is not None:
        return fit_all(build_tree(points, settings.workers), at, settings, details=details)
    distinct = distinct_points(points)
    fits = fit_all(build_tree(distinct.points, settings.workers), at, settings, details=details)
    return fits if at is not None else Fits(distinct.expand(fits.normals), distinct.expand(fits.details))


def fit_all(
    tree: KdTree, at: Floats | None, settings: Settings, *, details: bool = False, linked: bool = False
) -> Fits:
    """Fit at the tree's own points or ``at`` other places. Only the former can be linked, by the cone method."""
    linked_above = -math.inf if linked else SURE if settings.k is None else math.inf
    first = _fit_planes(tree, at, settings, linked_above, details)
    judge = _second_pass(tree, at, first, settings)
    size = len(first.planes)
    count = tree.row_count if at is None else len(at)
    fits = Fits(np.empty((count, 3)), np.empty((count, 3 * details)))
    if linked:
        verdicts, judge = _judge_at_once(judge, size, settings.workers)
        first = first._replace(planes=verdicts)  # This frees the largest table before the next is made.
        fits = fits._replace(sheet=Sheet(tree, verdicts, first.links.take(_SIGN_LINKS, axis=1), first.areas))
    if size < count:
        fits.normals[:], fits.details[:] = np.nan, np.nan

    def collect(start: int, stop: int) -> None:
        rows = tree.rows[start:stop] if at is None else np.arange(start, stop)
        found = judge(start, stop)
        scatter(found[:, :3].copy(), rows, fits.normals)
        if details:
            confidence = 1 / (1 + found[:, 3] / _HALF_CONFIDENCE)
            scatter(np.column_stack([first.shapes[start:stop], confidence]), rows, fits.details)

    run_blocks(collect, size, 4 * BLOCK, settings.workers)
    return fits


def _judge_at_once(judge: _Judge, size: int, workers: int) -> tuple[Floats, _Judge]:
    """All verdicts, and a judge that only looks them up and so lets go of the planes."""
    verdicts = np.empty((size, 4))
    run_blocks(lambda start, stop: np.copyto(verdicts[start:stop], judge(start, stop)), size, BLOCK, workers)
    return verdicts, lambda start, stop: verdicts[start:stop]


def _blank_planes(count: int, settings: Settings, linked_above: float, details: bool) -> _Planes:
    last = VARIANCE if settings.k is not None else TOLERANCE if settings.max_radius == math.inf else REACH
    links = np.empty((count, LINKS * (linked_above < math.inf) + (linked_above < 0)), dtype=np.int32)
    areas = np.empty(count * (linked_above < 0))
    return _Planes(np.empty((count, last + 1)), links, areas, np.empty((count, 2 * details)))


def _fit_planes(tree: KdTree, at: Floats | None, settings: Settings, linked_above: float, details: bool) -> _Planes:
    """Only a fit whose variance is above ``linked_above`` gets links."""
    (k, max_radius, workers), positions = settings, positions_by_row(tree)
    nearest = FIRST_LOOK if k is None else max(min(k, tree.size), 1)
    whole = _blank_planes(tree.size if at is None else len(at), settings, linked_above, details)
    if at is not None:
        whole.planes[:], whole.links[:], whole.shapes[:] = np.nan, -1, np.nan

    def work(batch: Batch) -> None:
        method = ConeMethod(new_leap_rule(tree.row_count, max_radius)) if k is None else PcaMethod(nearest)
        search = new_ball_search(tree, positions, nearest, max_radius, max(LARGEST_BALL, 4 * nearest), CONES * PER_CONE)
        slots: Ints = batch.rows if at is not None else np.arange(len(batch.rows)) + int(positions[batch.rows[0]])
        scratch = np.empty_like(search.ball.squares), np.empty((TERMS, TERMS + 1))
        _fit_batch(method, search, scratch, batch, linked_above, slots, whole)

    for_each_batch(tree, at, work, workers, label="Fitting normals")
    return whole


@kernel
def _fit_batch(
    method: Any,
    search: BallSearch,
    scratch: tuple[Floats, Floats],
    batch: Batch,
    linked_above: float,
    slots: Ints,
    found: _Planes,
) -> None:
    for query, slot in enumerate(slots):
        aim(search.probe, search.tree, batch.places, query)
        search.state.home = batch.homes[query]
        fit = estimate(method, search, scratch[0])
        record_plane(fit, found.planes[slot])
        if found.shapes.shape[1]:
            found.shapes[slot, 0] = mean_curvature(search.ball, fit, scratch[1])
            found.shapes[slot, 1] = math.sqrt(min(fit.radius, search.nearest.limit))
        if len(found.areas):
            found.areas[slot] = fit.area
        if fit.variance > linked_above:
            link(search.ball, fit, found.links[slot])
            if found.links.shape[1] > LINKS:
                found.links[slot, LINKS] = link_across(search.ball, fit)
        else:
            for number in range(found.links.shape[1]):
                found.links[slot, number] = -1


def _second_pass(tree: KdTree, at: Floats | None, first: _Planes, settings: Settings) -> _Judge:
    planes = first.planes
    if settings.k is not None or not tree.size:
        return lambda start, stop: planes[start:stop, : VARIANCE + 1]
    if at is not None:
        voters = np.unique(first.links[first.links >= 0])
        planes = np.empty((tree.size, planes.shape[1]))
        planes[voters] = _fit_planes(tree, tree.coords[:, voters].T.copy(), settings, math.inf, False).planes

    def judge(start: int, stop: int) -> Floats:
        places = tree.coords[:, start:stop].T if at is None else at[start:stop]
        verdicts = np.empty((stop - start, 4))
        ballots = Ballots(places.copy(), first.planes[start:stop], first.links[start:stop])
        vote(tree, planes, ballots, settings.max_radius, verdicts)
        return verdicts

    return judge
