"""The Point Cloud Library's PCD: text, binary or compressed in; binary out, unless it has 64-bit coordinates."""

import math
import struct
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np

from pcloud.base.arrays import Array
from pcloud.base.errors import FormatError, PcloudWarning
from pcloud.core.cloud import PointCloud
from pcloud.io.blocks import bytes_left, record_blocks
from pcloud.io.columns import Selection, from_columns, pack_records, to_columns
from pcloud.io.lines import BLOCK_BYTES, LineReader, Lines, TextCoordinates, open_utf8
from pcloud.io.losses import Losses, exactly_as, safe_comments
from pcloud.io.lzf import decompress
from pcloud.io.numbers import INTEGER
from pcloud.io.pcd_header import NO_VIEWPOINT, Header, parse_header
from pcloud.io.text import write_rows

_NORMALS = ("normal_x", "normal_y", "normal_z")
#: Where red, green, blue and alpha lie among the bytes of a packed colour.
_PACKED = {"rgb": [2, 1, 0], "rgba": [2, 1, 0, 3]}
_PAGE = 4096


def blocks(path: Path, selection: Selection, size: int | None) -> Iterator[PointCloud]:
    with open_utf8(path) as stream:
        start = stream.read(BLOCK_BYTES)
        header = parse_header(start)
        if header.encoding == "ascii":
            tables = _text_tables(LineReader(stream, start[header.length :], header.lines), header)
        elif not stream.seekable():
            raise FormatError("this binary PCD file was damaged by being saved as UTF-16 text")
        else:
            stream.seek(header.length - len(start), 1)
            is_plain = header.encoding == "binary" or not header.points
            tables = _binary_tables(stream, header, size) if is_plain else iter([_decompressed_table(stream, header)])
        for table in tables:
            yield _to_cloud(table, header, selection)


def _to_cloud(table: dict[str, Array], header: Header, selection: Selection) -> PointCloud:
    metadata, parts = dict(header.metadata), dict[str, Array]()
    if any(table[name].dtype == np.float64 for name in _NORMALS if name in table):
        metadata["double_normals"] = True
    for name, channels in _PACKED.items():
        if name in table and not parts and table[name].ndim == 1 and table[name].itemsize == 4:
            parts["colors"] = np.ascontiguousarray(table.pop(name)).view(np.uint8).reshape(-1, 4)[:, channels]
    return from_columns(table, selection, metadata=metadata, **parts)


def _text_tables(reader: LineReader, header: Header) -> Iterator[dict[str, Array]]:
    coordinates = TextCoordinates()
    for lines in reader.blocks(header.points, "points"):
        yield _text_table(lines, header, coordinates)
    if not header.points:
        yield {name: np.empty(0, header.record)[name] for name in header.fields}
    if reader.peek():
        warnings.warn("there are more points than the header declares; they are left out", PcloudWarning, 2)


def _text_table(lines: Lines, header: Header, coordinates: TextCoordinates) -> dict[str, Array]:
    widths = {name: math.prod(header.record[name].shape) for name in header.record.names or ()}
    if lines.widths[0] == sum(widths[name] for name in header.fields):  # Some writers leave out the padding.
        widths = {name: widths[name] for name in header.fields}
    lines.require_width(sum(widths.values()))
    table, first = {}, 0
    for name, width in widths.items():
        kind, shape = header.record[name].base, header.record[name].shape
        cells = (lines.starts[:, None] + np.arange(first, first + width)).reshape(lines.size, *shape)
        first += width
        if name in ("x", "y", "z"):
            table[name] = coordinates.read(lines, cells, kind)
        elif name in _PACKED and kind == np.float32:
            # PCL has printed a packed colour both as a float and as the integer with the same bits.
            with np.errstate(invalid="ignore"):
                whole = lines.numbers(cells).astype(np.int64).astype(np.uint32)
            table[name] = np.where(lines.cells.kinds[cells] == INTEGER, whole, lines.typed(cells, kind).view(np.uint32))
        elif name in header.fields:
            table[name] = lines.typed(cells, kind)
    return table


def _binary_tables(stream: IO[bytes], header: Header, size: int | None) -> Iterator[dict[str, Array]]:
    # PCL pads a file to one page more than its data: early versions after the header, later ones at the end.
    start, gap = stream.tell(), _PAGE - header.length
    if gap > 0 and bytes_left(stream) == gap + header.points * header.record.itemsize:
        blank_start = not any(stream.read(gap))
        stream.seek(-gap, 2)
        stream.seek(start + gap if blank_start and any(stream.read()) else start)
    for records in record_blocks(stream, header.record, header.points, size):
        yield {name: records[name] for name in header.fields}


def _decompressed_table(stream: IO[bytes], header: Header) -> dict[str, Array]:
    """Each field is stored whole, one after another."""
    packed_size, size = struct.unpack("<II", stream.read(8).ljust(8, b"\xff"))
    if packed_size > bytes_left(stream):
        raise FormatError(f"the file is cut off: it promises {packed_size:,} compressed bytes")
    for names in (header.record.names or (), header.fields):
        if size == header.points * sum(header.record[name].itemsize for name in names):
            break
    else:
        raise FormatError(f"the header promises {header.points:,} points, which its {size:,} bytes of data do not fit")
    raw, table, start = decompress(stream.read(packed_size), size), {}, 0
    for name in names:
        kind = header.record[name]
        stop = start + header.points * kind.itemsize
        table[name], start = raw[start:stop].view(kind.base).reshape(header.points, *kind.shape), stop
    return {name: table[name] for name in header.fields}


def write(stream: IO[bytes], cloud: PointCloud, losses: Losses) -> None:
    grid, pose = cloud.grid, _pose(cloud)
    kept = ("comments", "height" if grid else "", "viewpoint" if pose != NO_VIEWPOINT else "")
    losses.keep_only(cloud, "normals", "colors", "attributes", *kept)
    table = _columns(cloud, losses)
    # Open3D reads binary 64-bit coordinates as zeros, without a word; as text it reads them right.
    as_text = next(iter(table.values())).dtype == np.float64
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
        table |= zip(_NORMALS, cloud.normals.astype(kind).T, strict=True)
    if cloud.colors is not None:
        name, kind_of_packed = ("rgb", "<f4") if cloud.colors.shape[1] == 3 else ("rgba", "<u4")
        packed = np.zeros((len(cloud), 4), dtype=np.uint8)
        packed[:, _PACKED[name]] = losses.colors_as(cloud.colors, np.uint8)
        table[name] = packed.view(kind_of_packed)[:, 0]
    return table | losses.fit_columns(cloud.attributes, [*table, *_PACKED], _storable)


def _storable(values: Array) -> Array | None:
    if values.ndim > 2 or 0 in values.shape[1:]:
        return None
    return exactly_as(values, "u1 i1 i2 u2 i4 u4 i8 u8 f4 f8")
