"""Runs an estimator over a cloud, batch by batch, and collects what the caller asked for."""

import math
from typing import Any, NamedTuple

import numpy as np

from pcloud.core.arrays import Floats, Ints
from pcloud.core.compile import kernel
from pcloud.core.threads import run_blocks
from pcloud.search.ball import BallSearch, new_ball_search
from pcloud.search.batches import BLOCK, Batch, for_each_batch, scatter
from pcloud.search.kdtree import KdTree, Positions, positions_by_row
from pcloud.search.walk import aim
from pcloud.surface.curvature import TERMS, mean_curvature
from pcloud.surface.fan_leap import CONES, PER_CONE, new_leap_rule
from pcloud.surface.pca import PcaMethod
from pcloud.surface.plane import estimate
from pcloud.surface.propagation import outward_signs
from pcloud.surface.scale import FIRST_LOOK, LARGEST_BALL, ConeMethod
from pcloud.surface.voting import (
    AREA,
    LINKS,
    PLANE_COLUMNS,
    SURE,
    VARIANCE,
    Ballots,
    link,
    link_across,
    record_plane,
    vote,
)

#: The variance of the tilt at which the confidence is one half.
_HALF_CONFIDENCE = math.radians(5) ** 2
#: The links that carry the sign: three around a point, and the one across.
_SIGN_LINKS = [0, 1, 2, LINKS]


class Settings(NamedTuple):
    k: int | None  # None for the cone method
    max_radius: float
    workers: int


class Fits(NamedTuple):
    """By row."""

    normals: Floats  # (n, 3) pointing up, unless they were turned outward
    details: Floats  # (n, 3) curvature, radius and confidence; or (n, 0)


class _Planes(NamedTuple):
    """The first pass, by position for the tree's own points, and by row for other places."""

    planes: Floats
    links: Positions
    shapes: Floats  # (n, 2) curvature and radius; or (n, 0)


def fit_all(
    tree: KdTree, at: Floats | None, settings: Settings, *, details: bool = False, outward: bool = False
) -> Fits:
    """Fit at the tree's own points or ``at`` other places. Only the former can be turned outward."""
    linked_above = -math.inf if outward else SURE if settings.k is None else math.inf
    first = _fit_planes(tree, at, settings, linked_above, details)
    verdicts, shapes = _second_pass(tree, at, first, settings), first.shapes
    if outward:
        areas, links = np.nan_to_num(first.planes[:, AREA]), first.links.take(_SIGN_LINKS, axis=1)
        del first  # It is the largest table.
        verdicts[:, :3] *= outward_signs(tree, np.ascontiguousarray(verdicts), areas, links)[:, None]
        verdicts += 0.0  # No negative zeros.
    count = tree.row_count if at is None else len(at)
    fits, rows = (
        Fits(np.empty((count, 3)), np.empty((count, 3 * details))),
        tree.rows if at is None else np.arange(count),
    )
    if len(verdicts) < count:
        fits.normals[:], fits.details[:] = np.nan, np.nan

    def collect(start: int, stop: int) -> None:
        scatter(verdicts[start:stop, :3].copy(), rows[start:stop], fits.normals)
        if details:
            confidence = 1 / (1 + verdicts[start:stop, 3] / _HALF_CONFIDENCE)
            scatter(np.column_stack([shapes[start:stop], confidence]), rows[start:stop], fits.details)

    run_blocks(collect, len(verdicts), 8 * BLOCK, settings.workers)
    return fits


def _blank_planes(count: int, linked_above: float, details: bool) -> _Planes:
    links = np.empty((count, LINKS * (linked_above < math.inf) + (linked_above < 0)), dtype=np.int32)
    return _Planes(np.empty((count, PLANE_COLUMNS)), links, np.empty((count, 2 * details)))


def _fit_planes(tree: KdTree, at: Floats | None, settings: Settings, linked_above: float, details: bool) -> _Planes:
    """Only a fit whose variance is above ``linked_above`` gets links."""
    (k, max_radius, workers), positions = settings, positions_by_row(tree)
    nearest = FIRST_LOOK if k is None else max(min(k, tree.size), 1)
    whole = _blank_planes(tree.size if at is None else len(at), linked_above, details)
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
        if fit.variance > linked_above:
            link(search.ball, fit, found.links[slot])
            if found.links.shape[1] > LINKS:
                found.links[slot, LINKS] = link_across(search.ball, fit)
        else:
            for number in range(found.links.shape[1]):
                found.links[slot, number] = -1


def _second_pass(tree: KdTree, at: Floats | None, first: _Planes, settings: Settings) -> Floats:
    """Give (n, 4) normals and their variances."""
    if settings.k is not None or not tree.size:
        return first.planes[:, : VARIANCE + 1]
    planes, verdicts = first.planes, np.empty((len(first.planes), 4))
    if at is not None:
        voters, planes = np.unique(first.links[first.links >= 0]), np.empty((tree.size, PLANE_COLUMNS))
        planes[voters] = _fit_planes(tree, tree.coords[:, voters].T.copy(), settings, math.inf, False).planes

    def work(start: int, stop: int) -> None:
        places = tree.coords[:, start:stop].T if at is None else at[start:stop]
        ballots = Ballots(places.copy(), first.planes[start:stop], first.links[start:stop])
        vote(tree, planes, ballots, settings.max_radius, verdicts[start:stop])

    run_blocks(work, len(verdicts), 4 * BLOCK, settings.workers)
    return verdicts
