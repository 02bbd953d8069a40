"""Leaping from a scan line to the next: the nearest points in each cone of a fixed fan.

After Funke, Malamatos, Matijevic and Wolpert (2006), section 2. Unlike there, the fan starts outside
the ball that is already known, since noise would fill every cone with points of the same line.
"""

import functools
import math

import numpy as np

from pcloud.core.compile import helper, inline
from pcloud.core.fan import ConeFan, ConeGroup
from pcloud.search.ball import Ball, BallSearch, append_shortlists
from pcloud.search.fan_search import FanRule, beyond, new_fan_rule
from pcloud.search.shortlist import clear, new_shortlists
from pcloud.search.walk import walk
from pcloud.surface.plane import Vector, dot

CONES = 24
PER_CONE = 4
_OFF_LINE = math.cos(math.radians(40)) ** 2


@functools.cache
def _turned_fan() -> ConeGroup:
    """A line along a cone's boundary is slow to search, so turn the boundaries off all axes and diagonals."""
    group = ConeFan(3, CONES)._groups[0]
    rotation = np.linalg.qr(np.sin(np.arange(1.0, 10.0) ** 2).reshape(3, 3))[0]
    return group._replace(planes=group.planes @ rotation)


def new_leap_rule(missing: int, max_radius: float) -> FanRule:
    return new_fan_rule(_turned_fan(), new_shortlists(CONES, PER_CONE, missing, max_distance=max_radius))


@helper
def leap(search: BallSearch, fan: FanRule, known: float) -> float:
    """Keep the ball up to ``known``, and let the fan stand for all beyond it.

    Returns the squared distance of the nearest point off the ball's line, or else of the farthest found.
    """
    ball = search.ball
    direction = _trim(ball, known)
    kept = ball.state.count
    clear(fan.lists)
    walk(beyond(fan, known), search.tree, search.probe, search.state.home)
    append_shortlists(search, fan.lists)
    ball.state.radius = np.inf
    nearest, farthest = np.inf, known
    for item in range(kept, ball.state.count):
        square = ball.squares[item]
        farthest = max(farthest, square)
        if (
            dot(direction, (ball.offsets[0, item], ball.offsets[1, item], ball.offsets[2, item])) ** 2
            < _OFF_LINE * square
        ):
            nearest = min(nearest, square)
    return min(nearest, farthest)


@inline
def _trim(ball: Ball, radius: float) -> Vector:
    """Drop the points beyond the radius, and give the direction of the farthest one left."""
    count, farthest, row, x, y, z = 0, 0.0, -1, 0.0, 0.0, 0.0
    for item in range(ball.state.count):
        square = ball.squares[item]
        if square > radius:
            continue
        if square > farthest or (square == farthest and ball.rows[item] < row):
            farthest, row = square, ball.rows[item]
            x, y, z = ball.offsets[0, item], ball.offsets[1, item], ball.offsets[2, item]
        for axis in range(3):
            ball.offsets[axis, count] = ball.offsets[axis, item]
        ball.rows[count] = ball.rows[item]
        count += 1
    ball.state.count = count
    scale = 1 / math.sqrt(farthest)
    return x * scale, y * scale, z * scale
