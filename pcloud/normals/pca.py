"""The classic estimator: an unweighted plane through the k nearest points (Hoppe et al., 1992)."""

import math

import numpy as np

from pcloud.base.arrays import Floats, Ints
from pcloud.compiling.compile import helper, inline, kernel
from pcloud.compiling.lanes import WIDTH, load, store, where
from pcloud.normals.curvature import mean_curvature, new_system
from pcloud.normals.fits import Fits, Settings, blank_fits, confidence_of
from pcloud.normals.plane import fit_plane, has_width, tilt_variance, upward
from pcloud.normals.scale_selection import LARGEST_BALL
from pcloud.search.ball import Ball, BallSearch, count_within, fill_nearest, new_ball_search, square_range
from pcloud.search.batches import Batch, for_each_batch
from pcloud.search.kdtree import build_tree, positions_by_row
from pcloud.search.walk import aim


def fit_pca(points: Floats, at: Floats | None, settings: Settings, details: bool) -> Fits:
    tree = build_tree(points, settings.workers)
    k, positions = max(min(settings.k, tree.size), 1), positions_by_row(tree)
    fits = blank_fits(len(points if at is None else at), details)

    def work(batch: Batch) -> None:
        search = new_ball_search(tree, positions, k, settings.max_radius, max(LARGEST_BALL, 4 * k))
        _fit_batch(search, k, np.empty_like(search.ball.squares), new_system(), batch, fits)

    for_each_batch(tree, at, work, settings.workers, label="Fitting normals")
    fits.details[:, -1:] = confidence_of(fits.details[:, -1:])
    return fits


@kernel
def _fit_batch(search: BallSearch, k: int, weights: Floats, system: Floats, batch: Batch, fits: Fits) -> None:
    """The last of the details is the expected error."""
    for query, row in enumerate(batch.rows):
        aim(search.probe, search.tree, batch.places, query)
        search.state.home = batch.homes[query]
        radius = _weigh_nearest(search, k, weights)
        plane = fit_plane(search.ball, weights)
        if has_width(plane):
            fits.normals[row, 0], fits.normals[row, 1], fits.normals[row, 2] = upward(plane.normal)
            if fits.details.shape[1]:
                fits.details[row, 0] = mean_curvature(search.ball, plane.normal, radius, system)
                fits.details[row, 1], fits.details[row, 2] = math.sqrt(radius), math.sqrt(tilt_variance(plane))


@inline
def _weigh_nearest(search: BallSearch, k: int, weights: Floats) -> float:
    """Give the k nearest a weight of 1. Returns the squared distance of the farthest."""
    ball = search.ball
    radius = fill_nearest(search)
    if ball.state.count < k:
        radius = square_range(ball, radius)[1]
    for start in range(0, ball.state.count, WIDTH):
        store(weights, start, where(load(ball.squares, start) <= radius, 1.0, 0.0))
    surplus = count_within(ball, radius) - k
    if surplus > 0:
        _break_ties(ball, search.tree.rows, weights, radius, surplus)
    return radius


@helper
def _break_ties(ball: Ball, rows: Ints, weights: Floats, radius: float, surplus: int) -> None:
    """Of the points at exactly the k-th distance, leave out those with the highest rows."""
    for _ in range(surplus):
        last = -1
        for item in range(ball.state.count):
            is_later = last < 0 or rows[ball.positions[item]] > rows[ball.positions[last]]
            last = item if weights[item] and ball.squares[item] == radius and is_later else last
        weights[last] = 0.0
