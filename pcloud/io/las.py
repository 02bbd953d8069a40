"""LAS, LAZ and COPC, through laspy. The header travels in the metadata, with all its records."""

import re
import struct
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any

import laspy
import numpy as np

from pcloud.base.errors import FormatError, PcloudWarning
from pcloud.core.cloud import PointCloud
from pcloud.core.column_names import CHANNELS
from pcloud.core.subset import ByRow
from pcloud.io.columns import Selection, assemble
from pcloud.io.foreign import library_errors
from pcloud.io.las_records import integers_on_grid, to_records
from pcloud.io.losses import Losses

_POINTS_AT_ONCE = 1 << 20
_MODEL_TYPE_KEY = 1024
_GEOGRAPHIC_KEY = 2048
_PROJECTED_KEY = 3072
_GEOGRAPHIC_MODEL = 2


def blocks(path: Path, selection: Selection, size: int | None) -> Iterator[PointCloud]:
    with path.open("rb") as stream:
        _check_sizes(stream, path.stat().st_size)
        with library_errors("LAS"):
            reader = laspy.open(stream, closefd=False)
            header, found = reader.header, 0
        if _is_in_degrees(header):
            advice = "lengths and normals need a projected system, so reproject it first"
            warnings.warn(f"{path}: x and y are degrees of longitude and latitude; {advice}", PcloudWarning, 2)
        while True:
            with library_errors("LAS"):
                records = reader.read_points(min(size or _POINTS_AT_ONCE, _POINTS_AT_ONCE))
                cloud = _to_cloud(records, header)
            found += len(cloud)
            if not len(cloud) and found < header.point_count:
                raise FormatError(
                    f"the file is cut off: it promises {header.point_count:,} points, but holds {found:,}"
                )
            yield cloud
            if found >= header.point_count:
                return


def _check_sizes(stream: IO[bytes], file_size: int) -> None:
    """The libraries would trust these counts, and allocate or loop accordingly."""
    start = stream.read(375).ljust(375, b"\0")
    if start[:4] != b"LASF":
        raise FormatError("this is not a LAS file: it does not begin with 'LASF'")
    offset, records, point_format, length, points = struct.unpack_from("<IIBHI", start, 96)
    late_offset, late_records = 0, 0
    if start[25] >= 4:
        late_offset, late_records, points = struct.unpack_from("<QIQ", start, 235)
    if not 54 * records <= offset <= file_size:
        raise FormatError("the file is cut off or damaged: its header's records do not fit in it")
    if point_format < 64 and offset + points * length > file_size:
        held = (file_size - offset) // length
        raise FormatError(f"the file is cut off: it promises {points:,} points, but holds {held:,}")
    for _ in range(late_records):
        stream.seek(min(late_offset + 20, file_size))
        late_offset += 60 + int.from_bytes(stream.read(8), "little")
        if late_offset > file_size:
            raise FormatError("the file is cut off or damaged: the records after its points do not fit in it")
    if point_format >= 64 and points:
        stream.seek(offset)
        table = int.from_bytes(stream.read(8), "little", signed=True)
        stream.seek(min(max(table, 0), file_size) + 4)
        if table + 8 > file_size or (table > 0 and int.from_bytes(stream.read(4), "little") > file_size):
            raise FormatError("the file is cut off or damaged: its table of compressed chunks is missing")
    stream.seek(0)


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
    if header.version.minor == 3 and header.global_encoding.waveform_data_packets_internal:
        cloud.metadata["left_in_file"] = ["waveform data"]
    return cloud


def write(stream: IO[bytes], cloud: PointCloud, losses: Losses, *, compress: bool = False) -> None:
    header, records = to_records(cloud, losses)
    write_records(stream, header, [records], compress)


def write_records(stream: IO[bytes], header: Any, blocks: Iterable[Any], compress: bool) -> None:
    with laspy.LasWriter(stream, header, do_compress=compress, closefd=False) as writer:
        for records in blocks:
            writer.write_points(records)
        if header.evlrs:
            writer.write_evlrs(header.evlrs)
