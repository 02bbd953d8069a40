"""Lists of varying length, and polygons, which a PointCloud holds as triangles."""

from typing import Any, NamedTuple

import numpy as np

from pcloud.base.arrays import Array, Ints
from pcloud.base.errors import FormatError
from pcloud.core.cloud import PointCloud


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

    def rows(self) -> Array:
        """The reverse of ``of``."""
        if len(set(self.sizes.tolist())) <= 1:
            return self.values.reshape(len(self.sizes), self.sizes.max(initial=0))
        return np.fromiter(np.split(self.values, np.cumsum(self.sizes)[:-1]), dtype=object)


def ranges(starts: Ints, sizes: Ints) -> Ints:
    """The numbers start, start + 1, ... for each start and size, end to end."""
    return np.arange(sizes.sum(), dtype=np.int64) + np.repeat(starts - (np.cumsum(sizes) - sizes), sizes)


def triangulate(polygons: Ragged) -> Ints:
    """A fan of triangles from each polygon's first corner."""
    corners = polygons.values.astype(np.int64, copy=False)
    if (polygons.sizes == 3).all():
        return corners.reshape(-1, 3)
    starts = np.cumsum(polygons.sizes) - polygons.sizes
    counts = np.maximum(polygons.sizes - 2, 0)
    second = ranges(starts + 1, counts)
    return np.column_stack([corners[np.repeat(starts, counts)], corners[second], corners[second + 1]])


def check_indices(indices: Array, count: int, what: str, first: int = 0) -> Ints:
    """``first`` is the number that the format gives its first vertex."""
    with np.errstate(invalid="ignore"):
        wrong = np.flatnonzero(~((indices >= 0) & (indices < count) & (indices == indices.astype(np.int64))))
    if wrong.size:
        raise FormatError(
            f"{what} index {indices.flat[wrong[0]] + first:.15g} is out of range: there are {count:,} vertices"
        )
    return indices.astype(np.int64, copy=False)


def attach_polygons(cloud: PointCloud, polygons: Ragged, attributes: dict[str, Any] | None = None) -> None:
    """Set the faces; polygons that are not triangles are kept in the metadata as well."""
    if not len(polygons.sizes):
        return
    polygons = Ragged(polygons.sizes, check_indices(polygons.values, len(cloud), "face"))
    cloud.faces = triangulate(polygons)
    if (polygons.sizes != 3).any():
        cloud.metadata["polygons"] = polygons
    if attributes:
        cloud.metadata["face_attributes"] = attributes


def polygons_of(cloud: PointCloud) -> tuple[Ragged, dict[str, Any]]:
    """The polygons that were read and their attributes, unless the faces have been changed since."""
    faces = np.empty((0, 3), dtype=np.int64) if cloud.faces is None else cloud.faces
    polygons = cloud.metadata.get("polygons")
    if polygons is None or not np.array_equal(triangulate(polygons), faces):
        polygons = Ragged.of(faces)
    attributes = cloud.metadata.get("face_attributes", {})
    return polygons, {name: values for name, values in attributes.items() if row_count(values) == len(polygons.sizes)}


def row_count(column: Array | Ragged) -> int:
    return len(column.sizes if isinstance(column, Ragged) else column)
