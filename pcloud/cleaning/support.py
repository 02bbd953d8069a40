"""Whether a surface or a curve of other points passes through a point."""

import math

import numpy as np

from pcloud.base.arrays import Bools, Floats, Ints
from pcloud.compiling.compile import inline, kernel
from pcloud.compiling.lanes import WIDTH, bits, count_bits, load
from pcloud.compiling.threads import run_blocks
from pcloud.core.vectors import Vector, column_of, cross, difference, dot, row_of, scaled, unit
from pcloud.normals.plane import decompose
from pcloud.search.batches import BLOCK

#: A plane is looked for among this many neighbours, and a curve among this many.
PLANE_NEIGHBOURS, CURVE_NEIGHBOURS = 2 * WIDTH, 6
#: A neighbour can vouch for a point within this many of its own spacings. Without that limit, any plane through
#: a far stray and a dense patch would hold the whole patch.
_REACH = 3.0
#: The trial planes pass through the point and two of this many nearest neighbours.
_SPANNING = 6
#: A plane has to hold this many neighbours, within this share of their spacing. Chance does so for few strays.
_IN_PLANE, _PLANE_TOLERANCE = 11, 0.15
#: Or all of them form a patch whose variances across and along are in these ratios...
_THIN, _WIDE = 0.22, 0.1
#: ...and the point is off its plane by this share of its own spacing, which is at most so many times theirs.
_MOST_OFFSET, _FARTHEST = 0.4, 4.5
#: A line has to hold this many, within this share of the distance to the farthest of them.
_IN_LINE, _LINE_TOLERANCE = 4, 0.1
#: They must be spread along it, with no gap of more than this share of their span, unlike a point beside a clump.
_WIDEST_GAP = 0.75


def on_surface(coords: Floats, spacings: Floats, chosen: Ints, neighbours: Ints, workers: int) -> Bools:
    """For the chosen columns of (3, n) coordinates, given the columns of their neighbours, nearest first."""
    found = np.empty(len(chosen), dtype=bool)

    def work(start: int, stop: int) -> None:
        scratch = np.empty((4, PLANE_NEIGHBOURS))
        _find_planes(coords, spacings, chosen[start:stop], neighbours[start:stop], scratch, found[start:stop])

    run_blocks(work, len(chosen), BLOCK, workers)
    return found


def on_curve(points: Floats, neighbours: Ints) -> Bools:
    """For (n, 3) points, given the rows of their neighbours, nearest first."""
    found = np.empty(len(points), dtype=bool)
    _find_lines(points, neighbours, np.empty(CURVE_NEIGHBOURS + 1), found)
    return found


@kernel
def _find_planes(coords: Floats, spacings: Floats, chosen: Ints, neighbours: Ints, near: Floats, found: Bools) -> None:
    """``near`` holds the neighbours' offsets, and how far each may lie off a plane."""
    for item, own in enumerate(chosen):
        alike = 0
        for slot in range(PLANE_NEIGHBOURS):
            other = neighbours[item, slot]
            offset = difference(column_of(coords, other), column_of(coords, own))
            near[0, slot], near[1, slot], near[2, slot] = offset
            alike += spacings[own] <= _FARTHEST * spacings[other]
            vouches = dot(offset, offset) <= (_REACH * spacings[other]) ** 2
            near[3, slot] = _PLANE_TOLERANCE * min(spacings[other], spacings[own]) if vouches else -1.0
        most = 0
        for first in range(_SPANNING):
            for second in range(first):
                most = max(most, _count_in_plane(near, column_of(near, first), column_of(near, second)))
        found[item] = most >= _IN_PLANE or (alike >= _IN_PLANE and _continues_patch(near, spacings[own]))


@inline
def _continues_patch(near: Floats, spacing: float) -> bool:
    """Whether all the neighbours form a flat patch, in whose plane the point lies. It may bend, or be much denser."""
    centre = diagonal = mixed = (0.0, 0.0, 0.0)
    for slot in range(PLANE_NEIGHBOURS):
        centre = difference(centre, scaled(column_of(near, slot), -1 / PLANE_NEIGHBOURS))
    for slot in range(PLANE_NEIGHBOURS):
        x, y, z = difference(column_of(near, slot), centre)
        diagonal = diagonal[0] + x * x, diagonal[1] + y * y, diagonal[2] + z * z
        mixed = mixed[0] + x * y, mixed[1] + x * z, mixed[2] + y * z
    normal, (thickness, width, length) = decompose(diagonal, mixed)
    return thickness < _THIN * width and width > _WIDE * length and abs(dot(centre, normal)) < _MOST_OFFSET * spacing


@inline
def _count_in_plane(near: Floats, first: Vector, second: Vector) -> int:
    normal, count = cross(first, second), 0
    if not dot(normal, normal) > 1e-18 * dot(first, first) * dot(second, second):  # On one line, any plane will do.
        normal = cross(first, (0.48, 0.6, 0.64))
    x, y, z = unit(normal)
    for start in range(0, PLANE_NEIGHBOURS, WIDTH):
        heights = load(near, (0, start)) * x + load(near, (1, start)) * y + load(near, (2, start)) * z
        count += count_bits(bits(abs(heights) <= load(near, (3, start))))
    return count


@kernel
def _find_lines(points: Floats, neighbours: Ints, stations: Floats, found: Bools) -> None:
    for own in range(len(points)):
        found[own] = False
        for farthest in range(_IN_LINE - 1, CURVE_NEIGHBOURS):
            found[own] |= _is_line(points, own, neighbours[own, : farthest + 1], stations)


@inline
def _is_line(points: Floats, own: int, others: Ints, stations: Floats) -> bool:
    """Of the line to the last of the others."""
    step = difference(row_of(points, others[-1]), row_of(points, own))
    square, count = dot(step, step), 1
    direction, stations[0] = unit(step), 0.0
    for other in others:
        offset = difference(row_of(points, other), row_of(points, own))
        along = dot(offset, direction)
        if dot(offset, offset) - along * along <= _LINE_TOLERANCE**2 * square:
            stations[count], count = along, count + 1
    low = high = widest = 0.0
    for station in stations[:count]:
        following = math.inf
        for other_station in stations[:count]:
            following = min(following, other_station) if other_station > station else following
        low, high = min(low, station), max(high, station)
        widest = max(widest, following - station) if following < math.inf else widest
    return count > _IN_LINE and widest <= _WIDEST_GAP * (high - low)
