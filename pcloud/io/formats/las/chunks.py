"""The chunks of a LAZ file, each of which is compressed by itself."""

import struct
from collections.abc import Iterator
from typing import IO, Any

import lazrs
import numpy as np

from pcloud.base.arrays import Array, Ints
from pcloud.base.errors import FormatError
from pcloud.core.memory import require_memory
from pcloud.io.blocks import bytes_left

#: The layers of each item in the coding of LAS 1.4, by its type; extra bytes have one each.
_LAYERS, _EXTRA_BYTES_ITEM, _ITEMS_AT = {10: 9, 11: 1, 12: 2, 13: 1}, 14, 34


def read_chunk_table(stream: IO[bytes], header: Any, coding: bytes) -> Ints:
    """(chunks, 2) their points and their bytes. The stream is left at the first."""
    stream.seek(header.offset_to_point_data)
    table = np.array(lazrs.read_chunk_table(stream, lazrs.LazVlr(coding)), dtype=np.int64).reshape(-1, 2)
    table[:, 0] = np.diff(np.minimum(table[:, 0].cumsum(), header.point_count), prepend=0)  # The last may be short.
    return table


def has_chunk_table(stream: IO[bytes], header: Any, coding: bytes) -> bool:
    """Whether there is one that accounts for all points. A writer that could not seek leaves none."""
    try:
        table = read_chunk_table(stream, header, coding)
    except lazrs.LazrsError:
        return False
    return bool(
        table.min(initial=0) >= 0
        and table[:, 0].sum() == header.point_count
        and table[:, 1].sum() <= bytes_left(stream)
    )


def _check_layers(start: bytes | memoryview, length: int, header: Any, coding: bytes) -> None:
    """A chunk of LAS 1.4 declares the size of each layer, which lazrs would allocate unseen."""
    items = struct.iter_unpack("<HH2x", coding[_ITEMS_AT:][: (len(coding) - _ITEMS_AT) // 6 * 6])
    count = sum(size if kind == _EXTRA_BYTES_ITEM else _LAYERS.get(kind, 0) for kind, size in items)
    if count and length and sum(struct.unpack_from(f"<{count}I", start, header.point_format.size + 4)) > length:
        raise FormatError("the file is damaged: the layers of a compressed chunk do not fit in it")


def decompress_in_turn(stream: IO[bytes], header: Any, coding: bytes, size: int) -> Iterator[Array]:
    """All records, without the table."""
    stream.seek(header.offset_to_point_data + 8)
    _check_layers(stream.read(1 << 19), bytes_left(stream) + (1 << 19), header, coding)
    stream.seek(header.offset_to_point_data)
    decompressor = lazrs.LasZipDecompressor(stream, coding)
    for start in range(0, header.point_count, size):
        array = np.empty(min(size, header.point_count - start), header.point_format.dtype())
        decompressor.decompress_many(array.view(np.uint8))
        yield array


def decompress_rows(stream: IO[bytes], header: Any, coding: bytes, rows: slice, size: int) -> Iterator[Array]:
    """Records, about ``size`` at a time. lazrs's own ``seek`` goes astray among chunks of several sizes, as in COPC."""
    table, (start, stop, _) = read_chunk_table(stream, header, coding), rows.indices(header.point_count)
    firsts, places = np.vstack([[0, 0], table.cumsum(axis=0)]).T + np.array([[0], [stream.tell()]])
    while start < min(stop, firsts[-1]):
        low = int(np.searchsorted(firsts, start, "right")) - 1
        high = min(int(np.searchsorted(firsts, min(stop, start + size))), len(table))
        stream.seek(places[low])
        require_memory(
            (firsts[high] - firsts[low]) * header.point_format.size, "one compressed chunk", "it may be damaged"
        )
        array = np.empty(firsts[high] - firsts[low], header.point_format.dtype())
        chunks = [tuple(chunk) for chunk in table[low:high].tolist()]
        content = stream.read(places[high] - places[low])
        for place, (count, length) in zip(places[low:high] - places[low], chunks, strict=True):
            _check_layers(memoryview(content)[place:], length * bool(count), header, coding)
        lazrs.decompress_points_with_chunk_table(content, coding, array.view(np.uint8), chunks)
        yield array[start - firsts[low] : stop - firsts[low]]
        start = firsts[high]
