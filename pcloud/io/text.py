"""Tables of text: XYZ, ASC, TXT, CSV and Leica's PTS."""

import csv
import io
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO

import numpy as np

from pcloud.base.arrays import Array, Ints
from pcloud.base.errors import FormatError, PcloudWarning
from pcloud.core.cloud import PointCloud
from pcloud.core.column_names import simplified, unique_name
from pcloud.io.columns import Selection, assemble, to_columns
from pcloud.io.lines import LineReader, Lines, decode, open_utf8
from pcloud.io.losses import Losses, safe_comments
from pcloud.io.numbers import EMPTY, INTEGER
from pcloud.io.text_layout import Layout, find_layout

_SAMPLE_BYTES = 1 << 18
_ROWS_AT_ONCE = 1 << 14
_SUMMARIES = ("total", "totals", "grandtotal", "sum", "average", "mean")


def blocks(path: Path, selection: Selection, size: int | None, *, pts: bool = False) -> Iterator[PointCloud]:
    with open_utf8(path) as stream:
        yield from stream_blocks(stream, selection, pts=pts)


def stream_blocks(stream: IO[bytes], selection: Selection, *, pts: bool = False) -> Iterator[PointCloud]:
    start = stream.read(_SAMPLE_BYTES)
    start += (more := stream.read(1))
    cut = max(start.rfind(b"\n"), start.rfind(b"\r")) if more else len(start)
    layout = find_layout(start[: cut if cut > 0 else None] + b"\n", selection)
    if pts and not layout.has_header and layout.names[3:4] == ["column_3"]:
        layout.names[3] = "intensity"
    reader = LineReader(stream, start, dialect=layout.dialect)
    for _ in reader.blocks(layout.skipped):
        pass
    promised = layout.promised or 0
    found = 0
    metadata = {"comments": layout.comments} if layout.comments else {}
    for lines in reader.blocks():
        starts, widths = lines.starts, lines.widths
        if layout.promised is not None:  # PTS repeats its count line before each scan.
            is_count = (widths == 1) & (lines.cells.kinds[starts] == INTEGER)
            promised += int(lines.cells.values[starts[is_count]].sum())
            starts, widths = starts[~is_count], widths[~is_count]
        if len(starts) and simplified(word := lines.word(starts[-1])) in _SUMMARIES:
            raise lines.error(starts[-1], f"{word!r} begins a row of totals, not a point; remove it")
        found += len(starts)
        yield assemble(_read_columns(lines, starts, widths, layout), layout.axes, metadata=metadata)
    if found < promised:
        raise FormatError(f"the file is cut off: its count line promises {promised:,} points, but it holds {found:,}")
    if not found:
        yield assemble({name: np.empty(0) for name in layout.names}, layout.axes, metadata=metadata)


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


def write(stream: IO[bytes], cloud: PointCloud, losses: Losses, *, delimiter: str = " ", header_mark: str = "") -> None:
    """Numbers are written in full. With a header mark, plain points and normals go without a header."""
    has_comments = header_mark == "# "
    losses.keep_only(cloud, "normals", "colors", "attributes", "comments" if has_comments else "")
    table = to_columns(cloud)
    for name, values in _flat_attributes(cloud.attributes, losses).items():
        safe = unique_name(" ".join(name.split()) or "unnamed", table)
        if safe != name:
            losses.add(f"the name {name!r} (now {safe!r})")
        table[safe] = values
    text = io.TextIOWrapper(stream, "utf-8", "backslashreplace", newline="", write_through=True)
    text.writelines(f"# {line}\n" for line in safe_comments(cloud.metadata.get("comments", []) if has_comments else []))
    if not header_mark or not _speaks_for_itself(cloud):
        text.write(header_mark)
        csv.writer(text, delimiter=delimiter, lineterminator="\n").writerow(table)
    text.detach()
    write_rows(stream, list(table.values()), delimiter)


def _speaks_for_itself(cloud: PointCloud) -> bool:
    """Whether the columns would be guessed right without a header, which some readers cannot skip."""
    if (
        cloud.attributes
        or cloud.colors is not None
        or cloud.points.shape[1] != 3
        or not len(cloud)
        or "comments" in cloud.metadata
    ):
        return False
    return cloud.normals is None or not (np.abs(np.linalg.norm(cloud.normals, axis=1) - 1) > 0.01).any()


def _flat_attributes(attributes: Mapping[str, Array], losses: Losses) -> dict[str, Array]:
    flat = {}
    for name, values in attributes.items():
        if values.dtype.kind not in "biufUSO" or (
            values.dtype == object and not all(isinstance(value, str) for value in values.flat)
        ):
            losses.add(f"attribute {name!r}")
        elif values.ndim == 1:
            flat[name] = values
        else:
            columns = values.reshape(len(values), int(np.prod(values.shape[1:]))).T
            flat |= {unique_name(f"{name}_{number}", attributes): column for number, column in enumerate(columns)}
            losses.add(f"the shape of {name!r} (now a column for each part)")
    return flat


def write_rows(stream: IO[bytes], columns: list[Array], delimiter: str = " ", prefix: str = "") -> None:
    for start in range(0, len(columns[0]), _ROWS_AT_ONCE):
        words = [_words(column[start : start + _ROWS_AT_ONCE]) for column in columns]
        rows = f"\n{prefix}".join(map(delimiter.join, zip(*words, strict=True)))
        stream.write(f"{prefix}{rows}\n".encode(errors="backslashreplace"))


def _words(values: Array) -> Iterator[str]:
    if values.dtype.kind in "biuf":
        return map(repr, (values.astype(np.uint8) if values.dtype == bool else values).tolist())
    words = (decode(word) if isinstance(word, bytes) else word for word in values.tolist())
    return ('"' + word.replace('"', '""') + '"' for word in words)
