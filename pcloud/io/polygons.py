"""Polygons, which a PointCloud holds as triangles."""

from typing import Any

import numpy as np

from pcloud.base.arrays import Array, Ints
from pcloud.base.errors import FormatError
from pcloud.core.cloud import PointCloud
from pcloud.core.polygons import Ragged, fan_slots, row_count, slots_of


def triangulate(polygons: Ragged) -> Ints:
    """A fan of triangles from each polygon's first corner."""
    corners = polygons.values.astype(np.int64, copy=False)
    return corners.reshape(-1, 3) if (polygons.sizes == 3).all() else corners[fan_slots(polygons)]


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
    if polygons is None or slots_of(faces, polygons) is None:
        polygons = Ragged.of(faces)
    attributes = cloud.metadata.get("face_attributes", {})
    return polygons, {name: values for name, values in attributes.items() if row_count(values) == len(polygons.sizes)}
