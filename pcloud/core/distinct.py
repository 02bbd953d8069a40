"""Finding repeated points by hashing."""

from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Floats, Ints, read_only
from pcloud.base.checks import finite_rows
from pcloud.compiling.compile import inline, kernel

_MIXER = np.uint64(0x9E3779B97F4A7C15)


class Distinct(NamedTuple):
    """The first copy of each finite point, in row order. None means that every row is one."""

    points: Floats
    rows: Ints | None  # (distinct,) where each stands in the input
    of_row: Ints | None  # (n,) which of them each input row is; -1 for a row with NaN or inf

    @property
    def row_count(self) -> int:
        return len(self.points if self.of_row is None else self.of_row)

    def expand(self, values: Floats) -> Floats:
        """Copy values of the distinct points to all input rows, with NaN where a row is not finite."""
        if self.of_row is None:
            return values
        return np.concatenate([values, np.full((1, *values.shape[1:]), np.nan)]).take(self.of_row, axis=0)


def distinct_points(points: Floats) -> Distinct:
    finite = finite_rows(points)
    of_row = np.zeros(len(points), dtype=np.int64) if finite is None else finite.astype(np.int64) - 1
    table = np.zeros(1 << (len(points) * 3 // 2).bit_length(), dtype=np.int64)
    count = _first_copies(read_only(points), table, of_row)
    if count == len(points):
        return Distinct(points, None, None)
    is_first = of_row == np.arange(len(points))
    rows = np.flatnonzero(is_first)
    return Distinct(points.take(rows, axis=0), rows, np.where(of_row < 0, -1, np.cumsum(is_first)[of_row] - 1))


@inline
def hash_point(point: Floats) -> int:
    code = np.uint64(0)
    for value in point:
        code = (code ^ np.float64(value + 0.0).view(np.uint64)) * _MIXER  # Adding 0 turns -0 into 0.
        code ^= code >> np.uint64(32)
    return int(np.int64(code * _MIXER >> np.uint64(1)))


@kernel
def _first_copies(points: Floats, table: Ints, first: Ints) -> int:
    """Replace each zero of ``first`` by the lowest row that equals its own; count the distinct rows.

    An entry of the table packs the row, plus one, under the high bits of its hash.
    """
    mask, count = len(table) - 1, 0
    shift = 0
    while len(table) << shift < 1 << 62:
        shift += 1
    for row in range(len(points)):
        if first[row] < 0:
            continue
        code = hash_point(points[row]) >> 1
        slot, tag = code >> shift, code << (62 - shift) & ((1 << 62) - 1)
        while table[slot] and not (table[slot] & ~mask == tag and _equal(points, row, (table[slot] & mask) - 1)):
            slot = (slot + 1) & mask
        if not table[slot]:
            table[slot] = tag | (row + 1)
            count += 1
        first[row] = (table[slot] & mask) - 1
    return count


@inline
def _equal(points: Floats, row: int, other: int) -> bool:
    same = True
    for axis in range(points.shape[1]):
        same &= points[row, axis] == points[other, axis]
    return same
