"""Polygons, which a PointCloud holds as triangles."""

from typing import Any

import numpy as np

from pcloud.base.arrays import Array, Floats, Ints
from pcloud.base.errors import FormatError
from pcloud.core.cloud import PointCloud, area_vectors
from pcloud.core.polygons import Ragged, fan_slots, owners_of_triangles, row_count, slots_of
from pcloud.io.losses import Losses


def triangulate(polygons: Ragged, points: Floats) -> Ints:
    """A fan from each polygon's first corner where that stays inside it, and else by cutting off ears."""
    corners = polygons.values.astype(np.int64, copy=False)
    if (polygons.sizes == 3).all():
        return corners.reshape(-1, 3)
    slots, owners = fan_slots(polygons), owners_of_triangles(polygons)
    if points.shape[1] in (2, 3):
        points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
        with np.errstate(all="ignore"):
            sides = area_vectors(points[corners[slots]])
            normals = np.column_stack([np.bincount(owners, side) for side in sides.T])
            is_folded = np.einsum("ij,ij->i", sides, normals[owners]) < -1e-12 * np.sum(normals**2, axis=1)[owners]
        concave, starts = np.unique(owners[is_folded]), polygons.starts
        for polygon, first in zip(concave.tolist(), np.searchsorted(owners, concave).tolist(), strict=True):
            outline = points[corners[starts[polygon] : starts[polygon] + polygons.sizes[polygon]]]
            if np.isfinite(outline).all():
                slots[first : first + len(outline) - 2] = starts[polygon] + _ears(outline, normals[polygon])
    return corners[slots]


def _ears(outline: Floats, normal: Floats) -> Ints:
    """Always two fewer triangles than corners, wound as the polygon is."""
    from mapbox_earcut import triangulate_float64

    flat = np.ascontiguousarray(np.delete(outline - outline[0], np.abs(normal).argmax(), axis=1))
    ears = triangulate_float64(flat, np.array([len(flat)], np.uint32)).reshape(-1, 3).astype(np.int64).tolist()
    if ears and len(ears) < len(flat) - 2:
        # Corners on a straight side may be passed over. They get triangles without area, which close the crack.
        used = sorted({corner for ear in ears for corner in ear})
        for start, stop in zip(used, [*used[1:], used[0] + len(flat)], strict=True):
            ears += [[start, corner % len(flat), (corner + 1) % len(flat)] for corner in range(start + 1, stop)]
    return np.sort([*ears, *[[0, 0, 0]] * (len(flat) - 2 - len(ears))][: len(flat) - 2], axis=1)


def unstrip(corners: Ints) -> Ints:
    """Triangles from a strip, which -1 restarts and whose winding alternates."""
    places = np.arange(len(corners))
    odd = (places - np.maximum.accumulate(np.where(corners == -1, places + 1, 0)))[:-2] % 2 == 1
    first, second, third = corners[:-2], corners[1:-1], corners[2:]
    triangles = np.column_stack([np.where(odd, second, first), np.where(odd, first, second), third])
    return triangles[(triangles != -1).all(axis=1) & (triangles != np.roll(triangles, 1, axis=1)).all(axis=1)]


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
    cloud.faces = triangulate(polygons, cloud.points)
    if (polygons.sizes != 3).any():
        cloud.metadata["polygons"] = polygons
    if attributes:
        cloud.metadata["face_attributes"] = attributes


def polygons_of(cloud: PointCloud, losses: Losses) -> tuple[Ragged, dict[str, Any]]:
    """The polygons that were read and their attributes, unless the faces have been changed since."""
    faces = np.empty((0, 3), dtype=np.int64) if cloud.faces is None else cloud.faces
    polygons = cloud.metadata.get("polygons")
    if polygons is None or slots_of(faces, polygons) is None:
        polygons = Ragged.of(faces)
    attributes = cloud.metadata.get("face_attributes", {})
    fitting = {name: values for name, values in attributes.items() if row_count(values) == len(polygons.sizes)}
    for name in [name for name in attributes if name not in fitting]:
        losses.add(f"face attribute {name!r}, which does not fit the faces")
    return polygons, fitting
