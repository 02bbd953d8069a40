"""Several clouds as one, to be shown together on the same colour scales."""

from collections.abc import Mapping

import numpy as np

from pcloud.base.arrays import Array, Ints
from pcloud.base.errors import ArgumentError
from pcloud.core.cloud import PointCloud
from pcloud.core.colors import convert_colors
from pcloud.core.column_names import unique_name
from pcloud.plot.palettes import LABEL_COLORS

#: The attribute that names each point's cloud.
FILE = "file"


def edges_of(cloud: PointCloud) -> Ints:
    return np.asarray(cloud.metadata.get("edges", ()), np.int64).reshape(-1, 2)


def joined(named: Mapping[str, PointCloud]) -> PointCloud:
    """Without faces or edges. What a cloud lacks is NaN, -1 for labels, empty text, or grey."""
    clouds = list(named.values())
    if len(dims := sorted({cloud.points.shape[1] for cloud in clouds})) > 1:
        raise ArgumentError(f"some inputs have {dims[0]} dimensions, and others {dims[1]}")
    colors = [None if one.colors is None else convert_colors(one.colors[:, :3], np.uint8) for one in clouds]
    names = dict.fromkeys(name for cloud in clouds for name in cloud.attributes)
    columns = {name: _column([cloud.attributes.get(name) for cloud in clouds], clouds) for name in names}
    attributes = {name: values for name, values in columns.items() if values is not None}
    if FILE in attributes:
        attributes[unique_name(FILE, attributes)] = attributes[FILE]
    attributes[FILE] = np.repeat(list(named), [len(cloud) for cloud in clouds])
    return PointCloud(
        np.vstack([cloud.points for cloud in clouds]),
        _column([cloud.normals for cloud in clouds], clouds),
        _column(colors, clouds, np.uint8(200)),
        attributes=attributes,
        metadata={
            key: value for one in clouds[::-1] for key, value in one.metadata.items() if key in ("las_header", "gltf")
        },
    )


def _column(parts: list[Array | None], clouds: list[PointCloud], blank: np.generic | None = None) -> Array | None:
    """None unless some have it, all as numbers or all as text, and in one shape."""
    known = [part for part in parts if part is not None]
    kinds = {part.dtype.kind for part in known}
    if len({part.shape[1:] for part in known}) != 1 or not (kinds <= set("biuf") or kinds == {"U"}):
        return None
    if len(known) == len(parts):
        return np.concatenate(known)
    if blank is None:
        are_labels = "f" not in kinds and len(np.unique(np.concatenate(known))) < LABEL_COLORS
        blank = np.str_("") if "U" in kinds else np.int8(-1) if are_labels else np.float32(np.nan)
    shapes = [(len(cloud), *known[0].shape[1:]) for cloud in clouds]
    return np.concatenate(
        [np.full(shape, blank) if part is None else part for part, shape in zip(parts, shapes, strict=True)]
    )
