"""What becomes of a cloud's faces and metadata when only some of its rows are kept.

The entries that any format may have are handled here. A format's own entry says what it describes by its type:
``ByRow`` has a value for each point, and any other may have a method ``for_subset(subset)``.
"""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pcloud.base.arrays import Array, Ints
from pcloud.base.errors import ArgumentError, ArgumentTypeError
from pcloud.core.polygons import Ragged, owners_of_triangles, ranges, row_count, slots_of, take_rows


class ByRow(np.ndarray[Any, Any]):
    """An array in the metadata that has one row for each point."""


class KeptFaces(NamedTuple):
    """A polygon that lost a corner leaves those of its triangles that did not, each as a polygon of its own."""

    triangles: Ints  # (m, 3) in the new rows
    before: Ragged  # the polygons that there were
    sources: Ints  # for each polygon that remains, the one that it is, or is part of
    slots: Ragged  # for each, where its corners stood in ``before.values``


class Subset:
    """Some rows of a cloud. Without ``links``, the faces and edges that join them are left behind."""

    def __init__(
        self, rows: Ints | slice, count: int, faces: Ints | None, metadata: Mapping[str, Any], links: bool
    ) -> None:
        self.rows, self.count, self.links = rows, count, links
        self.lost: list[str] = []  # what an entry had to give up
        self._faces, self._metadata = faces if links else None, metadata

    @functools.cached_property
    def is_whole(self) -> bool:
        """Whether these are all the rows, in their order."""
        return np.array_equal(np.arange(self.count)[self.rows], np.arange(self.count))

    @functools.cached_property
    def new_rows(self) -> Ints:
        """For each old row its first new one, or -1."""
        kept, numbers = np.arange(self.count)[self.rows], np.full(self.count, -1)
        numbers[kept[::-1]] = np.arange(len(kept))[::-1]
        return numbers

    @functools.cached_property
    def faces(self) -> KeptFaces:
        faces = np.empty((0, 3), np.int64) if self._faces is None else self._faces
        before, triangles = self._metadata.get("polygons"), self.new_rows[faces]
        if before is None or (slots := slots_of(faces, before)) is None:
            before, slots = Ragged.of(faces), np.arange(faces.size).reshape(-1, 3)
        stays, numbers = (triangles >= 0).all(axis=1), np.arange(len(before.sizes))
        is_whole = np.isin(numbers, np.repeat(numbers, before.sizes)[self.new_rows[before.values] < 0], invert=True)
        owners = owners_of_triangles(before)
        is_loose = stays & ~is_whole[owners]
        sources = np.append(numbers[is_whole], owners[is_loose])
        sizes = np.append(before.sizes[is_whole], np.full(is_loose.sum(), 3))
        corners = np.append(ranges(before.starts[is_whole], before.sizes[is_whole]), slots[is_loose])
        order = np.argsort(sources, kind="stable")
        return KeptFaces(triangles[stays], before, sources[order], Ragged(*take_rows(Ragged(sizes, corners), order)))

    def metadata(self) -> dict[str, Any]:
        entries = ((key, self._entry(key, value)) for key, value in self._metadata.items())
        kept = {key: value for key, value in entries if value is not None or self._metadata[key] is None}
        return kept | ({"left_in_file": [*kept.get("left_in_file", ()), *self.lost]} if self.lost else {})

    def _entry(self, key: str, value: Any) -> Any:
        if isinstance(value, ByRow) or (key == "viewpoint" and np.ndim(value) == 2 and len(value) == self.count):
            return np.asanyarray(value)[self.rows]
        if hasattr(value, "for_subset"):
            return value.for_subset(self)
        if key not in _OF_THE_WHOLE:
            return value
        return _OF_THE_WHOLE[key](self, value) if self.links else None

    def _grid_side(self, side: int) -> int | None:
        return side if self.is_whole else None

    def _edges(self, edges: Ints) -> Ints:
        ends = self.new_rows[np.asarray(edges)]
        return ends[(ends >= 0).all(axis=1)]

    def _polygons(self, _polygons: Ragged) -> Ragged | None:
        sizes, slots = self.faces.slots
        return Ragged(sizes, self.new_rows[self.faces.before.values[slots]]) if (sizes != 3).any() else None

    def _face_attributes(self, columns: Mapping[str, Array | Ragged]) -> dict[str, Array | Ragged] | None:
        fitting = (name for name, column in columns.items() if row_count(column) == len(self.faces.before.sizes))
        return {name: self._face_column(columns[name]) for name in fitting if len(self.faces.sources)} or None

    def _face_column(self, column: Array | Ragged) -> Array | Ragged:
        """A list that holds equally many values for each corner, as texture coordinates do, follows the corners."""
        _, before, sources, slots = self.faces
        if isinstance(column, Ragged):
            width = len(column.values) // max(len(before.values), 1)
            if width and np.array_equal(column.sizes, width * before.sizes):
                return Ragged(width * slots.sizes, column.values.reshape(-1, width)[slots.values].ravel())
        return take_rows(column, sources)


_OF_THE_WHOLE: dict[str, Any] = {
    "width": Subset._grid_side,
    "height": Subset._grid_side,
    "edges": Subset._edges,
    "polygons": Subset._polygons,
    "face_attributes": Subset._face_attributes,
}


class RowError(ArgumentError, IndexError):
    """Rows were asked for that a cloud does not have."""


class RowTypeError(ArgumentTypeError, KeyError):
    """As a KeyError, it tells NumPy that a cloud is one object and no sequence of rows."""

    __str__ = Exception.__str__


def check_rows(rows: Any, count: int, grid: tuple[int, int] | None) -> Ints | slice:
    """From a mask, indices or a slice. The mask of an organised scan may have the shape of its image."""
    if isinstance(rows, slice):
        return rows
    array = np.empty(()) if isinstance(rows, tuple) else np.asarray(rows)
    if not array.ndim or (array.size and array.dtype.kind not in "biu"):
        raise RowTypeError(
            "a cloud takes a mask, a list of indices or a slice, as in cloud[[0]]; coordinates are in cloud.points"
        )
    if array.dtype == bool:
        if array.shape not in ((count,), grid and grid[::-1]):
            raise RowError(f"the mask has shape {array.shape}, but the cloud has {count:,} rows")
        return np.flatnonzero(array)
    if array.ndim != 1:
        raise RowError(f"indices must have one dimension, not shape {array.shape}")
    for index in (array.min(), array.max()) if array.size else ():
        if not -count <= int(index) < count:
            raise RowError(f"there is no row {index}: the cloud has {count:,}")
    return array.astype(np.int64, copy=False)
