"""The chunks of a LAZ file, each of which is compressed by itself."""

from collections.abc import Iterator
from typing import IO, Any

import laspy
import lazrs
import numpy as np

from pcloud.base.arrays import Ints


def read_chunk_table(stream: IO[bytes], header: Any, coding: bytes) -> Ints:
    """(chunks, 2) their points and their bytes. The stream is left at the first."""
    stream.seek(header.offset_to_point_data)
    table = np.array(lazrs.read_chunk_table(stream, lazrs.LazVlr(coding)), dtype=np.int64).reshape(-1, 2)
    table[:, 0] = np.diff(np.minimum(table[:, 0].cumsum(), header.point_count), prepend=0)  # The last may be short.
    return table


def decompress_rows(stream: IO[bytes], header: Any, coding: bytes, rows: slice, size: int) -> Iterator[Any]:
    """Records, about ``size`` at a time. lazrs's own ``seek`` goes astray among chunks of several sizes, as in COPC."""
    table, (start, stop, _) = read_chunk_table(stream, header, coding), rows.indices(header.point_count)
    firsts, places = np.vstack([[0, 0], table.cumsum(axis=0)]).T + np.array([[0], [stream.tell()]])
    while start < min(stop, firsts[-1]):
        low = int(np.searchsorted(firsts, start, "right")) - 1
        high = min(int(np.searchsorted(firsts, min(stop, start + size))), len(table))
        stream.seek(places[low])
        array = np.empty(firsts[high] - firsts[low], header.point_format.dtype())
        chunks = [tuple(chunk) for chunk in table[low:high].tolist()]
        content = stream.read(places[high] - places[low])
        lazrs.decompress_points_with_chunk_table(content, coding, array.view(np.uint8), chunks)
        wanted = array[start - firsts[low] : stop - firsts[low]]
        yield laspy.ScaleAwarePointRecord(wanted, header.point_format, header.scales, header.offsets)
        start = firsts[high]
