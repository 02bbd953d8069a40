"""Triangles in frames of their own, where the closest point is a problem in the plane.

A triangle lies from the origin along x by its longest side, with its third corner above that side. No step divides
by its area, so slivers and triangles without area are as exact as any others.
"""

import math
from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Floats, Ints
from pcloud.compiling.compile import inline, kernel
from pcloud.compiling.lanes import WIDTH, Lanes, load, maximum, minimum, multiply_add, where
from pcloud.core.vectors import Vector, cross, difference, dot, row_of, scaled, unit

#: A frame's fields: the origin, three axes, and the shape, with one over the squared length of each shorter side.
ORIGIN, X_AXIS, Y_AXIS, NORMAL = 0, 3, 6, 9
LENGTH, TIP_X, TIP_Y, PER_LEFT_SQUARE, PER_RIGHT_SQUARE = 12, 13, 14, 15, 16
FIELDS = 17
_TINY = 1e-300


class Foot(NamedTuple):
    """The point of a triangle that is closest to a place, in the triangle's frame."""

    x: float
    y: float
    margin: float  # from the triangle's outline; 0 on it


def frames_of(points: Floats, faces: Ints) -> Floats:
    """(m, FIELDS) for faces whose corners are finite."""
    frames = np.empty((len(faces), FIELDS))
    _fill_frames(points, faces, frames)
    return frames


@kernel
def _fill_frames(points: Floats, faces: Ints, frames: Floats) -> None:
    for face in range(len(faces)):
        a, b, c = row_of(points, faces[face, 0]), row_of(points, faces[face, 1]), row_of(points, faces[face, 2])
        longest = max(_square(a, b), _square(b, c), _square(c, a))
        for _ in range(2):
            if _square(a, b) < longest:
                a, b, c = b, c, a
        along, tip = unit(difference(b, a)) if longest > _TINY else (1.0, 0.0, 0.0), difference(c, a)
        length = math.sqrt(longest)
        across = _at_right_angles(along, tip)
        x, y = min(max(dot(tip, along), 0.0), length), max(dot(tip, across), 0.0)
        frame, normal = frames[face], cross(along, across)
        for axis in range(3):
            frame[ORIGIN + axis], frame[X_AXIS + axis] = a[axis], along[axis]
            frame[Y_AXIS + axis], frame[NORMAL + axis] = across[axis], normal[axis]
        frame[LENGTH], frame[TIP_X], frame[TIP_Y] = length, x, y
        frame[PER_LEFT_SQUARE] = 1 / (x * x + y * y + _TINY)
        frame[PER_RIGHT_SQUARE] = 1 / ((length - x) ** 2 + y * y + _TINY)


@inline
def _square(first: Vector, second: Vector) -> float:
    return dot(difference(first, second), difference(first, second))


@inline
def _at_right_angles(along: Vector, toward: Vector) -> Vector:
    """Of a sliver, the first subtraction leaves mostly rounding, so it is done twice. A line takes any direction."""
    rest = difference(toward, scaled(along, dot(toward, along)))
    if dot(rest, rest) > _TINY:
        rest = unit(rest)
        rest = difference(rest, scaled(along, dot(rest, along)))
    if dot(rest, rest) < 0.25:
        rest = cross(along, (1.0, 0.0, 0.0) if abs(along[0]) < 0.5 else (0.0, 1.0, 0.0))
    return unit(rest)


@inline
def _component(block: Floats, field: int, x: Lanes, y: Lanes, z: Lanes) -> Lanes:
    across = multiply_add(y, load(block, (field + 1, 0)), x * load(block, (field, 0)))
    return multiply_add(z, load(block, (field + 2, 0)), across)


@inline
def _from_side(x: Lanes, y: Lanes, run: Lanes, rise: Lanes, per_square: Lanes) -> Lanes:
    share = minimum(maximum(multiply_add(x, run, y * rise) * per_square, 0.0), 1.0)
    x, y = x - share * run, y - share * rise
    return multiply_add(x, x, y * y)


@inline
def squared_distances(block: Floats, apex: Floats) -> Lanes:
    """To the triangles of a (FIELDS, WIDTH) block."""
    offsets = apex[0] - load(block, (0, 0)), apex[1] - load(block, (1, 0)), apex[2] - load(block, (2, 0))
    x, y = _component(block, X_AXIS, *offsets), _component(block, Y_AXIS, *offsets)
    z, length = _component(block, NORMAL, *offsets), load(block, (LENGTH, 0))
    tip_x, tip_y = load(block, (TIP_X, 0)), load(block, (TIP_Y, 0))
    back, tip_back = length - x, length - tip_x
    beyond = maximum(maximum(-x, -back), 0.0)
    left = _from_side(x, y, tip_x, tip_y, load(block, (PER_LEFT_SQUARE, 0)))
    right = _from_side(back, y, tip_back, tip_y, load(block, (PER_RIGHT_SQUARE, 0)))
    outline = minimum(minimum(left, right), multiply_add(beyond, beyond, y * y))
    is_inside = (y > 0.0) & (x * tip_y > y * tip_x) & (back * tip_y > y * tip_back)
    return multiply_add(z, z, where(is_inside, 0.0, outline))


def in_blocks(frames: Floats, slots: Ints) -> Floats:
    """(leaves, FIELDS, WIDTH) from the frames that (leaves, WIDTH) slots name. A leaf then lies together in memory."""
    blocks = np.empty((len(slots), FIELDS, WIDTH))
    _gather(frames, slots, blocks)
    return blocks


@kernel
def _gather(frames: Floats, slots: Ints, blocks: Floats) -> None:
    for leaf in range(len(slots)):
        for lane in range(WIDTH):
            for field in range(FIELDS):
                blocks[leaf, field, lane] = frames[slots[leaf, lane], field]


@inline
def vector_of(block: Floats, field: int, lane: int) -> Vector:
    return block[field, lane], block[field + 1, lane], block[field + 2, lane]


@inline
def foot_on(block: Floats, lane: int, offset: Vector) -> Foot:
    """``offset`` leads from the triangle's origin to the place."""
    x, y = dot(offset, vector_of(block, X_AXIS, lane)), dot(offset, vector_of(block, Y_AXIS, lane))
    length, tip_x, tip_y = block[LENGTH, lane], block[TIP_X, lane], block[TIP_Y, lane]
    back, tip_back = length - x, length - tip_x
    per_left, per_right = block[PER_LEFT_SQUARE, lane], block[PER_RIGHT_SQUARE, lane]
    from_left, from_right = x * tip_y - y * tip_x, back * tip_y - y * tip_back
    if y > 0 and from_left > 0 and from_right > 0:
        return Foot(x, y, min(y, from_left * math.sqrt(per_left), from_right * math.sqrt(per_right)))
    left = min(max((x * tip_x + y * tip_y) * per_left, 0.0), 1.0)
    right = min(max((back * tip_back + y * tip_y) * per_right, 0.0), 1.0)
    best = Foot(min(max(x, 0.0), length), 0.0, 0.0)
    for other in Foot(left * tip_x, left * tip_y, 0.0), Foot(length - right * tip_back, right * tip_y, 0.0):
        # The difference of the two squared distances, in a form that does not cancel.
        if (other.x - best.x) * (other.x + best.x - 2 * x) + (other.y - best.y) * (other.y + best.y - 2 * y) < 0:
            best = other
    return best


@inline
def step_to(block: Floats, lane: int, x: float, y: float) -> Vector:
    """From the triangle's origin to a point of its plane."""
    return difference(scaled(vector_of(block, X_AXIS, lane), x), scaled(vector_of(block, Y_AXIS, lane), -y))
