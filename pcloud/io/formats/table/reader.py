"""Tables of text: XYZ, ASC, TXT, CSV and Leica's PTS."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from pcloud.base.arrays import Array, Ints
from pcloud.base.errors import FormatError, PcloudWarning
from pcloud.core.cloud import PointCloud
from pcloud.core.colors import on_their_scale
from pcloud.core.column_names import simplified
from pcloud.io.blocks import Unread
from pcloud.io.cells.lines import LineReader, Lines, open_utf8
from pcloud.io.cells.numbers import EMPTY, INTEGER
from pcloud.io.columns import Selection, assemble, warn_if_flat
from pcloud.io.encodings import decode
from pcloud.io.formats.table.layout import Layout, find_layout

_SAMPLE_BYTES = 1 << 18
_LEICA_RANGE = (-2048, 2047)
_SUMMARIES = ("total", "totals", "grandtotal", "sum", "average", "mean")


def blocks(path: Path, selection: Selection, size: int | None, *, after_xyz: str = "") -> Iterator[PointCloud | Unread]:
    with open_utf8(path) as stream:
        yield from _items(stream, selection, after_xyz)


def stream_blocks(stream: IO[bytes], selection: Selection) -> Iterator[PointCloud]:
    for number, item in enumerate(_items(stream, selection, "")):
        if isinstance(item, PointCloud):
            if not number and selection is None:
                warn_if_flat(item, "standard input")
            yield item


def _items(stream: IO[bytes], selection: Selection, after_xyz: str) -> Iterator[PointCloud | Unread]:
    """``after_xyz`` is what the extension says of a table without a header: "normals", "colors" or "intensity"."""
    start = stream.read(_SAMPLE_BYTES)
    start += (more := stream.read(1))
    cut = max(start.rfind(b"\n"), start.rfind(b"\r")) if more else len(start)
    layout = find_layout(start[: cut if cut > 0 else None] + b"\n", selection, after_xyz)
    reader = LineReader(stream, start, dialect=layout.dialect)
    for _ in reader.blocks(layout.skipped):
        pass
    promised = layout.promised or 0
    found = 0
    metadata: dict[str, Any] = {"comments": layout.comments} if layout.comments else {}
    for lines in reader.blocks():
        starts, widths = lines.starts, lines.widths
        if layout.promised is not None:  # PTS repeats its count line before each scan.
            is_count = (widths == 1) & (lines.cells.kinds[starts] == INTEGER)
            promised += int(lines.cells.values[starts[is_count]].sum())
            starts, widths = starts[~is_count], widths[~is_count]
            if is_count.any():
                yield Unread("the division into scans")
        if len(starts) and simplified(word := lines.word(starts[-1])) in _SUMMARIES:
            raise lines.error(starts[-1], f"{word!r} begins a row of totals, not a point; remove it")
        table = _read_columns(lines, starts, widths, layout)
        if after_xyz == "intensity" and not found and _is_leicas(table.get("intensity", np.empty(0))):
            metadata["intensity_range"] = _LEICA_RANGE
        cloud = assemble(table, layout.axes, metadata=metadata)
        if after_xyz == "colors" and cloud.colors is not None:  # Open3D prints full red as 1.
            cloud.colors = on_their_scale(cloud.colors.astype(np.float64))
        found += len(starts)
        yield cloud
    yield from reader.leftovers(layout.top_lines)
    if found < promised:
        raise FormatError(f"the file is cut off: its count line promises {promised:,} points, but it holds {found:,}")
    if not found:
        yield assemble({name: np.empty(0) for name in layout.names}, layout.axes, metadata=metadata)


def _is_leicas(intensity: Array) -> bool:
    """Other programs put 0 to 1, or bytes, into a PTS file."""
    return (
        intensity.dtype.kind in "if"
        and _LEICA_RANGE[0] <= intensity.min(initial=0) < 0
        and intensity.max() <= _LEICA_RANGE[1]
    )


def _read_columns(lines: Lines, starts: Ints, widths: Ints, layout: Layout) -> dict[str, Array]:
    width = len(layout.names)
    for row in np.flatnonzero(widths != width) if not layout.text_last else np.flatnonzero(widths < width - 1):
        if widths[row] < width or (lines.cells.kinds[starts[row] + width : starts[row] + widths[row]] != EMPTY).any():
            raise lines.error(starts[row], f"expected {width} values, found {widths[row]}")
    table: dict[str, Array] = {}
    for column, name in enumerate(layout.names):
        if layout.text_last and column == width - 1 and name not in layout.axes and (widths != width).any():
            table[name] = np.array(
                [
                    _rest_of_line(lines, start + column, start + count)
                    for start, count in zip(starts, widths, strict=True)
                ]
            )
        elif name in layout.axes or simplified(name) in ("nx", "ny", "nz"):
            table[name] = lines.numbers(np.minimum(starts + column, len(lines.cells.values) - 1))
        else:
            table[name] = lines.inferred(starts + column)
    if (
        not lines.text.isascii()
        and decode(lines.text).encode() != lines.text
        and any(values.dtype.kind == "U" for values in table.values())
    ):
        warnings.warn("the text is not UTF-8, so its words were read as Windows-1252", PcloudWarning, 2)
    return table


def _rest_of_line(lines: Lines, first: int, stop: int) -> str:
    if stop - first < 2:
        return lines.word(first) if stop > first else ""
    return decode(lines.text[lines.cells.spans[first, 0] : lines.cells.spans[stop - 1, 1]])
