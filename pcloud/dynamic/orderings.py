"""Locality-sensitive orderings (Chan, Har-Peled and Jones, 2019, section 2).

An ordering is a shift of the cube, a quadtree that splits each cell into a grid, and a Walecki path
through that grid, along which a depth-first walk visits the cells. No tree is ever built: the highest
bit in which two points differ gives the cell that parts them.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pcloud.base.arrays import CloudLike, Floats, Ints
from pcloud.base.checks import box_corners, real_number, whole_number
from pcloud.base.errors import ArgumentError, LimitError
from pcloud.compiling.compile import inline, kernel
from pcloud.compiling.lanes import highest_bit
from pcloud.core.cloud import points_of

_BITS, _MOST_CELL_BITS = 60, 48


class Family(NamedTuple):
    shifts: int
    digit_bits: int  # of a cell's number along one axis; also the number of quadtrees
    paths: int


class Ordering(NamedTuple):
    shift: int
    phase: int  # the quadtree's digits end at the bits that equal this, modulo digit_bits
    digit_bits: int
    path: int
    cells: int


class LocalityOrderings:
    """A family of orderings of a cube. For any two points p and q, one of them puts between p and q
    only points that lie within ``eps`` times |pq| of p or of q.

    Args:
        dim: The dimension.
        eps: The bound to prove. The family grows as eps^-dim: 7,680 orderings in the plane at 0.5.
        grid: Instead of eps, the cells along each side of a quadtree's node, a power of two.
        bounds: The low and high corner of the domain, or two numbers. Points that differ by less
            than 2^-52 of its size count as equal.

    Attributes:
        eps: The bound that the family proves, at most the one asked for.

    Examples:
        >>> family = LocalityOrderings(2, grid=4)
        >>> len(family), round(family.eps, 2)
        (48, 2.12)
    """

    def __init__(
        self, dim: int, eps: float | None = None, *, grid: int | None = None, bounds: ArrayLike = (0, 1)
    ) -> None:
        self.dim = whole_number("dim", dim)
        shifts = 2 * math.ceil(self.dim / 2) + 1
        constant = 2 * shifts * math.sqrt(self.dim)
        if (eps is None) == (grid is None):
            raise ArgumentError("give either the error to prove or a grid size")
        if grid is None:
            grid = 2 ** max(math.ceil(math.log2(constant) - math.log2(real_number("eps", eps, positive=True))), 1)
        elif whole_number("grid", grid, least=2) & (grid - 1):
            raise ArgumentError(f"grid must be a power of two, not {grid}")
        bits = int(grid).bit_length() - 1
        if bits * self.dim > _MOST_CELL_BITS:
            raise LimitError(
                f"this family would have over 2^{bits * self.dim} orderings; allow more error, or a smaller grid"
            )
        self.grid = grid
        self.eps = constant / grid
        self._family = Family(shifts, bits, 2 ** (bits * self.dim - 1))
        self.bounds = box_corners("bounds", bounds, self.dim)

    def __len__(self) -> int:
        return math.prod(self._family)

    def sort(self, cloud: CloudLike, member: int) -> Ints:
        """Give the rows in the order of one member, from 0 to ``len(self) - 1``. Equal points keep their order."""
        keys = self._keys(points_of(cloud, dim=self.dim))
        member = self._check_member(member)
        rows = np.tile(np.arange(len(keys), dtype=np.int64), (2, 1))
        return rows[_merge_sort(self._family, member, keys, rows)]

    def compare(self, first: ArrayLike, second: ArrayLike, member: int) -> int:
        """-1 if the first point comes before the second in one member, 1 if after, and 0 if they are equal."""
        keys = self._keys(points_of([first, second], "points", self.dim))
        return 0 if np.array_equal(*keys) else -1 if self.sort([first, second], member)[0] == 0 else 1

    def _check_member(self, member: int) -> int:
        if whole_number("member", member, least=0) >= len(self):
            raise ArgumentError(f"member must be below {len(self):,}, not {member}")
        return int(member)

    def _keys(self, points: Floats) -> Ints:
        low, high = self.bounds
        if not (inside := ((points >= low) & (points <= high)).all(axis=1)).all():
            raise ArgumentError(
                f"point {points[inside.argmin()].tolist()} lies outside the bounds {self.bounds.tolist()}"
            )
        return np.minimum(((points - low) / (high - low).max() * 2.0**_BITS).astype(np.int64), 2**_BITS - 1)


@inline
def ordering_of(family: Family, member: int) -> Ordering:
    rest = member // family.paths
    shift = (1 << _BITS) // family.shifts * (rest // family.digit_bits)
    return Ordering(shift, rest % family.digit_bits, family.digit_bits, member % family.paths, 2 * family.paths)


@inline
def place_on_path(cell: int, path: int, cells: int) -> int:
    """Walecki's path i zigzags i, i+1, i-1, i+2, ... Every two cells are adjacent in one of the cells/2 paths."""
    ahead = (cell - path) & (cells - 1)
    return max(2 * ahead - 1, 0) if 2 * ahead <= cells else 2 * (cells - ahead)


@inline
def compare_keys(ordering: Ordering, first: Ints, second: Ints) -> int:
    """Negative if the first comes first, and 0 if they are equal."""
    differences, bits = 0, ordering.digit_bits
    for axis in range(len(first)):
        differences |= (first[axis] + ordering.shift) ^ (second[axis] + ordering.shift)
    if not differences:
        return 0
    lowest = highest_bit(differences) - (highest_bit(differences) + bits - ordering.phase) % bits
    one = other = 0
    for axis in range(len(first)):
        one = one << bits | _digit(first[axis] + ordering.shift, lowest, bits)
        other = other << bits | _digit(second[axis] + ordering.shift, lowest, bits)
    return place_on_path(one, ordering.path, ordering.cells) - place_on_path(other, ordering.path, ordering.cells)


@inline
def _digit(key: int, lowest: int, bits: int) -> int:
    return (key >> lowest if lowest >= 0 else key << -lowest) & ((1 << bits) - 1)


@kernel
def _merge_sort(family: Family, member: int, keys: Ints, rows: Ints) -> int:
    """Merge back and forth between two lists of rows, and say which holds the result."""
    ordering, source, width = ordering_of(family, member), 0, 1
    while width < len(keys):
        runs = rows[source]
        for start in range(0, len(keys), 2 * width):
            middle, stop = min(start + width, len(keys)), min(start + 2 * width, len(keys))
            left, right = start, middle
            for place in range(start, stop):
                from_left = right == stop or (
                    left < middle and compare_keys(ordering, keys[runs[left]], keys[runs[right]]) <= 0
                )
                rows[1 - source, place] = runs[left if from_left else right]
                left, right = left + from_left, right + (not from_left)
        source, width = 1 - source, 2 * width
    return source
