"""ConeFan: a partition of all directions into cones.

Every cone is an intersection of sides of planes through the origin. Neighbouring cones share the
very same plane, and a vector on a plane belongs to its front. So rounding can move a vector across
a boundary, but can never put it in two cones or in none.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from pcloud.base.arrays import Floats, Ints
from pcloud.base.checks import float_array, point_array, whole_number
from pcloud.base.errors import LimitError
from pcloud.compiling.compile import inline, kernel
from pcloud.compiling.lanes import WIDTH, Lanes, bits, lane, load, lowest_bit, splat, where

MAX_CONES = 65_536
#: Sets of cones are bits of one signed 64-bit word.
GROUP_SIZE = 56

#: A plane's normal, and whether the cone lies in front of it.
_Side = tuple[tuple[float, ...], bool]


class ConeGroup(NamedTuple):
    """Consecutive cones of a fan, in the form that kernels test."""

    planes: Floats  # (p, d) normals
    in_front: Ints  # (p,) the cones that a vector in front of the plane can be in
    behind: Ints  # (p,) the same for a vector behind it
    first: int
    size: int


class ConeFan:
    """At least ``count`` convex cones that partition the directions in ``dim`` dimensions.

    In the plane they are exactly ``count`` equal sectors (three at least), counter-clockwise from
    the x axis, each with its first ray. Above that they are the cells of a grid of equal angles on
    each face of a cube: in space 6, 12, 24, 36, 54 and so on. At most 65,536 cones are allowed.

    Attributes:
        axes: (len(fan), dim) unit vectors, one in the middle of each cone.

    Examples:
        >>> fan = ConeFan(2, 4)
        >>> fan.classify([[1, 0], [0, 1], [-1, -1], [0, 0]])
        array([ 0,  1,  2, -1])
        >>> len(ConeFan(3, 20)), round(math.degrees(ConeFan(3, 20).diameter))
        (24, 60)
    """

    def __init__(self, dim: int, count: int) -> None:
        dim, count = whole_number("dim", dim), whole_number("count", count)
        _check_size(max(count, 2 * dim))
        self._call = f"ConeFan({dim}, {count})"
        if dim == 1:
            if count > 2:
                raise LimitError(f"one dimension has only 2 directions, so count cannot be {count}")
            self._assemble(_orthants(1), 0.0)
        elif dim == 2:
            count = max(count, 3)
            self._assemble(_sectors(count), 2 * math.pi / count)
        else:
            slabs = next(slabs for slabs in cube_grids(dim) if 2 * dim * math.prod(slabs) >= count)
            _check_size(2 * dim * math.prod(slabs))
            self._assemble(_cube_cells(slabs), cube_cell_diameter(slabs))

    @classmethod
    def orthants(cls, dim: int) -> Self:
        """The quadrants, octants, ...: bit i of a cone's number is set where coordinate i is negative."""
        _check_size(2 ** min(whole_number("dim", dim), 64))
        fan = cls.__new__(cls)
        fan._call = f"ConeFan.orthants({dim})"
        fan._assemble(_orthants(dim), math.pi / 2 if dim > 1 else 0.0)
        return fan

    def _assemble(self, cones: Iterator[tuple[Floats, list[_Side]]], diameter: float) -> None:
        middles, self._sides = zip(*cones, strict=True)
        self.axes: Floats = np.array(middles) / np.linalg.norm(middles, axis=1, keepdims=True)
        self._diameter = diameter

    @property
    def dim(self) -> int:
        """The dimension of the space."""
        return int(self.axes.shape[1])

    @property
    def diameter(self) -> float:
        """The largest angle, in radians, between two directions of one cone with its boundary."""
        return self._diameter

    def __len__(self) -> int:
        return len(self.axes)

    def __repr__(self) -> str:
        return self._call

    def classify(self, vectors: ArrayLike) -> Ints:
        """Give the cone of each of (m, dim) vectors, or -1 for one that is zero or not finite."""
        rows = point_array("vectors", float_array("vectors", vectors), self.dim)
        usable = np.isfinite(rows).all(axis=1) & rows.any(axis=1)
        columns = np.zeros((self.dim, len(rows) + WIDTH))
        # Scaling by a power of two is exact, and keeps the products below in range.
        exponents = np.frexp(np.abs(rows[usable]).max(axis=1, keepdims=True))[1]
        columns[:, : len(rows)][:, usable] = np.ldexp(rows[usable], -exponents).T
        cones = np.empty(len(rows) + WIDTH, dtype=np.int64)
        for group in groups_of(self):
            _classify(group, columns, cones)
        return np.where(usable, cones[: len(rows)], -1)

    @cached_property
    def _groups(self) -> list[ConeGroup]:
        return [_group(self._sides[first : first + GROUP_SIZE], first) for first in range(0, len(self), GROUP_SIZE)]


def groups_of(fan: ConeFan) -> list[ConeGroup]:
    """The fan as kernels take it."""
    return fan._groups


