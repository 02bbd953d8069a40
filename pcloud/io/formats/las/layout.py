"""Where the parts of a LAS file lie. The libraries would trust its counts, and allocate or loop accordingly."""

import struct
from collections.abc import Iterator
from typing import IO, NamedTuple

from pcloud.base.errors import FormatError

CODING, EXTRA_BYTES = (b"laszip encoded", 22204), (b"LASF_Spec", 4)
_HEADER_BYTES, RECORD_BYTES, LATE_RECORD_BYTES = 375, 54, 60
_COMPRESSED = 64
_POINTWISE = 1
TOO_OLD = (
    "its compression is that of an early LASzip, which is too old for lazrs to decode; "
    "compress it again with a current laszip, or with PDAL"
)
#: A table of compressed chunks takes no more than this, and so much for each chunk.
_TABLE_BYTES, _TABLE_ENTRY_BYTES = 32, 10


class Layout(NamedTuple):
    spare_bytes: int  # that belong to no part
    is_old: bool  # compressed by the first version of the coders, of which lazrs has only some
    coding: bytes  # the record that describes the compression, if any
    offset: int  # of the points
    points: int


def check_layout(stream: IO[bytes], file_size: int) -> Layout:
    start = stream.read(_HEADER_BYTES).ljust(_HEADER_BYTES, b"\0")
    if start[:4] != b"LASF":
        raise FormatError("this is not a LAS file: it does not begin with 'LASF'")
    offset, count, point_format, length, points = struct.unpack_from("<IIBHI", start, 96)
    late_start, late_count = 0, 0
    if start[25] >= 4:
        late_start, late_count, long_count = struct.unpack_from("<QIQ", start, 235)
        # Where they differ the legacy count holds, unless it has overflowed.
        points = points if points and long_count < 2**32 else long_count
    if not RECORD_BYTES * count <= offset <= file_size:
        raise FormatError("the file is cut off or damaged: its header's records do not fit in it")
    stream.seek(0)
    records = record_places(head := stream.read(offset))
    late_end = late_start
    for _ in range(late_count):
        stream.seek(min(late_end + 20, file_size))
        late_end += LATE_RECORD_BYTES + int.from_bytes(stream.read(8), "little")
        if late_end > file_size:
            raise FormatError("the file is cut off or damaged: the records after its points do not fit in it")
    coding = head[records.get(CODING, slice(0))] if point_format >= _COMPRESSED else b""
    if int.from_bytes(coding[:2], "little") == _POINTWISE:
        raise FormatError(TOO_OLD)
    if point_format >= _COMPRESSED:
        end = _end_of_compressed(stream, offset, file_size) if points else file_size
    elif (end := offset + points * length) > file_size:
        held = (file_size - offset) // length
        raise FormatError(f"the file is cut off: it promises {points:,} points, but holds {held:,}")
    stream.seek(0)
    spare = max(late_start - end, 0) + file_size - late_end if late_count else max(file_size - end, 0)
    is_old = any(version < 2 and kind in (6, 7, 8) for kind, version in zip(coding[34::6], coding[38::6], strict=False))
    return Layout(spare, is_old, coding, offset, points)


def record_places(head: bytes) -> dict[tuple[bytes, int], slice]:
    """Where each record has its content, among the bytes before the points."""
    return dict(record_spans(head))


def record_spans(head: bytes) -> Iterator[tuple[tuple[bytes, int], slice]]:
    at, count = struct.unpack_from("<H4xI", head.ljust(_HEADER_BYTES, b"\0"), 94)
    for _ in range(count):
        if at + RECORD_BYTES > len(head):
            break
        user, number, length = struct.unpack_from("<2x16sHH", head, at)
        at += RECORD_BYTES + length
        yield (user.partition(b"\0")[0], number), slice(at - length, at)


def _end_of_compressed(stream: IO[bytes], offset: int, file_size: int) -> int:
    """At most: the table of chunks is itself compressed, and its length is not recorded."""
    stream.seek(offset)
    table = int.from_bytes(stream.read(8), "little", signed=True)
    stream.seek(min(max(table, 0), file_size) + 4)
    chunks = int.from_bytes(stream.read(4), "little")
    if table + 8 > file_size or (table > 0 and chunks > file_size):
        raise FormatError("the file is cut off or damaged: its table of compressed chunks is missing")
    return table + _TABLE_BYTES + _TABLE_ENTRY_BYTES * chunks if table > offset else file_size
