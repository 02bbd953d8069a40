"""Reading PCD: text, binary or compressed."""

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
from pcloud.core.subset import ByRow
from pcloud.io.blocks import Unread, bytes_left, record_blocks
from pcloud.io.cells.lines import BLOCK_BYTES, LineReader, Lines, TextCoordinates, open_utf8
from pcloud.io.cells.numbers import INTEGER
from pcloud.io.columns import Selection, from_columns
from pcloud.io.formats.pcd import NORMALS, PACKED
from pcloud.io.formats.pcd.header import Header, parse_header
from pcloud.io.formats.pcd.lzf import decompress

_PAGE = 4096


def blocks(path: Path, selection: Selection, size: int | None) -> Iterator[PointCloud | Unread]:
    with open_utf8(path) as stream:
        start = stream.read(BLOCK_BYTES)
        header = parse_header(start)
        if header.encoding == "ascii":
            tables = _text_tables(reader := LineReader(stream, start[header.length :], header.lines), header)
        elif not stream.seekable():
            raise FormatError("this binary PCD file was damaged by being saved as UTF-16 text")
        else:
            stream.seek(header.length - len(start), 1)
            is_plain = header.encoding == "binary" or not header.points
            tables = _binary_tables(stream, header, size) if is_plain else iter([_decompressed_table(stream, header)])
        for table in tables:
            yield _to_cloud(table, header, selection)
        if header.encoding == "ascii":
            yield from reader.leftovers()
        elif any(block.strip(b"\0\r\n") for block in iter(lambda: stream.read(BLOCK_BYTES), b"")):
            yield Unread("the bytes after those that the header declares")


def _to_cloud(table: dict[str, Array], header: Header, selection: Selection) -> PointCloud:
    metadata, parts = dict(header.metadata), dict[str, Array]()
    if any(table[name].dtype == np.float64 for name in NORMALS if name in table):
        metadata["double_normals"] = True
    for name, channels in PACKED.items():
        if name in table and not parts and table[name].ndim == 1 and table[name].itemsize == 4:
            packed = np.ascontiguousarray(table.pop(name)).view(np.uint8).reshape(-1, 4)
            parts["colors"] = packed[:, channels]
            if name == "rgb" and ((packed[:, 3] != 0) & (packed[:, 3] != 255)).any():  # PCL leaves 0 or 255 there.
                metadata["pcd_fourth_byte"] = packed[:, 3].copy().view(ByRow)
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
        elif name in PACKED and kind == np.float32:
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
