"""Writing OBJ."""

import re
from typing import IO, Any

import numpy as np

from pcloud.base.arrays import Array, Ints
from pcloud.core.cloud import PointCloud
from pcloud.core.colors import convert_colors
from pcloud.core.polygons import Ragged
from pcloud.io.cells.rows import write_rows
from pcloud.io.formats.obj import TABLES
from pcloud.io.formats.obj.materials import relinked
from pcloud.io.links import Links
from pcloud.io.losses import Losses, safe_comments
from pcloud.io.polygons import polygons_of

_PAINTED_A_LINE = 64


def write(stream: IO[bytes], cloud: PointCloud, losses: Losses, *, links: Links) -> None:
    polygons, attributes = polygons_of(cloud, losses)
    tables = {
        "vt": _corner_table(attributes, {"texcoord": 2, "texcoord_w": 1}, polygons),
        "vn": _corner_table(attributes, {"corner_normals": 3}, polygons),
    }
    cloud = cloud.replace(metadata={**cloud.metadata, "face_attributes": attributes})
    paint = _take_polypaint(cloud)
    losses.keep_only(
        cloud, "normals", "colors", "faces", "polygons", "edges", "comments", "obj_statements", "obj_points"
    )
    comments = safe_comments(cloud.metadata.get("comments", [])) or ([] if len(cloud) else ["no vertices"])
    stream.write("".join(f"# {line.rstrip(chr(92))}\n" for line in comments).encode())
    given = cloud.metadata.get("obj_statements", [])
    lines = ((face, relinked(line, getattr(given, "folder", None), links)) for face, line in given)
    statements = [(face, re.sub(r"[\r\n]|\\$", " ", line)) for face, line in lines]
    columns = list(cloud.points.T)
    if cloud.colors is not None:
        columns += list(convert_colors(cloud.colors[:, :3], np.float64).T)
        if cloud.colors.shape[1] == 4:
            losses.add("alpha")
    write_rows(stream, columns, prefix="v ")
    stream.writelines(
        b"#MRGB %b\n" % paint[start : start + _PAINTED_A_LINE].tobytes().hex().encode()
        for start in range(0, len(paint), _PAINTED_A_LINE)
    )
    indices = {"v": polygons.values}
    if cloud.normals is not None:
        tables["vn"] = cloud.normals, polygons.values
    for name, table in tables.items():
        if table is not None:
            write_rows(stream, list(table[0].T), prefix=f"{name} ")
            indices[name] = table[1]
    _write_faces(stream, polygons.sizes, indices, statements)
    if "edges" in cloud.metadata:
        write_rows(stream, list(np.asarray(cloud.metadata["edges"]).T + 1), prefix="l ")
    if "obj_points" in cloud.metadata:
        write_rows(stream, [np.flatnonzero(cloud.metadata["obj_points"]) + 1], prefix="p ")


def _take_polypaint(cloud: PointCloud) -> Array:
    """(n, 4) mask and colour for ZBrush, if they came from there. The mask leaves the attributes."""
    if not cloud.metadata.get("obj_polypaint") or cloud.colors is None:
        return np.empty((0, 4), np.uint8)
    mask = np.full(len(cloud), 255, np.uint8)
    if "mask" in cloud.attributes and cloud.attributes["mask"].dtype == np.uint8 and cloud.attributes["mask"].ndim == 1:
        mask = cloud.attributes.pop("mask")
    return np.column_stack([mask, convert_colors(cloud.colors[:, :3], np.uint8)])


def _corner_table(attributes: dict[str, Any], widths: dict[str, int], polygons: Ragged) -> tuple[Array, Ints] | None:
    """Take face attributes that have so many values for each corner, as distinct rows and their numbers."""
    parts = []
    for name, width in widths.items():
        column = attributes.get(name)
        if not isinstance(column, Ragged) or not np.array_equal(column.sizes, width * polygons.sizes):
            break
        parts.append(attributes.pop(name).values.reshape(-1, width))
    if not parts:
        return None
    rows, numbers = np.unique(np.hstack(parts), axis=0, return_inverse=True)
    return rows, numbers.ravel()


def _write_faces(stream: IO[bytes], sizes: Ints, indices: dict[str, Ints], statements: list[tuple[int, str]]) -> None:
    pattern = "/".join("{}" if name in indices else "" for name in TABLES).rstrip("/")
    corners = list(map(pattern.format, *((indices[name] + 1).tolist() for name in TABLES if name in indices)))
    ends = np.cumsum(sizes).tolist()
    lines = ["f " + " ".join(corners[start:end]) for start, end in zip([0, *ends], ends, strict=False)] + [""]
    for face, statement in reversed(statements):
        lines[min(face, len(sizes))] = f"{statement}\n{lines[min(face, len(sizes))]}"
    stream.write("\n".join(lines).encode(errors="surrogateescape"))
