"""The classic estimator: an unweighted plane through the k nearest points (Hoppe et al., 1992)."""

from typing import NamedTuple

from pcloud.base.arrays import Floats, Ints
from pcloud.compiling.compile import helper, implements
from pcloud.compiling.lanes import WIDTH, load, store, where
from pcloud.normals.plane import NO_ESTIMATE, Estimate, estimate, fit_plane, has_width, tilt_variance
from pcloud.search.ball import Ball, BallSearch, count_within, fill_nearest, square_range


class PcaMethod(NamedTuple):
    k: int


@implements(estimate, PcaMethod)
def _estimate(method: PcaMethod, search: BallSearch, weights: Floats) -> Estimate:
    ball = search.ball
    radius = fill_nearest(search)
    if ball.state.count < method.k:
        radius = square_range(ball, radius)[1]
    for start in range(0, ball.state.count, WIDTH):
        store(weights, start, where(load(ball.squares, start) <= radius, 1.0, 0.0))
    surplus = count_within(ball, radius) - method.k
    if surplus > 0:
        _break_ties(ball, search.tree.rows, weights, radius, surplus)
    plane = fit_plane(ball, weights)
    if not has_width(plane):
        return NO_ESTIMATE
    variance, area = tilt_variance(plane), radius / plane.support
    return Estimate(plane.normal, radius, variance, area, plane.centre, plane.thickness, plane.thickness, radius)


@helper
def _break_ties(ball: Ball, rows: Ints, weights: Floats, radius: float, surplus: int) -> None:
    """Of the points at exactly the k-th distance, leave out those with the highest rows."""
    for _ in range(surplus):
        last = -1
        for item in range(ball.state.count):
            is_later = last < 0 or rows[ball.positions[item]] > rows[ball.positions[last]]
            last = item if weights[item] and ball.squares[item] == radius and is_later else last
        weights[last] = 0.0
