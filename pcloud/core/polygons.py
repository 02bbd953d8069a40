"""Lists of varying length, and how a mesh's triangles belong to the polygons that they were cut from."""

from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Array, Ints


class Ragged(NamedTuple):
    """One list for each row, stored end to end."""

    sizes: Ints
    values: Array

    @classmethod
    def of(cls, rows: Array) -> "Ragged":
        """From an (n, k) array, or an object array of arrays."""
        if rows.dtype != object:
            return cls(np.full(len(rows), np.prod(rows.shape[1:]), dtype=np.int64), rows.ravel())
        return cls(np.array([len(row) for row in rows], dtype=np.int64), np.concatenate([*rows] or [[]]))

    @property
    def starts(self) -> Ints:
        return np.cumsum(self.sizes) - self.sizes

    def rows(self) -> Array:
        """The reverse of ``of``."""
        if len(set(self.sizes.tolist())) <= 1:
            return self.values.reshape(len(self.sizes), self.sizes.max(initial=0))
        return np.fromiter(np.split(self.values, np.cumsum(self.sizes)[:-1]), dtype=object)


def ranges(starts: Ints, sizes: Ints) -> Ints:
    """The numbers start, start + 1, ... for each start and size, end to end."""
    return np.arange(sizes.sum(), dtype=np.int64) + np.repeat(starts - (np.cumsum(sizes) - sizes), sizes)


def row_count(column: Array | Ragged) -> int:
    return len(column.sizes if isinstance(column, Ragged) else column)


def take_rows(column: Array | Ragged, rows: Array) -> Array | Ragged:
    """By indices or by a mask."""
    if isinstance(column, Ragged):
        return Ragged(column.sizes[rows], column.values[ranges(column.starts[rows], column.sizes[rows])])
    return np.asarray(column)[rows]


def owners_of_triangles(polygons: Ragged) -> Ints:
    """A polygon of s corners is cut into s - 2 triangles, which follow one another."""
    return np.repeat(np.arange(len(polygons.sizes)), np.maximum(polygons.sizes - 2, 0))


def fan_slots(polygons: Ragged) -> Ints:
    """(m, 3) places in ``polygons.values``: a fan of triangles from each polygon's first corner."""
    counts = np.maximum(polygons.sizes - 2, 0)
    second = ranges(polygons.starts + 1, counts)
    return np.column_stack([np.repeat(polygons.starts, counts), second, second + 1])


def slots_of(faces: Ints, polygons: Ragged) -> Ints | None:
    """Where each corner of each face stands in ``polygons.values``; None if they are not a cut of those polygons."""
    slots = fan_slots(polygons)
    if slots.shape != faces.shape:
        return None
    if not (others := (polygons.values[slots] != faces).any(axis=1)).any():
        return slots
    stride = int(max(faces.max(), polygons.values.max())) + 1
    keys = np.repeat(np.arange(len(polygons.sizes)) * stride, polygons.sizes) + polygons.values
    order, owners = np.argsort(keys, kind="stable"), owners_of_triangles(polygons)[others]
    wanted = owners[:, None] * stride + faces[others]
    slots[others] = found = order.take(np.searchsorted(keys, wanted, sorter=order), mode="clip")
    has_repeats = np.isin(owners, keys[order][1:][np.diff(keys[order]) == 0] // stride)
    keeps_winding = (found <= np.roll(found, -1, axis=1)).sum(axis=1) >= 2
    return slots if (keys[found] == wanted).all() and (keeps_winding | has_repeats).all() else None
