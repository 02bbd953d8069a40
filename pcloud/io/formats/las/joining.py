"""Joining LAS or LAZ files with the same grid and fields, without decoding their points.

The first one's header is kept byte for byte, but for the numbers that describe all points.
"""

import io
import struct
from pathlib import Path
from typing import Any, NamedTuple

import lazrs
import numpy as np
from laspy.vlrs.known import ExtraBytesStruct

from pcloud.base.arrays import Ints
from pcloud.base.errors import FormatError
from pcloud.io.formats.las.chunks import read_chunk_table
from pcloud.io.formats.las.extra_bytes import widen_ranges
from pcloud.io.formats.las.layout import CODING, EXTRA_BYTES, check_layout, record_places
from pcloud.io.formats.las.verbatim import read_header
from pcloud.io.joining import MISMATCH, Joined, Span
from pcloud.io.losses import Losses

_OWN = CODING, EXTRA_BYTES
#: Where the header has its numbers; and where the record of the coding has the size of the chunks.
_OLD_COUNTS, _BOUNDS, _WAVEFORMS, _LATE_RECORDS, _COUNTS, _TIMES, _CHUNK_SIZE = 107, 179, 227, 235, 247, 375, 12
_ANY_SIZE = 2**32 - 1


class _Part(NamedTuple):
    header: Any
    head: bytes
    records: dict[tuple[bytes, int], slice]  # within the head
    points: Span
    chunks: Ints | None


def _read_part(path: Path) -> _Part:
    with path.open("rb") as stream:
        header = read_header(stream, check_layout(stream, path.stat().st_size))
        stream.seek(0)
        records = record_places(head := stream.read(header.offset_to_point_data))
        if not header.are_points_compressed or not header.point_count:
            size = header.point_count * header.point_format.size
            return _Part(header, head, records, Span(path, len(head), size), None)
        chunks = read_chunk_table(stream, header, head[records[CODING]])
        return _Part(header, head, records, Span(path, stream.tell(), int(chunks[:, 1].sum())), chunks)


def join_files(paths: list[Path], losses: Losses) -> Joined:
    parts = [part for part in map(_read_part, paths) if part.header.point_count]
    if len(parts) < 2:
        only = parts[0].points.path if parts else paths[0]
        return Joined(b"", [Span(only, 0, only.stat().st_size)], b"")
    first, spans = parts[0], [part.points for part in parts]
    if any(part.header.point_format != first.header.point_format for part in parts):
        raise FormatError(MISMATCH)
    for what, own in _description(first.header).items():
        if any(_description(part.header)[what] != own for part in parts):
            losses.add(f"the {what} of all inputs but the first")
    head, tail, size = bytearray(first.head), b"", sum(span.size for span in spans)
    _describe_points(head, parts)
    if first.chunks is not None:
        tail = _chunk_table(head, first.records[CODING], np.vstack([part.chunks for part in parts]))  # type: ignore[misc]
        head += struct.pack("<q", len(head) + 8 + size)
    if first.header.number_of_evlrs:
        shift = len(head) + size + len(tail) - first.header.start_of_first_evlr
        for place in (_WAVEFORMS, _LATE_RECORDS):
            if pointer := struct.unpack_from("<Q", head, place)[0]:
                struct.pack_into("<Q", head, place, pointer + shift)
        with first.points.path.open("rb") as stream:
            stream.seek(first.header.start_of_first_evlr)
            tail += stream.read()
    return Joined(bytes(head), spans, tail)


def _description(header: Any) -> dict[str, object]:
    """What a header says of its points as a whole."""
    records = [
        one for one in (*header.vlrs, *(header.evlrs or ())) if (one.user_id.encode(), one.record_id) not in _OWN
    ]
    contents = sorted((one.user_id, one.record_id, bytes(one.record_data_bytes())) for one in records)
    return {
        "coordinate systems": [one for one in contents if one[0] == "LASF_Projection"],
        "header records": [one for one in contents if one[0] != "LASF_Projection"],
        "kind of GPS time": header.global_encoding.gps_time_type,
    }


def _describe_points(head: bytearray, parts: list[_Part]) -> None:
    headers, version = [part.header for part in parts], parts[0].header.version.minor
    counts = [sum(one.point_count for one in headers), *sum(one.number_of_points_by_return for one in headers).tolist()]
    if version < 4 and counts[0] >= 2**32:
        raise FormatError(f"LAS 1.{version} cannot hold {counts[0]:,} points; write to a folder, or PLY")
    if struct.unpack_from("<I", head, _OLD_COUNTS)[0]:
        struct.pack_into("<6I", head, _OLD_COUNTS, *(counts[:6] if counts[0] < 2**32 else [0] * 6))
    if version >= 4:
        struct.pack_into("<16Q", head, _COUNTS, *counts)
    if version >= 5:
        times = max(one.max_gps_time for one in headers), min(one.min_gps_time for one in headers)
        struct.pack_into("<2d", head, _TIMES, *times)
    ends = np.max([one.maxs for one in headers], axis=0), np.min([one.mins for one in headers], axis=0)
    struct.pack_into("<6d", head, _BOUNDS, *np.column_stack(ends).ravel())
    if place := parts[0].records.get(EXTRA_BYTES):
        descriptions = [part.head[part.records[EXTRA_BYTES]] for part in parts]
        for start in range(0, len(descriptions[0]), size := ExtraBytesStruct.size()):
            fields = [one[start : start + size] for one in descriptions]
            head[place.start + start : place.start + start + size] = widen_ranges(fields)


def _chunk_table(head: bytearray, coding: slice, chunks: Ints) -> bytes:
    """Where a short chunk now stands among the others, the head is told that they have any size."""
    chunks = chunks[chunks[:, 1] > 0]
    if (chunks[:-1, 0] != struct.unpack_from("<I", head, coding.start + _CHUNK_SIZE)[0]).any():
        struct.pack_into("<I", head, coding.start + _CHUNK_SIZE, _ANY_SIZE)
    table = io.BytesIO()
    lazrs.write_chunk_table(table, [tuple(chunk) for chunk in chunks.tolist()], lazrs.LazVlr(bytes(head[coding])))
    return table.getvalue()
