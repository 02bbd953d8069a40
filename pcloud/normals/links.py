"""How the points hang together as a surface: links along it, and across its thin parts."""

import math
from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Singles
from pcloud.compiling.compile import helper, inline
from pcloud.compiling.lanes import WIDTH, bits, lane, load, lowest_bit, multiply_add, splat, where
from pcloud.normals.ladder import Estimate
from pcloud.normals.plane import dot, offset_of, offsets_along, tangents
from pcloud.search.ball import Ball
from pcloud.search.kdtree import Positions

_AROUND = 3
LINKS = _AROUND + 1
#: Spots just inside the fit's radius, doubled. They lie all around, and none is on a grid's axis.
_TURNS = 0.3 + np.pi / 4 * np.resize([0, 3, 5], WIDTH)
_SPOTS = -1.9 * np.array([np.cos(_TURNS), np.sin(_TURNS)])
#: The far side lies within 30 degrees of the normal, and farther off than this many variances of the noise.
_STRAIGHT_ACROSS, _BEYOND_NOISE = 0.75, 40


class Links(NamedTuple):
    """By position in the tree. It is empty unless asked for."""

    ends: Positions  # (size, 4) three points around each on its plane, and the nearest straight across; or -1
    areas: Singles  # (size,) roughly the surface that each point stands for, in squares of its radius


def blank_links(size: int) -> Links:
    return Links(np.full((size, LINKS), -1, np.int32), np.zeros(size, np.float32))


@helper
def link(ball: Ball, fit: Estimate, links: Links, slot: int) -> None:
    """The links are as long as the fit's radius, so they cross scan lines and are long beside the noise."""
    east, north = tangents(fit.normal)
    pull_east = load(_SPOTS, (0, 0)) * math.sqrt(fit.floor + fit.scale)
    pull_north = load(_SPOTS, (1, 0)) * math.sqrt(fit.floor + fit.scale)
    best, found = splat(np.inf), splat(-1)
    for item in range(np.uint64(ball.state.count)):
        square, offset = ball.squares[item], offset_of(ball, item)
        miss = square if (square > 0) & (square < 0.999 * fit.known) else np.inf
        misses = multiply_add(pull_east, dot(offset, east), multiply_add(pull_north, dot(offset, north), miss))
        best, found = where(misses < best, misses, best), where(misses < best, ball.positions[item], found)
    for number in range(_AROUND):
        links.ends[slot, number] = lane(found, number)
    links.ends[slot, _AROUND] = _far_side(ball, fit)
    links.areas[slot] = 1 / fit.refit.support


@inline
def _far_side(ball: Ball, fit: Estimate) -> int:
    """The nearest point in a cone about the normal that noise cannot explain. Or -1."""
    found, least, noise = -1, 0.999 * fit.known, _BEYOND_NOISE * fit.refit.thickness
    for start in range(0, ball.state.count, WIDTH):
        squares, heights = load(ball.squares, start), offsets_along(ball, start, fit.normal)
        across = bits(
            (heights * heights > _STRAIGHT_ACROSS * squares) & (heights * heights > noise) & (squares < least)
        )
        while across:
            item, across = start + lowest_bit(across), across & (across - 1)
            if ball.squares[item] < least:
                found, least = ball.positions[item], ball.squares[item]
    return found
