"""The second pass: the planes of eight points around each one vote on its normal.

A plane counts by how sure it is, and only if it passes close to the point. Beside a crease, that
hands the point to the clean plane on its own side; on a noisy surface, it averages.
"""

import math
from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Floats
from pcloud.compiling.compile import inline, kernel
from pcloud.compiling.lanes import WIDTH, bits, lane, load, lowest_bit, multiply_add, splat, where
from pcloud.normals.plane import Estimate, dot, offsets_along, tangents, unit, upward
from pcloud.search.ball import Ball
from pcloud.search.kdtree import KdTree, Positions

LINKS = WIDTH
#: The columns of a table of planes, after the three of the normal. It ends where the rest are not needed.
VARIANCE, HEIGHT, TOLERANCE, REACH = range(3, 7)
#: A fit whose tilt has less variance than this needs no second opinion.
SURE = 4.5e-4

_OWN_WEIGHT = 9.0
#: Spots at the fit's radius, doubled. The first three lie all around, and none is on a grid's axis.
_TURNS = 0.3 + np.pi / 4 * np.array([0, 3, 5, 1, 2, 4, 6, 7])
_SPOTS = -1.9 * np.array([np.cos(_TURNS), np.sin(_TURNS)])


class Ballots(NamedTuple):
    """For some places: their own planes, and the positions of the points that vote, or -1."""

    places: Floats
    planes: Floats
    links: Positions


@inline
def record_plane(fit: Estimate, plane: Floats) -> None:
    normal = upward(fit.normal)
    plane[0], plane[1], plane[2] = normal
    plane[VARIANCE] = fit.variance
    if len(plane) > TOLERANCE:
        plane[HEIGHT], plane[TOLERANCE] = dot(fit.centre, normal), 8 * max(fit.thickness, 0.0) + 1e-6 * fit.radius
    if len(plane) > REACH:
        plane[REACH] = math.sqrt(fit.reach)


@inline
def link(ball: Ball, fit: Estimate, links: Positions) -> None:
    """Link to the points nearest to eight spots around this one on its plane.

    The spots are at the fit's own scale, so the links cross scan lines and are long beside the noise.
    """
    east, north = tangents(fit.normal)
    pull_east = load(_SPOTS, (0, 0)) * math.sqrt(fit.radius)
    pull_north = load(_SPOTS, (1, 0)) * math.sqrt(fit.radius)
    best, found = splat(np.inf), splat(-1)
    for item in range(np.uint64(ball.state.count)):
        square = ball.squares[item]
        offset = (ball.offsets[0, item], ball.offsets[1, item], ball.offsets[2, item])
        miss = square if (square > 0) & (square < 0.999 * fit.reach) else np.inf
        misses = multiply_add(pull_east, dot(offset, east), multiply_add(pull_north, dot(offset, north), miss))
        best, found = where(misses < best, misses, best), where(misses < best, ball.positions[item], found)
    for number in range(LINKS):
        links[number] = lane(found, number)


@inline
def link_across(ball: Ball, fit: Estimate) -> int:
    """The nearest point in a cone about the normal that noise cannot explain: the far side of a thin part. Or -1."""
    found, least = -1, 0.999 * fit.reach
    for start in range(0, ball.state.count, WIDTH):
        squares, heights = load(ball.squares, start), offsets_along(ball, start, fit.normal)
        across = bits((heights * heights > 0.75 * squares) & (heights * heights > 40 * fit.noise) & (squares < least))
        while across:
            item, across = start + lowest_bit(across), across & (across - 1)
            if ball.squares[item] < least:
                found, least = ball.positions[item], ball.squares[item]
    return found


@kernel
def vote(tree: KdTree, planes: Floats, ballots: Ballots, max_radius: float, verdicts: Floats) -> None:
    """Write each place's normal and its variance. ``planes`` are those of the tree's points."""
    for item in range(len(verdicts)):
        own = ballots.planes[item]
        normal, variance = (own[0], own[1], own[2]), own[VARIANCE]
        if variance > SURE:
            total = _OWN_WEIGHT * _say(own, own[HEIGHT])
            x, y, z, disagreement = total * normal[0], total * normal[1], total * normal[2], 0.0
            for there in ballots.links[item, :LINKS]:
                plane, place = planes[there], ballots.places[item]
                step = (
                    tree.coords[0, there] - place[0],
                    tree.coords[1, there] - place[1],
                    tree.coords[2, there] - place[2],
                )
                in_reach = len(plane) <= REACH or math.sqrt(dot(step, step)) + plane[REACH] <= max_radius
                if there >= 0 and in_reach and plane[VARIANCE] > 0:
                    other = plane[0], plane[1], plane[2]
                    weight = math.copysign(_say(plane, plane[HEIGHT] + dot(step, other)), dot(normal, other))
                    x, y, z = x + weight * other[0], y + weight * other[1], z + weight * other[2]
                    disagreement += (1 - dot(normal, other) ** 2) / LINKS
            normal, variance = upward(unit((x, y, z))), variance + 0.25 * disagreement
        verdicts[item, 0], verdicts[item, 1], verdicts[item, 2] = normal
        verdicts[item, 3] = variance


@inline
def _say(plane: Floats, height: float) -> float:
    return 1 / (plane[VARIANCE] * (1 + height * height / plane[TOLERANCE]) ** 4)
