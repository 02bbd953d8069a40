"""Reading the elements of a PLY file, as text or binary."""

import mmap
import struct
from collections.abc import Iterator
from typing import IO, TypeAlias

import numpy as np

from pcloud.base.arrays import Array, Ints
from pcloud.base.errors import FormatError
from pcloud.core.polygons import Ragged, ranges
from pcloud.io.blocks import bytes_left, fields_of, record_blocks
from pcloud.io.cells.lines import LineReader, Lines, TextCoordinates
from pcloud.io.formats.ply.header import Element

Table: TypeAlias = dict[str, Array | Ragged]


def text_blocks(reader: LineReader, element: Element) -> Iterator[Table]:
    """One record stands on each line."""
    coordinates = TextCoordinates()
    for lines in reader.blocks(element.size, f"{element.name} rows"):
        yield _text_table(lines, element, coordinates)
    if not element.size:
        nothing = np.empty(0, dtype=np.int64)
        yield {
            name: Ragged(nothing, nothing.astype(kind.dtype))
            if kind.size_dtype is not None
            else nothing.astype(kind.dtype)
            for name, kind in element.properties.items()
        }


def _text_table(lines: Lines, element: Element, coordinates: TextCoordinates) -> Table:
    cursor, ends, table = lines.starts, lines.bounds[1:], Table()

    def require(fits: Array, problem: str) -> None:
        if not fits.all():
            raise lines.error(lines.starts[fits.argmin()], f"this {element.name} has too {problem} values")

    for name, (dtype, size_dtype) in element.properties.items():
        require(cursor < ends, "few")
        if size_dtype is None:
            is_axis = element.name == "vertex" and name.lower() in ("x", "y", "z")
            table[name] = coordinates.read(lines, cursor, dtype) if is_axis else lines.typed(cursor, dtype)
            cursor = cursor + 1
        else:
            sizes = lines.typed(cursor, np.dtype(np.uint32)).astype(np.int64)
            require(cursor + sizes < ends, "few")
            table[name], cursor = Ragged(sizes, lines.typed(ranges(cursor + 1, sizes), dtype)), cursor + 1 + sizes
    require(cursor == ends, "many")
    return table


def binary_blocks(stream: IO[bytes], element: Element, size: int | None) -> Iterator[Table]:
    what = f"{element.name} rows"
    if all(kind.size_dtype is None for kind in element.properties.values()):
        dtype = np.dtype([(name, kind.dtype) for name, kind in element.properties.items()])
        yield from (Table(fields_of(block)) for block in record_blocks(stream, dtype, element.size, size, what))
        return
    least = sum(
        (kind.dtype if kind.size_dtype is None else kind.size_dtype).itemsize for kind in element.properties.values()
    )
    if element.size * least > bytes_left(stream):
        raise FormatError(f"the file is cut off: it has no room for the {element.size:,} {what} that it promises")
    step = size or max(element.size, 1)
    for start in range(0, max(element.size, 1), step):
        count = min(step, element.size - start)
        yield _even_lists(stream, element, count) or _uneven_lists(stream, element, count)


def _even_lists(stream: IO[bytes], element: Element, count: int) -> Table | None:
    """The usual case, and a quick one: every record has the list sizes of the first."""
    start = stream.tell()
    first = _uneven_lists(stream, element, min(count, 1))
    length = stream.tell() - start
    stream.seek(start)
    if count < 2 or count * length > bytes_left(stream) or length > 1 << 20:
        return None
    layout: list[tuple[str, np.dtype[np.generic], tuple[int, ...]]] = []
    for name, (dtype, size_dtype) in element.properties.items():
        column = first[name]
        if isinstance(column, Ragged) and size_dtype is not None:
            layout += [(f"\n{name}", size_dtype, ()), (name, dtype, (len(column.values),))]
        else:
            layout.append((name, dtype, ()))
    records, table = np.fromfile(stream, np.dtype(layout), count), Table()
    for name, kind in element.properties.items():
        values = records[name].astype(kind.dtype.newbyteorder("="))
        if kind.size_dtype is not None and (records[f"\n{name}"] != values.shape[1]).any():
            stream.seek(start)
            return None
        table[name] = values if kind.size_dtype is None else Ragged.of(values)
    return table


def _uneven_lists(stream: IO[bytes], element: Element, count: int) -> Table:
    with mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as content:
        starts, sizes, end = _locate_values(content, stream.tell(), element, count)
    first = stream.tell()
    raw, table = np.fromfile(stream, np.uint8, end - first), Table()
    for column, (name, (dtype, size_dtype)) in enumerate(element.properties.items()):
        picked = raw[ranges(starts[:, column] - first, sizes[:, column] * dtype.itemsize)]
        values = picked.view(dtype).astype(dtype.newbyteorder("="))
        table[name] = values if size_dtype is None else Ragged(sizes[:, column].copy(), values)
    return table


def _locate_values(content: mmap.mmap, at: int, element: Element, count: int) -> tuple[Ints, Ints, int]:
    """Where each record's values start and how many they are, (count, properties); and where the last ends."""
    steps = [
        (
            dtype.itemsize,
            None if sizes is None else struct.Struct(sizes.str[0].replace("|", "<") + " BH I   Q"[sizes.itemsize]),
        )
        for dtype, sizes in element.properties.values()
    ]
    starts, sizes = [], []
    for _ in range(count):
        for itemsize, prefix in steps:
            size = 1
            if prefix and at + prefix.size <= len(content):
                size, at = prefix.unpack_from(content, at)[0], at + prefix.size
            elif prefix:
                at = len(content)
            starts.append(at)
            sizes.append(size)
            at += size * itemsize
        if at > len(content):
            raise FormatError(f"the file is cut off or damaged: a list of the {element.name} rows runs past its end")
    shape = count, len(steps)
    return np.array(starts, dtype=np.int64).reshape(shape), np.array(sizes, dtype=np.int64).reshape(shape), at


def join_tables(tables: list[Table]) -> Table:
    joined = Table()
    for name, first in tables[0].items():
        parts = [table[name] for table in tables]
        joined[name] = (
            Ragged(*map(np.concatenate, zip(*parts, strict=True)))
            if isinstance(first, Ragged)
            else np.concatenate(parts)
        )
    return joined
