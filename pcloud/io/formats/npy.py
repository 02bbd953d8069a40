"""NumPy's NPY: a plain array of points, or records with named fields. Never pickle."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from pcloud.base.arrays import Array
from pcloud.base.errors import FormatError
from pcloud.core.cloud import PointCloud
from pcloud.io.blocks import Unread, bytes_left, fields_of, record_blocks
from pcloud.io.columns import Selection, from_columns, narrowest_float, pack_records, to_columns
from pcloud.io.foreign import library_errors
from pcloud.io.losses import Losses

_LONGEST_HEADER = 1 << 20


class Header(NamedTuple):
    shape: tuple[int, ...]
    by_column: bool
    dtype: np.dtype[np.generic]

    @property
    def size(self) -> int:
        """The bytes of data."""
        return math.prod(self.shape) * self.dtype.itemsize


def read_header(stream: IO[bytes]) -> Header:
    with library_errors("NPY"):
        major, _ = np.lib.format.read_magic(stream)
        read = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
        header = Header(*read(stream, _LONGEST_HEADER))
    if header.dtype.hasobject:
        raise FormatError("the array holds pickled objects, which are never loaded; save plain arrays instead")
    if min(header.shape, default=0) < 0 or not header.dtype.itemsize:
        raise FormatError("the array's header is damaged")
    if major == 3 and header.dtype.names:  # This version differs only in that its names are UTF-8.
        header.dtype.names = tuple(name.encode("latin-1").decode(errors="replace") for name in header.dtype.names)
    return header


def blocks(path: Path, selection: Selection, size: int | None) -> Iterator[PointCloud | Unread]:
    with path.open("rb") as stream:
        header = read_header(stream)
        if header.size > bytes_left(stream):
            raise FormatError(
                f"the file is cut off: it promises {header.size:,} bytes, but holds {bytes_left(stream):,}"
            )
        grid = _grid(header.shape, header.dtype)
        if (spare := bytes_left(stream) - header.size) > 0:
            yield Unread(f"{spare:,} bytes after the array")
        for rows in _row_blocks(stream, header, size):
            yield array_to_cloud(rows, selection, metadata=grid)


def _grid(shape: tuple[int, ...], dtype: np.dtype[np.generic]) -> dict[str, int]:
    rows = shape if dtype.names else shape[:-1]
    if len(rows) not in (1, 2) or (not dtype.names and not shape[-1]):
        raise FormatError(f"an array of shape {shape} holds no points; expected (n, d), (height, width, d) or records")
    return {"height": rows[0], "width": rows[1]} if len(rows) == 2 and rows[0] > 1 else {}


def _row_blocks(stream: IO[bytes], header: Header, size: int | None) -> Iterator[Array]:
    shape, by_column, dtype = header
    row = () if dtype.names else shape[-1:]
    count, start = math.prod(shape[: len(shape) - len(row)]), stream.tell()
    if not by_column or len(shape) == 1:
        for values in record_blocks(stream, dtype, math.prod(shape), size and size * math.prod(row)):
            yield values.reshape(-1, *row)
    elif len(shape) == 2 and row and size and count:
        for first in range(0, count, size):
            columns = []
            for column in range(row[0]):
                stream.seek(start + (column * count + first) * dtype.itemsize)
                columns.append(np.fromfile(stream, dtype, min(size, count - first)))
            yield np.column_stack(columns)
    else:
        yield np.fromfile(stream, dtype, math.prod(shape)).reshape(shape, order="F").reshape(-1, *row)


def array_to_cloud(array: Array, selection: Selection, **parts: Any) -> PointCloud:
    """Every column of a plain array is a coordinate, unless some are selected."""
    parts["metadata"] = _grid(array.shape, array.dtype) | parts.get("metadata", {})
    if array.dtype.names:
        return from_columns(fields_of(array.reshape(-1)), selection, **parts)
    if array.dtype.kind not in "iuf":
        raise FormatError(f"the array holds {array.dtype}, not real numbers")
    rows = array.reshape(-1, array.shape[-1])
    if selection is None:
        return PointCloud(rows, **parts)
    return from_columns({f"column_{number}": column for number, column in enumerate(rows.T)}, selection, **parts)


def write(stream: IO[bytes], cloud: PointCloud, losses: Losses) -> None:
    grid = cloud.grid
    losses.keep_only(cloud, "normals", "colors", "attributes", "height" if grid else "")
    table = to_columns(cloud)
    table |= losses.fit_columns(cloud.attributes, table, storable, clean=str)
    array = narrowest_float(cloud.points) if len(table) == cloud.points.shape[1] else pack_records(table)
    np.lib.format.write_array(
        stream, array.reshape(*grid[::-1], *array.shape[1:]) if grid else array, allow_pickle=False
    )


def storable(values: Array) -> Array | None:
    return None if values.dtype.hasobject else values
