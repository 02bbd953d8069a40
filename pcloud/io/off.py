"""Geomview's OFF, with its ST, C, N, 4 and n prefixes. Mesh libraries drop polygons and normals, so it is read here."""

import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np

from pcloud.base.arrays import Array
from pcloud.base.errors import FormatError
from pcloud.core.cloud import PointCloud
from pcloud.core.column_names import CHANNELS
from pcloud.core.polygons import Ragged, ranges
from pcloud.io.columns import Selection
from pcloud.io.lines import LineReader, Lines, count_lines, open_utf8
from pcloud.io.losses import Losses
from pcloud.io.numbers import INTEGER
from pcloud.io.polygons import attach_polygons, polygons_of
from pcloud.io.text import write_rows

# ModelNet's files have no line break after the keyword.
_HEADER = re.compile(
    rb"\s*(?:(?P<ST>ST)?(?P<C>C)?(?P<N>N)?C?(?P<w>4)?(?:OFF|(?P<n>nOFF\s*(?P<dim>\d{1,4})\s)))?"
    rb"\s*(?P<counts>\d{1,18}[ \t]+\d{1,18})[ \t\d]*"
)


def blocks(path: Path, selection: Selection, size: int | None) -> Iterator[PointCloud]:
    with open_utf8(path) as stream:
        text = re.sub(rb"#[^\r\n]*", b"", stream.read())
    if not (header := _HEADER.match(text)):
        binary = b"OFF BINARY" in text[:40]
        raise FormatError(
            "cannot decode binary OFF" if binary else "this is not an OFF file: it has no counts of vertices and faces"
        )
    vertex_count, face_count = map(int, header["counts"].split())
    reader = LineReader(io.BytesIO(text[header.end() :]), lines_before=count_lines(header[0]))
    cloud = _read_vertices(list(reader.blocks(vertex_count, "vertices")), header)
    faces = [_read_faces(lines) for lines in reader.blocks(face_count, "faces")]
    if faces:
        sizes, corners, colors = zip(*faces, strict=True)
        attributes = {}
        if len({table.shape[1] for table in colors}) == 1 and colors[0].shape[1] in (3, 4):
            attributes = dict(zip(CHANNELS, np.concatenate(colors).T, strict=False))
        elif any(table.shape[1] for table in colors):
            cloud.metadata["left_in_file"] = ["colors that only some faces have"]
        attach_polygons(cloud, Ragged(np.concatenate(sizes), np.concatenate(corners)), attributes)
    yield cloud


def _color_table(lines: Lines, cells: Array) -> Array:
    """Whole numbers run to 255, and decimals to 1."""
    values = lines.numbers(cells)
    whole = (lines.cells.kinds[cells] == INTEGER).all() and ((values >= 0) & (values <= 255)).all()
    return values.astype(np.uint8) if whole else values


def _read_vertices(parts: list[Lines], header: re.Match[bytes]) -> PointCloud:
    dim = int(header["dim"] or 3)
    if not parts or not dim:
        return PointCloud(np.empty((0, max(dim, 1))))
    normals_at = dim + bool(header["w"])
    colors_at, texture = normals_at + 3 * bool(header["N"]), 2 * bool(header["ST"])
    width = max(int(parts[0].widths[0]), colors_at + texture)
    for lines in parts:
        lines.require_width(width)
    table = np.concatenate([lines.numbers(lines.starts[:, None] + np.arange(width)) for lines in parts])
    cloud = PointCloud(table[:, :dim], table[:, normals_at:colors_at] if header["N"] else None)
    if header["w"]:
        with np.errstate(all="ignore"):
            cloud.points = cloud.points / table[:, dim, None]
    between = np.arange(colors_at, width - texture)
    if len(between) in (3, 4):
        cloud.colors = np.concatenate([_color_table(lines, lines.starts[:, None] + between) for lines in parts])
    else:
        cloud.attributes |= {f"column_{column}": table[:, column].copy() for column in between}
    cloud.attributes |= zip("st", table[:, width - texture :].T.copy(), strict=False)
    return cloud


def _read_faces(lines: Lines) -> tuple[Array, Array, Array]:
    sizes = lines.typed(lines.starts, np.dtype(np.uint32)).astype(np.int64)
    spare = lines.widths - 1 - sizes
    if spare.min() < 0:
        raise lines.error(lines.starts[spare.argmin()], "this face has too few corners")
    if spare.min() == spare.max():
        colors = _color_table(lines, (lines.starts + 1 + sizes)[:, None] + np.arange(spare[0]))
    else:
        colors = np.empty((len(sizes), 1))
    return sizes, lines.numbers(ranges(lines.starts + 1, sizes)), colors


def write(stream: IO[bytes], cloud: PointCloud, losses: Losses) -> None:
    polygons, attributes = polygons_of(cloud)
    face_colors = (
        [attributes.pop(name) for name in CHANNELS if name in attributes]
        if set(CHANNELS[:3]) <= set(attributes)
        else []
    )
    losses.keep_only(
        cloud.replace(metadata={**cloud.metadata, "face_attributes": attributes}),
        "normals",
        "colors",
        "faces",
        "polygons",
    )
    columns = list(cloud.points.T) + ([] if cloud.normals is None else list(cloud.normals.T))
    if cloud.colors is not None:
        colors = losses.colors_as(cloud.colors, np.uint8)
        columns += [*colors.T, np.full(len(cloud), 255)][:4]
    keyword = "C" * (cloud.colors is not None) + "N" * (cloud.normals is not None) + "OFF"
    stream.write(f"{keyword}\n{len(cloud)} {len(polygons.sizes)} 0\n".encode())
    write_rows(stream, columns)
    for corners, *color in zip(polygons.rows(), *(channel.tolist() for channel in face_colors), strict=True):
        stream.write((" ".join(map(str, [len(corners), *corners.tolist(), *color])) + "\n").encode())
