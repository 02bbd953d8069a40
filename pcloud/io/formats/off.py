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
from pcloud.core.colors import on_their_scale
from pcloud.core.column_names import CHANNELS
from pcloud.core.polygons import Ragged, ranges
from pcloud.io.blocks import Unread
from pcloud.io.cells.lines import LineReader, Lines, count_lines, open_utf8
from pcloud.io.cells.numbers import INTEGER
from pcloud.io.cells.rows import write_rows
from pcloud.io.columns import Selection
from pcloud.io.encodings import decode
from pcloud.io.losses import Losses, safe_comments
from pcloud.io.polygons import attach_polygons, polygons_of

# ModelNet's files have no line break after the keyword.
_HEADER = re.compile(
    rb"\s*(?:(?P<ST>ST)?(?P<C>C)?(?P<N>N)?C?(?P<w>4)?(?:OFF|(?P<n>nOFF\s*(?P<dim>\d{1,4})\s)))?"
    rb"\s*(?P<counts>\d{1,18}[ \t]+\d{1,18})[ \t\d]*"
)


def blocks(path: Path, selection: Selection, size: int | None) -> Iterator[PointCloud | Unread]:
    with open_utf8(path) as stream:
        text = stream.read()
    comments = [decode(found).strip() for found in re.findall(rb"#([^\r\n]*)", text)]
    text = re.sub(rb"#[^\r\n]*", b"", text)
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
            attributes = dict(zip(CHANNELS, _on_scale(list(colors)).T, strict=False))
        elif any(table.shape[1] for table in colors):
            yield Unread("colors that only some faces have, and other values after their corners")
        attach_polygons(cloud, Ragged(np.concatenate(sizes), np.concatenate(corners)), attributes)
    cloud.metadata |= {"comments": comments} if comments else {}
    yield cloud
    yield from reader.leftovers()


def _color_table(lines: Lines, cells: Array) -> Array:
    values = lines.numbers(cells)
    whole = (lines.cells.kinds[cells] == INTEGER).all() and ((values >= 0) & (values <= 255)).all()
    return values.astype(np.uint8) if whole else values


def _on_scale(tables: list[Array]) -> Array:
    """As in Geomview, colours run to 1 unless some value is larger."""
    colors = np.concatenate(tables)
    return colors * np.uint8(255) if colors.dtype == np.uint8 and colors.max() <= 1 else on_their_scale(colors)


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
    if cloud.normals is not None:
        cloud.normals[~cloud.normals.any(axis=1)] = np.nan
    if header["w"]:
        with np.errstate(all="ignore"):
            cloud.points = cloud.points / table[:, dim, None]
    between = np.arange(colors_at, width - texture)
    if len(between) in (3, 4):
        cloud.colors = _on_scale([_color_table(lines, lines.starts[:, None] + between) for lines in parts])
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
    polygons, attributes = polygons_of(cloud, losses)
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
        "comments",
    )
    columns = list(cloud.points.T)
    if cloud.normals is not None:  # Other programs stop reading at "nan".
        columns += list(np.where(np.isfinite(cloud.normals).all(axis=1, keepdims=True), cloud.normals, 0).T)
    if len(face_colors) == 3 and face_colors[0].dtype.kind != "f" and np.max(face_colors, initial=0) == 1:
        face_colors.append(np.full(len(polygons.sizes), 255))  # Or so dark a colour would read as a bright one.
    if cloud.colors is not None:
        colors = losses.colors_as(cloud.colors, np.uint8)
        columns += [*colors.T, np.full(len(cloud), 255)][:4]
    keyword = "C" * (cloud.colors is not None) + "N" * (cloud.normals is not None) + "OFF"
    comments = "".join(f"# {line}\n" for line in safe_comments(cloud.metadata.get("comments", [])))
    stream.write(f"{keyword}\n{comments}{len(cloud)} {len(polygons.sizes)} 0\n".encode())
    write_rows(stream, columns)
    for corners, *color in zip(polygons.rows(), *(channel.tolist() for channel in face_colors), strict=True):
        stream.write((" ".join(map(str, [len(corners), *corners.tolist(), *color])) + "\n").encode())
