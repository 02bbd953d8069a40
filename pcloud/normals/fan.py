"""Each point's neighbours in a fixed fan of cones, at its own scale.

The fan has eight wedges that meet along the normal. Each gives three conic nearest neighbours: the nearest point
in it, and the nearest beyond two radii. They are taken from the ball that the plane was fitted to.

The fan is that of Funke et al. (2006), section 2, turned to the normal and cut into rings.
"""

import math
from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Ints
from pcloud.compiling.compile import helper, inline
from pcloud.compiling.lanes import WIDTH, bits, highest_bit, load, splat, store
from pcloud.core.vectors import Vector, dot
from pcloud.normals.plane import OFF_CENTRE, offset_of
from pcloud.normals.scale_selection import Estimate
from pcloud.search.ball import Ball
from pcloud.search.kdtree import Positions

CONES = 8
#: A point's row of neighbours holds the outer ring, then the inner and the middle one.
NEIGHBOURS = 3 * CONES

#: A cone is cut into this many shells within the fit's radius, and one beyond it.
_SHELLS = 12
#: The shell from which each ring takes its points.
_RING_STARTS = (9, 0, 5)
#: No boundary follows an axis or a diagonal of a grid, so that grids give no ties.
_COSINE, _SINE = math.cos(0.3), math.sin(0.3)
#: A key orders the points of a cell by distance, and carries the cell and the point in its lowest bits.
_ITEM_BITS, _CELL_BITS = 13, 7
_CONE_CELLS = 2 * WIDTH
_UNUSED_CELL = _CONE_CELLS - 1
_NO_KEY = np.iinfo(np.int64).max


class FanScratch(NamedTuple):
    keys: Ints  # one for each point of the ball
    nearest: Ints  # the least key in each shell of each cone


def new_fan_scratch(ball: Ball) -> FanScratch:
    assert len(ball.squares) <= 1 << _ITEM_BITS
    return FanScratch(np.empty(len(ball.squares), np.int64), np.empty(CONES * _CONE_CELLS, np.int64))


@inline
def cone_of(offset: Vector, normal: Vector) -> int:
    """For an upward normal. The axes are its ``tangents``, turned, and stretched so as to spare a division."""
    (x, y, z), stretch = offset, 1 + normal[2]
    lean = normal[0] * x + normal[1] * y + stretch * z
    x, y = stretch * x - lean * normal[0], stretch * y - lean * normal[1]
    east, north = _COSINE * x + _SINE * y, _COSINE * y - _SINE * x
    return 4 * (east < 0) + 2 * (north < 0) + (abs(east) < abs(north))


@helper
def take_fan(ball: Ball, fit: Estimate, normal: Vector, scratch: FanScratch, neighbours: Positions) -> None:
    """Write the neighbours' positions, all different; -1 where a cone has no more points."""
    _sort_into_cells(ball, fit, normal, scratch)
    for cone in range(CONES):
        first = cone * _CONE_CELLS
        shells = bits(load(scratch.nearest, first) != _NO_KEY)
        shells |= bits(load(scratch.nearest, first + WIDTH) != _NO_KEY) << WIDTH
        shells &= ~(1 << _UNUSED_CELL)
        for ring, start in enumerate(_RING_STARTS):
            beyond = shells >> start << start
            shell = highest_bit(beyond & -beyond if beyond else shells | 1)  # With none that far out, the farthest.
            item = scratch.nearest[first + shell] & ((1 << _ITEM_BITS) - 1) if shells else 0
            neighbours[ring * CONES + cone] = ball.positions[item] if shells else -1
            shells &= ~(1 << shell)


@inline
def _sort_into_cells(ball: Ball, fit: Estimate, normal: Vector, scratch: FanScratch) -> None:
    keys, nearest, count = scratch.keys, scratch.nearest, np.uint64(ball.state.count)
    per_square, radius, known = _SHELLS**2 / fit.scale, math.sqrt(fit.scale), 0.999 * fit.known
    for cell in range(0, len(nearest), WIDTH):
        store(nearest, cell, splat(_NO_KEY))
    for item in range(count):
        offset, square = offset_of(ball, item), ball.squares[item]
        shell = int(min(math.sqrt((square - fit.floor) * per_square + 1e-3), _SHELLS))
        cell = cone_of(offset, normal) * _CONE_CELLS + (shell if (square > 0) & (square < known) else _UNUSED_CELL)
        rank = np.float64(square + radius * (radius + dot(offset, OFF_CENTRE))).view(np.int64)
        keys[item] = (rank >> (_ITEM_BITS + _CELL_BITS) << _CELL_BITS | cell) << _ITEM_BITS | np.int64(item)
    for item in range(count):
        slot = np.uint64(keys[item] >> _ITEM_BITS & ((1 << _CELL_BITS) - 1))
        nearest[slot] = min(nearest[slot], keys[item])
