"""Writing PCD: binary, unless it has 64-bit coordinates."""

import math
from typing import IO

import numpy as np

from pcloud.base.arrays import Array
from pcloud.core.cloud import PointCloud
from pcloud.io.cells.rows import write_rows
from pcloud.io.columns import pack_records, to_columns
from pcloud.io.formats.pcd import NORMALS, PACKED
from pcloud.io.formats.pcd.header import NO_VIEWPOINT
from pcloud.io.losses import Losses, exactly_as, safe_comments


def write(stream: IO[bytes], cloud: PointCloud, losses: Losses) -> None:
    grid, pose = cloud.grid, _pose(cloud)
    kept = ("comments", "pcd_fourth_byte", "height" if grid else "", "viewpoint" if pose != NO_VIEWPOINT else "")
    losses.keep_only(cloud, "normals", "colors", "attributes", *kept)
    table = _columns(cloud, losses)
    # Open3D reads binary 64-bit coordinates as zeros, without a word; as text it reads them right.
    as_text = next(iter(table.values())).dtype == np.float64
    if as_text:
        losses.mention(
            "its coordinates need 64 bits, which PCL before 1.15 cannot use; PLY, LAS or a shift to the origin would do"
        )
    if as_text and "rgb" in table:
        table["rgb"] = table["rgb"].view(np.uint32)
    width, height = grid or (len(cloud), 1)
    header = [
        "# .PCD v0.7 - Point Cloud Data file format",
        *(f"# {line}" for line in safe_comments(cloud.metadata.get("comments", []))),
        "VERSION 0.7",
        "FIELDS " + " ".join(table),
        "SIZE " + " ".join(str(values.itemsize) for values in table.values()),
        "TYPE " + " ".join(values.dtype.kind.upper() for values in table.values()),
        "COUNT " + " ".join(str(math.prod(values.shape[1:])) for values in table.values()),
        f"WIDTH {width}\nHEIGHT {height}",
        "VIEWPOINT " + " ".join(np.format_float_positional(value, trim="-") for value in pose),
        f"POINTS {len(cloud)}\nDATA {'ascii' if as_text else 'binary'}\n",
    ]
    stream.write("\n".join(header).encode())
    if as_text:
        write_rows(stream, [column for values in table.values() for column in np.atleast_2d(values.T)])
    else:
        stream.write(pack_records(table).view(np.uint8).data)


def _pose(cloud: PointCloud) -> tuple[float, ...]:
    """PCD has room for one scanner position."""
    position = np.asarray(cloud.metadata.get("viewpoint", ()), dtype=np.float64)
    if position.shape != (3,) or not np.isfinite(position).all():
        return NO_VIEWPOINT
    rotation = tuple(cloud.metadata.get("viewpoint_rotation", NO_VIEWPOINT[3:]))
    # The same rotation with the other sign keeps a scanner at the origin apart from none at all.
    return (*position, *rotation) if (*position, *rotation) != NO_VIEWPOINT else (0.0, 0.0, 0.0, -1.0, 0.0, 0.0, 0.0)


def _columns(cloud: PointCloud, losses: Losses) -> dict[str, Array]:
    table = to_columns(PointCloud(cloud.points))
    if cloud.normals is not None:  # PCL passes over normals of any type but float32.
        kind = np.float64 if cloud.metadata.get("double_normals") else np.float32
        table |= zip(NORMALS, cloud.normals.astype(kind).T, strict=True)
    if cloud.colors is not None:
        name, kind_of_packed = ("rgb", "<f4") if cloud.colors.shape[1] == 3 else ("rgba", "<u4")
        packed = np.zeros((len(cloud), 4), dtype=np.uint8)
        if len(spare := cloud.metadata.get("pcd_fourth_byte", ())) == len(cloud):
            packed[:, 3] = spare
        packed[:, PACKED[name]] = losses.colors_as(cloud.colors, np.uint8)
        table[name] = packed.view(kind_of_packed)[:, 0]
    return table | losses.fit_columns(cloud.attributes, [*table, *PACKED], _storable)


def _storable(values: Array) -> Array | None:
    if values.ndim > 2 or 0 in values.shape[1:]:
        return None
    return exactly_as(values, "u1 i1 i2 u2 i4 u4 i8 u8 f4 f8")
