"""The classic estimator: an unweighted plane through the k nearest points (Hoppe et al., 1992)."""

from typing import NamedTuple

from pcloud.core.arrays import Floats
from pcloud.core.compile import helper, implements
from pcloud.core.lanes import WIDTH, load, store, where
from pcloud.search.ball import Ball, BallSearch, count_within, fill_nearest, square_range
from pcloud.surface.plane import NO_ESTIMATE, Estimate, estimate, fit_plane, is_plane, tilt_variance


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
        _break_ties(ball, weights, radius, surplus)
    plane = fit_plane(ball, weights)
    return (
        Estimate(plane.normal, radius, tilt_variance(plane), radius / plane.support) if is_plane(plane) else NO_ESTIMATE
    )


@helper
def _break_ties(ball: Ball, weights: Floats, radius: float, surplus: int) -> None:
    """Of the points at exactly the k-th distance, leave out those with the highest rows."""
    for _ in range(surplus):
        last = -1
        for item in range(ball.state.count):
            if weights[item] and ball.squares[item] == radius and (last < 0 or ball.rows[item] > ball.rows[last]):
                last = item
        weights[last] = 0.0
