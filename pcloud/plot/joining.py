"""Several clouds as one, to be shown together on the same colour scales."""

from collections.abc import Mapping

import numpy as np

from pcloud.base.arrays import Array, Ints
from pcloud.base.errors import ArgumentError
from pcloud.core.cloud import PointCloud
from pcloud.core.colors import convert_colors

#: The attribute that names each point's cloud.
FILE = "file"


def edges_of(cloud: PointCloud) -> Ints:
    return np.asarray(cloud.metadata.get("edges", ()), np.int64).reshape(-1, 2)


def joined(named: Mapping[str, PointCloud]) -> PointCloud:
    """Without faces or edges. What a cloud lacks is NaN, -1 for whole numbers, or grey."""
    clouds = list(named.values())
    if len(dims := sorted({cloud.points.shape[1] for cloud in clouds})) > 1:
        raise ArgumentError(f"some inputs have {dims[0]} dimensions, and others {dims[1]}")
    colors = [None if one.colors is None else convert_colors(one.colors[:, :3], np.uint8) for one in clouds]
    names = dict.fromkeys(name for cloud in clouds for name in cloud.attributes)
    columns = {name: _column([cloud.attributes.get(name) for cloud in clouds], clouds) for name in names}
    attributes = {name: values for name, values in columns.items() if values is not None}
    attributes[FILE] = np.repeat(list(named), [len(cloud) for cloud in clouds])
    return PointCloud(
        np.vstack([cloud.points for cloud in clouds]),
        _column([cloud.normals for cloud in clouds], clouds),
        _column(colors, clouds, np.uint8(200)),
        attributes=attributes,
        metadata={key: value for key, value in clouds[0].metadata.items() if key in ("las_header", "gltf")},
    )


def _column(parts: list[Array | None], clouds: list[PointCloud], blank: np.generic | None = None) -> Array | None:
    """None unless some have it, as numbers of one shape."""
    known = [part for part in parts if part is not None]
    if len({part.shape[1:] for part in known}) != 1 or any(part.dtype.kind not in "biuf" for part in known):
        return None
    if blank is None:
        blank = np.float32(np.nan) if any(part.dtype.kind == "f" for part in known) else np.int8(-1)
    shapes = [(len(cloud), *known[0].shape[1:]) for cloud in clouds]
    return np.concatenate(
        [np.full(shape, blank) if part is None else part for part, shape in zip(parts, shapes, strict=True)]
    )