def cones_for_diameter(dim: int, diameter: float, purpose: str) -> int:
    """The size of the first fan whose cones are this narrow. If it is past the limit, refuse the purpose."""
    if dim == 1:
        return 2
    if dim == 2:
        sizes = iter([(math.ceil(2 * math.pi / max(diameter, 1e-9)), 0.0)])
    else:
        # No cell is narrower than a slab, which is quicker to work out.
        grids = ((2 * dim * math.prod(slabs), slabs, math.pi / 2 / slabs[-1]) for slabs in cube_grids(dim))
        sizes = ((size, least if least > diameter else cube_cell_diameter(slabs)) for size, slabs, least in grids)
    count = next(size for size, widest in sizes if widest <= diameter or size > MAX_CONES)
    if count > MAX_CONES:
        raise LimitError(f"{purpose} would need more cones than the limit of {MAX_CONES:,}")
    return count


def _check_size(count: int) -> None:
    if count > MAX_CONES:
        raise LimitError(f"this fan would have {count:,} cones or more, past the limit of {MAX_CONES:,}")


def _orthants(dim: int) -> Iterator[tuple[Floats, list[_Side]]]:
    planes = [tuple(row) for row in np.eye(dim)]
    for number in range(2**dim):
        positive = [not number >> axis & 1 for axis in range(dim)]
        yield np.where(positive, 1.0, -1.0), list(zip(planes, positive, strict=True))


def _sectors(count: int) -> Iterator[tuple[Floats, list[_Side]]]:
    def plane(number: int) -> tuple[float, ...]:
        angle = 2 * math.pi * (number % count) / count
        normal = -math.sin(angle), math.cos(angle)
        # Grid axes and diagonals lie exactly on these boundaries, so they must be exact.
        return tuple(float(round(value)) for value in normal) if 8 * number % count == 0 else normal

    for number in range(count):
        middle = 2 * math.pi * (number + 0.5) / count
        yield np.array([math.cos(middle), math.sin(middle)]), [(plane(number), True), (plane(number + 1), False)]


def cube_grids(dim: int) -> Iterator[tuple[int, ...]]:
    """Ever finer grids on a cube's face, each as the number of slabs along every axis of the face."""
    slabs = [1] * (dim - 1)
    for axis in itertools.cycle(range(dim - 1)):
        yield tuple(slabs)
        slabs[axis] += 1


def _slopes(slabs: int) -> list[float]:
    """Where equal angles cut the edge from -1 to 1."""
    return [-1.0, *(math.tan(math.pi / 4 * (2 * cut - slabs) / slabs) for cut in range(1, slabs)), 1.0]


def _cube_cells(slabs: tuple[int, ...]) -> Iterator[tuple[Floats, list[_Side]]]:
    dim = len(slabs) + 1

    def side(face: int, outward: float, axis: int, slope: float, above: bool) -> _Side:
        normal = [0.0] * dim
        normal[axis], normal[face] = 1.0, -slope * outward
        # Two faces must name the plane between them alike: its first non-zero entry is positive.
        sign = math.copysign(1.0, next(value for value in normal if value))
        return tuple(sign * value + 0.0 for value in normal), above == (sign > 0)

    slopes = [_slopes(count) for count in slabs]
    for face, outward, cell in itertools.product(range(dim), (1.0, -1.0), np.ndindex(*slabs)):
        middle, sides = np.full(dim, outward), []
        for step, slab in enumerate(cell):
            axis, (low, high) = (face + 1 + step) % dim, slopes[step][slab : slab + 2]
            middle[axis] = math.tan((math.atan(low) + math.atan(high)) / 2)
            sides += [side(face, outward, axis, low, True), side(face, outward, axis, high, False)]
        yield middle, sides


def cube_cell_diameter(slabs: tuple[int, ...]) -> float:
    """The widest angle between two corners u and w of one cell, built up axis by axis."""
    products = np.ones((1, 3))  # u.w, u.u and w.w
    for count in slabs:
        edges = [ends for ends in itertools.pairwise(_slopes(count)) if ends[1] > 0]  # The rest mirror these.
        terms = [(u * w, u * u, w * w) for ends in edges for u in ends for w in ends]
        products = np.unique((products[:, None] + terms).reshape(-1, 3), axis=0)
    return math.acos((products[:, 0] / np.sqrt(products[:, 1] * products[:, 2])).min())


def _group(cones: tuple[list[_Side], ...], first: int) -> ConeGroup:
    every = (1 << len(cones)) - 1
    possible: dict[tuple[float, ...], list[int]] = {}
    for number, sides in enumerate(cones):
        for plane, in_front in sides:
            possible.setdefault(plane, [every, every])[in_front] &= ~(1 << number)
    front, behind = np.array(list(possible.values()), dtype=np.int64).T.copy()
    return ConeGroup(np.array(list(possible)), front, behind, first, len(cones))


@inline
def cones_beside(group: ConeGroup, plane: int, height: Lanes) -> Lanes:
    """The cones that remain possible for vectors at these heights above one plane."""
    return where(height >= 0.0, group.in_front[plane], group.behind[plane])


@kernel
def _classify(group: ConeGroup, columns: Floats, cones: Ints) -> None:
    for start in range(0, len(cones) - WIDTH, WIDTH):
        inside = splat(-1)
        for plane in range(len(group.planes)):
            height = splat(0.0)
            for axis in range(len(columns)):
                height += load(columns, (axis, start)) * group.planes[plane, axis]
            inside &= cones_beside(group, plane, height)
        found = bits(inside != 0)
        while found:
            number = lowest_bit(found)
            found &= found - 1
            cones[start + number] = group.first + lowest_bit(lane(inside, number))
