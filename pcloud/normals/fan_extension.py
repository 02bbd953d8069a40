"""Extending a neighbourhood to the next scan line: the nearest points in each cone of a fixed fan.

After Funke, Malamatos, Matijevic and Wolpert (2006), section 2. Unlike there, the fan starts outside
the ball that is already known, since noise would fill every cone with points of the same line. And it is turned
with that line, which would be slow to rule out if it ran along the boundary of an empty cone.
"""

import math

import numpy as np

from pcloud.base.arrays import Floats
from pcloud.compiling.compile import helper, inline
from pcloud.core.fan import ConeFan, groups_of
from pcloud.core.vectors import Vector, dot, row_of, scaled, unit
from pcloud.normals.plane import OFF_CENTRE, from_frame, offset_of, upward
from pcloud.search.ball import Ball, BallSearch, append_shortlists
from pcloud.search.fan_search import FanRule, beyond, new_fan_rule
from pcloud.search.kdtree import farthest_corner
from pcloud.search.shortlist import clear_within, new_shortlists
from pcloud.search.walk import UNLIMITED, walk

_CONES, _PER_CONE = 24, 4
EXTENSION_POINTS = _CONES * _PER_CONE
_FIRST_REACH, _MARGIN, _HEADROOM = 25.0, 4.0, 1.2  # Factors on squared distances.
_OFF_LINE = math.cos(math.radians(40)) ** 2


_FAN = groups_of(ConeFan(3, _CONES))[0]
#: The fan's planes in a frame whose last axis runs well inside a cone, and in no plane of the fan.
_PLANES = _FAN.planes @ np.linalg.qr([[1, 0.3, 0], [0.5, 1, 0], [0.33, 0, 1]])[0][:, ::-1]


def new_extension_rule(missing: int, max_radius: float) -> FanRule:
    lists = new_shortlists(_CONES, _PER_CONE, missing, max_distance=max_radius)
    return new_fan_rule(_FAN._replace(planes=np.empty_like(_PLANES)), lists)


@inline
def utmost_reach(search: BallSearch) -> float:
    """Under a limit it does not depend on the cloud's box, so that a tile gives the same as the whole."""
    limit = search.nearest.limit
    return farthest_corner(search.tree, search.probe.apex) if limit == UNLIMITED else limit


@helper
def extend_by_fan(search: BallSearch, fan: FanRule, known: float) -> tuple[float, float]:
    """Keep the ball up to ``known``, and let the fan stand for all beyond it.

    Empty cones are slow to search, so the fan reaches only somewhat past the nearest point off the ball's
    line. Returns the squared distances of that point, or else of the farthest found, and of that reach.
    """
    ball, lists, reach = search.ball, fan.lists, _FIRST_REACH * known
    direction = _trim(ball, known)
    _turn_planes(upward(direction), fan.group.planes)
    kept, everything, walked = ball.state.count, utmost_reach(search), -1.0
    while True:
        ball.state.count, nearest, farthest = kept, np.inf, known
        if reach > walked:  # One walk as far as the last extension went holds the answers for all shorter reaches.
            walked = max(reach, _HEADROOM * search.state.last_extension)
            clear_within(lists, min(walked, lists.limit))
            walk(beyond(fan, known), search.tree, search.probe, search.state.home)
        append_shortlists(search, lists, reach)
        for item in range(kept, ball.state.count):
            square = ball.squares[item]
            offset = offset_of(ball, item)
            farthest = max(farthest, square)
            if dot(direction, offset) ** 2 < _OFF_LINE * square:
                nearest = min(nearest, square)
        if _MARGIN * nearest <= reach or reach >= everything:
            ball.state.radius, search.state.last_extension = np.inf, reach
            return min(nearest, farthest), reach
        reach = 1.5 * _MARGIN * nearest if nearest < np.inf else _FIRST_REACH * reach


@inline
def _turn_planes(direction: Vector, planes: Floats) -> None:
    for number in range(len(planes)):
        plane = from_frame(row_of(_PLANES, number), direction)
        planes[number, 0], planes[number, 1], planes[number, 2] = plane


@inline
def _trim(ball: Ball, radius: float) -> Vector:
    """Drop the points beyond the radius, and give the direction of the farthest one left."""
    count, farthest, direction, centre = 0, -np.inf, (0.0, 0.0, 0.0), scaled(OFF_CENTRE, math.sqrt(radius))
    for item in range(ball.state.count):
        square, offset = ball.squares[item], offset_of(ball, item)
        if square > radius:
            continue
        if square > 0 and square + dot(offset, centre) > farthest:
            farthest, direction = square + dot(offset, centre), offset
        for axis in range(3):
            ball.offsets[axis, count] = ball.offsets[axis, item]
        ball.positions[count], ball.squares[count] = ball.positions[item], square
        count += 1
    ball.state.count = count
    return unit(direction)
