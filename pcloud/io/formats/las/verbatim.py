"""The rule for a LAS header and its records: a part that is still as it was read is written with the same bytes.

laspy rewrites what it parses, and stops at text outside ASCII. So it gets plain copies, each of which carries the
bytes that it stands for.
"""

import contextlib
import io
import struct
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

import laspy
from laspy.vlrs.known import vlr_factory
from laspy.vlrs.vlrlist import VLRList

from pcloud.io.formats.las.extra_bytes import add_fields
from pcloud.io.formats.las.layout import CODING, EXTRA_BYTES, LATE_RECORD_BYTES, RECORD_BYTES, Layout, record_spans

#: Where the header has these, with the attribute that tells whether each has changed.
_TEXTS = {"system_identifier": slice(26, 58), "generating_software": slice(58, 90), "creation_date": slice(90, 94)}
_SIZES, _OLD_COUNTS, _TEXT_BYTES = 94, 107, 32


class Verbatim(NamedTuple):
    head: bytes
    content: bytes
    as_read: Any  # what laspy made of them


def read_header(stream: IO[bytes], layout: Layout) -> Any:
    """With all its records, but for that of the compression."""
    stream.seek(0)
    head = stream.read(layout.offset)
    size, spans = struct.unpack_from("<H", head, _SIZES)[0], list(record_spans(head))
    bare = bytearray(head[:size])
    struct.pack_into("<II", bare, _SIZES + 2, size, 0)
    header = laspy.LasHeader.read_from(io.BytesIO(bare))
    header.offset_to_point_data, header.point_count = layout.offset, layout.points
    header.extra_vlr_bytes = head[spans[-1][1].stop if spans else size :]
    header.system_identifier, header.generating_software = (_plain(head[at]) for at in list(_TEXTS.values())[:2])
    header.verbatim = Verbatim(head[:size], b"", {name: getattr(header, name) for name in _TEXTS})
    early = (head[at.start - RECORD_BYTES : at.start] + head[at] for key, at in spans if key != CODING)
    header.vlrs.extend(_record(raw, RECORD_BYTES) for raw in early)
    if header.version.minor >= 4:
        header.evlrs = VLRList(_record(raw, LATE_RECORD_BYTES) for raw in _late_records(stream, header))
    add_fields(header)
    return header


def _late_records(stream: IO[bytes], header: Any) -> Iterator[bytes]:
    stream.seek(header.start_of_first_evlr if header.number_of_evlrs else 0)
    for _ in range(header.number_of_evlrs):
        head = stream.read(LATE_RECORD_BYTES)
        yield head + stream.read(int.from_bytes(head[20:28], "little"))


def _plain(text: bytes) -> str:
    return text.partition(b"\0")[0].decode("ascii", "replace").replace("\ufffd", "?")


def _record(raw: bytes, head_bytes: int) -> Any:
    head, content = raw[:head_bytes], raw[head_bytes:]
    user, number = struct.unpack_from("<2x16sH", head)
    record = plain = laspy.VLR(_plain(user), number, _plain(head[-_TEXT_BYTES:]), content)
    rewritten = content
    if (plain.user_id.encode(), number) != EXTRA_BYTES:
        with contextlib.suppress(NotImplementedError, ValueError):  # It cannot write all that it parses.
            rewritten, record = (parsed := vlr_factory(plain)).record_data_bytes(), parsed
    record.verbatim = Verbatim(head, content, (_names(record), rewritten))
    return record


def _names(record: Any) -> tuple[str, int, str]:
    return record.user_id, record.record_id, record.description


def restore_contents(header: Any) -> None:
    """Before laspy writes: the records that have not changed become plain ones with their own bytes."""
    for records in (header.vlrs, header.evlrs or []):
        for place, record in enumerate(records):
            if (kept := getattr(record, "verbatim", None)) and not isinstance(record, laspy.vlrs.known.ExtraBytesVlr):
                content = kept.content if record.record_data_bytes() == kept.as_read[1] else record.record_data_bytes()
                records[place] = laspy.VLR(*_names(record), content)
                records[place].verbatim = kept


def restore_heads(stream: IO[bytes], header: Any) -> None:
    """After laspy has written the file with this header: the parts of a fixed size."""
    end = stream.tell()

    def put(place: int, content: bytes) -> None:
        stream.seek(place)
        stream.write(content)

    if kept := getattr(header, "verbatim", None):
        for name, place in _TEXTS.items():
            if kept.as_read[name] in (getattr(header, name), None):
                put(place.start, kept.head[place])
        if any(kept.head[_OLD_COUNTS : _OLD_COUNTS + 4]) and header.point_count < 2**32:
            put(_OLD_COUNTS, struct.pack("<6I", header.point_count, *header.number_of_points_by_return[:5]))
    early = sum(RECORD_BYTES + len(record.record_data_bytes()) for record in header.vlrs) + len(header.extra_vlr_bytes)
    starts = header.offset_to_point_data - early, header.start_of_first_evlr
    for records, at, size in zip((header.vlrs, header.evlrs), starts, (RECORD_BYTES, LATE_RECORD_BYTES), strict=True):
        for record in records or ():
            if (kept := getattr(record, "verbatim", None)) and _names(record) == kept.as_read[0]:
                put(at, kept.head[:18])
                put(at + size - _TEXT_BYTES, kept.head[-_TEXT_BYTES:])
            at += size + len(record.record_data_bytes())
    stream.seek(end)
