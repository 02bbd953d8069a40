"""Reading LAS, LAZ and COPC."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import laspy
import numpy as np

from pcloud.base.arrays import Array
from pcloud.base.errors import FormatError, PcloudWarning
from pcloud.core.cloud import PointCloud
from pcloud.core.column_names import CHANNELS
from pcloud.core.subset import ByRow
from pcloud.core.systems import find_system
from pcloud.io.blocks import Unread, record_blocks
from pcloud.io.columns import Selection, assemble
from pcloud.io.foreign import library_errors
from pcloud.io.formats.las.chunks import decompress_in_turn, decompress_rows, has_chunk_table
from pcloud.io.formats.las.extra_bytes import is_description, normal_triple, triple_unit
from pcloud.io.formats.las.layout import TOO_OLD, Layout, check_layout
from pcloud.io.formats.las.records import integers_on_grid
from pcloud.io.formats.las.values import decode_fields
from pcloud.io.formats.las.verbatim import read_header

_POINTS_AT_ONCE = 1 << 20


def blocks(
    path: Path, selection: Selection, size: int | None, rows: slice | None = None
) -> Iterator[PointCloud | Unread]:
    with path.open("rb") as stream:
        layout = check_layout(stream, path.stat().st_size)
        with _decoding_errors(layout):
            header = read_header(stream, layout)
        yield from _beyond_the_records(layout, header)
        if (system := find_system({"las_header": header})) and system.is_in_degrees:
            advice = "lengths and normals need a projected system, so reproject it first"
            warnings.warn(f"{path}: x and y are degrees of longitude and latitude; {advice}", PcloudWarning, 2)
        size, wanted = min(size or _POINTS_AT_ONCE, _POINTS_AT_ONCE), range(header.point_count)[rows or slice(None)]
        batches, nothing = _batches(stream, header, layout, wanted, size), np.empty(0, header.point_format.dtype())
        found = 0
        while True:
            with _decoding_errors(layout):
                cloud = _to_cloud(next(batches, nothing), header)
            if header.global_encoding.waveform_data_packets_external:
                cloud.metadata["las_waveform_file"] = path.resolve().with_suffix(".wdp")
            found += len(cloud)
            if not len(cloud) and found < len(wanted):
                held = wanted.start + found
                raise FormatError(f"the file is cut off: it promises {header.point_count:,} points, but holds {held:,}")
            yield cloud
            if found >= len(wanted):
                return


def _batches(stream: IO[bytes], header: Any, layout: Layout, rows: range, size: int) -> Iterator[Array]:
    if not rows:
        return
    if not header.are_points_compressed:
        stream.seek(layout.offset + rows.start * header.point_format.size)
        yield from record_blocks(stream, header.point_format.dtype(), len(rows), size)
    elif has_chunk_table(stream, header, layout.coding):
        yield from decompress_rows(stream, header, layout.coding, slice(rows.start, rows.stop), size)
    else:
        yield from decompress_in_turn(stream, header, layout.coding, size)


def has_ranges(path: Path) -> bool:
    """Whether rows can be read without those before them."""
    with (
        path.open("rb") as stream,
        contextlib.suppress(FormatError),
        library_errors("LAS"),
    ):  # Reading names the trouble.
        layout = check_layout(stream, path.stat().st_size)
        return not layout.coding or has_chunk_table(stream, read_header(stream, layout), layout.coding)
    return False


@contextlib.contextmanager
def _decoding_errors(layout: Layout) -> Iterator[None]:
    try:
        with library_errors("LAS"):
            yield
    except FormatError as error:
        if layout.is_old:
            raise FormatError(TOO_OLD) from error
        raise


def _beyond_the_records(layout: Layout, header: Any) -> Iterator[Unread]:
    if layout.spare_bytes:
        is_waveform = header.global_encoding.waveform_data_packets_internal
        yield Unread("waveform data" if is_waveform else f"{layout.spare_bytes:,} bytes after the points")
    if not header.point_format.num_extra_bytes and any(map(is_description, header.vlrs)):
        header.vlrs[:] = [record for record in header.vlrs if not is_description(record)]
        yield Unread("an Extra Bytes record for fields that the points do not have")


def _to_cloud(array: Array, header: Any) -> PointCloud:
    fields, (decoded, raw) = header.point_format, decode_fields(array, header)
    records = laspy.PackedPointRecord(array, fields)
    table = {name: np.array(records[name]) for name in fields.standard_dimension_names}
    table |= {name: decoded[name] if name in decoded else array[name].copy() for name in fields.extra_dimension_names}
    integers = np.column_stack([table[axis] for axis in "XYZ"])
    with np.errstate(all="ignore"):
        table |= zip("XYZ", (integers * header.scales + header.offsets).T, strict=True)
    has_colors = "red" in header.point_format.standard_dimension_names
    colors = np.column_stack([table.pop(name) for name in CHANNELS[:3]]) if has_colors else None
    cloud = assemble(table, list("XYZ"), colors=colors, metadata={"las_header": header, **raw})
    if not np.array_equal(integers_on_grid(cloud.points, header.scales, header.offsets), integers):
        cloud.metadata["las_integers"] = integers.view(ByRow)  # At this offset float64 cannot tell them apart.
    if cloud.normals is None and (triple := normal_triple(header.point_format)) is not None:
        cloud.normals = cloud.attributes.pop(triple.name).astype(np.float64) / triple_unit(triple)
    return cloud
