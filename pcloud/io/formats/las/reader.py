"""Reading LAS, LAZ and COPC."""

import contextlib
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import laspy
import numpy as np

from pcloud.base.errors import FormatError, PcloudWarning
from pcloud.core.cloud import PointCloud
from pcloud.core.column_names import CHANNELS
from pcloud.core.subset import ByRow
from pcloud.io.blocks import Unread
from pcloud.io.columns import Selection, assemble
from pcloud.io.foreign import library_errors
from pcloud.io.formats.las.chunks import decompress_rows, read_chunk_table
from pcloud.io.formats.las.extra_bytes import merge_records, normal_triple, triple_unit
from pcloud.io.formats.las.layout import TOO_OLD, Layout, check_layout
from pcloud.io.formats.las.records import integers_on_grid

_POINTS_AT_ONCE = 1 << 20
_MODEL_TYPE_KEY = 1024
_GEOGRAPHIC_KEY = 2048
_PROJECTED_KEY = 3072
_GEOGRAPHIC_MODEL = 2


def blocks(
    path: Path, selection: Selection, size: int | None, rows: slice | None = None
) -> Iterator[PointCloud | Unread]:
    with path.open("rb") as stream:
        layout = check_layout(stream, path.stat().st_size)
        with _decoding_errors(layout):
            reader = laspy.open(stream, closefd=False)
            header = reader.header
            merge_records(header)
        yield from _beyond_the_records(layout, header)
        if _is_in_degrees(header):
            advice = "lengths and normals need a projected system, so reproject it first"
            warnings.warn(f"{path}: x and y are degrees of longitude and latitude; {advice}", PcloudWarning, 2)
        size, wanted = min(size or _POINTS_AT_ONCE, _POINTS_AT_ONCE), range(header.point_count)[rows or slice(None)]
        if rows is not None and layout.coding:
            header.vlrs.extract("LasZipVlr")  # As laspy does when it decompresses.
            batches = decompress_rows(stream, header, layout.coding, rows, size)
        else:
            batches = _batches(reader, wanted, size)
        found = 0
        while True:
            with _decoding_errors(layout):
                cloud = _to_cloud(next(batches, laspy.ScaleAwarePointRecord.zeros(0, header=header)), header)
            if header.global_encoding.waveform_data_packets_external:
                cloud.metadata["las_waveform_file"] = path.resolve().with_suffix(".wdp")
            found += len(cloud)
            if not len(cloud) and found < len(wanted):
                held = wanted.start + found
                raise FormatError(f"the file is cut off: it promises {header.point_count:,} points, but holds {held:,}")
            yield cloud
            if found >= len(wanted):
                return


def _batches(reader: Any, rows: range, size: int) -> Iterator[Any]:
    if rows.start:
        reader.seek(rows.start)
    for start in rows[::size]:
        yield reader.read_points(min(size, rows.stop - start))


def has_ranges(path: Path) -> bool:
    """Whether rows can be read without those before them."""
    with path.open("rb") as stream, contextlib.suppress(Exception):  # Reading it whole will name the trouble.
        coding = check_layout(stream, path.stat().st_size).coding
        header = laspy.LasHeader.read_from(stream, read_evlrs=False)
        return not coding or read_chunk_table(stream, header, coding)[:, 0].sum() == header.point_count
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
    if layout.has_extra_bytes and not header.vlrs.get("ExtraBytesVlr") and not header.vlrs.get_by_id("LASF_Spec", [4]):
        yield Unread("an Extra Bytes record for fields that the points do not have")


def _is_in_degrees(header: Any) -> bool:
    for record in [*header.vlrs, *(header.evlrs or [])]:
        if isinstance(record, laspy.vlrs.known.WktCoordinateSystemVlr) and record.user_id == "LASF_Projection":
            if re.search(r"PROJ(CS|CRS|ECTEDCRS)\s*\[", record.string):
                return False
            if re.search(r"GEOG(CS|CRS|RAPHICCRS)\s*\[", record.string):
                return True
    for record in header.vlrs.get("GeoKeyDirectoryVlr"):
        keys = {key.id: key.value_offset for key in record.geo_keys}
        return keys.get(_MODEL_TYPE_KEY, _GEOGRAPHIC_MODEL * (_GEOGRAPHIC_KEY in keys)) == _GEOGRAPHIC_MODEL and (
            _PROJECTED_KEY not in keys
        )
    return False


def _to_cloud(records: Any, header: Any) -> PointCloud:
    table = {name: np.array(records[name]) for name in header.point_format.dimension_names}
    integers = np.column_stack([table[axis] for axis in "XYZ"])
    with np.errstate(all="ignore"):
        table |= zip("XYZ", (integers * header.scales + header.offsets).T, strict=True)
    has_colors = "red" in header.point_format.standard_dimension_names
    colors = np.column_stack([table.pop(name) for name in CHANNELS[:3]]) if has_colors else None
    cloud = assemble(table, list("XYZ"), colors=colors, metadata={"las_header": header})
    if not np.array_equal(integers_on_grid(cloud.points, header.scales, header.offsets), integers):
        cloud.metadata["las_integers"] = integers.view(ByRow)  # At this offset float64 cannot tell them apart.
    if cloud.normals is None and (triple := normal_triple(header.point_format)) is not None:
        cloud.normals = cloud.attributes.pop(triple.name).astype(np.float64) / triple_unit(triple)
    return cloud
