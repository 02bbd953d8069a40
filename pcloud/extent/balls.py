"""The smallest enclosing ball."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import CloudLike, Floats, read_only
from pcloud.base.checks import finite_points
from pcloud.compiling.compile import kernel
from pcloud.core.cloud import points_of

_SAMPLE = 4096


class EnclosingBall(NamedTuple):
    """A ball that holds the finite points. Both fields are NaN if there are none."""

    center: Floats
    radius: float


def enclosing_ball(cloud: CloudLike) -> EnclosingBall:
    """Find the smallest ball that holds the finite points, in any dimension.

    Examples:
        >>> center, radius = enclosing_ball([[0, 0], [6, 8], [3, 3]])
        >>> center, round(radius, 9)
        (array([3., 4.]), 5.0)
    """
    points = finite_points(points_of(cloud))
    if not len(points):
        return EnclosingBall(np.full(points.shape[1], np.nan), np.nan)
    active = points[:: 1 + len(points) // _SAMPLE]
    while True:  # Solve for a few points, and add the farthest of those left outside.
        centre = points[0] + _centre_of_few(active - points[0])
        squares, inside = squares_from(points, centre), squares_from(active, centre).max()
        if not len(outside := np.flatnonzero(squares > inside)):
            return EnclosingBall(centre, float(np.sqrt(inside)))
        active = np.vstack([active, points[outside[np.argsort(squares[outside])[-_SAMPLE:]]]])


def _centre_of_few(points: Floats) -> Floats:
    """The dual active-set method: the centre is a convex mix of the support, and equally far from all of it."""
    points = points / (scale := np.abs(points).max() or 1.0)
    support, weights, radius = points[:1], np.ones(1), -1.0
    while True:
        squares = squares_from(points, centre := weights @ support)
        before, radius = radius, float(weights @ squares_from(support, centre))
        if squares.max() <= radius * (1 + 1e-13) or radius <= before:
            return centre * scale
        support = np.vstack([support, points[squares.argmax()]])
        weights = np.append(weights, 0)
        while True:
            sides = support[1:] - support[0]
            # The ridge turns dependent points into a long step along their dependency.
            gram = 2 * sides @ sides.T
            rest = np.linalg.solve(gram + 1e-15 * np.trace(gram) * np.eye(len(sides)), np.sum(sides**2, axis=1))
            if (goal := np.append(1 - rest.sum(), rest)).min() >= 0:
                weights = goal
                break
            steps = np.where(goal < 0, weights / np.maximum(weights - goal, 1e-300), np.inf)
            weights = np.delete(weights + steps.min() * (goal - weights), steps.argmin()).clip(0)
            support = np.delete(support, steps.argmin(), axis=0)


def squares_from(points: Floats, centre: Floats) -> Floats:
    squares = np.empty(len(points))
    _fill_squares(read_only(np.ascontiguousarray(points)), centre.copy(), squares)
    return squares


@kernel
def _fill_squares(points: Floats, centre: Floats, squares: Floats) -> None:
    for row in range(len(points)):
        square = 0.0
        for axis in range(len(centre)):
            square += (points[row, axis] - centre[axis]) ** 2
        squares[row] = square
