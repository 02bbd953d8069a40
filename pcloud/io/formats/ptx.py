"""Leica's PTX: organised scans as text, each under a header with its size and pose."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pcloud.base.arrays import Floats
from pcloud.core.cloud import PointCloud
from pcloud.io.blocks import Unread
from pcloud.io.cells.lines import LineReader, Lines, open_utf8
from pcloud.io.columns import Selection

_WIDTHS = (3, 4, 7, 10)  # x y z, intensity, red green blue, normal


def blocks(path: Path, selection: Selection, size: int | None) -> Iterator[PointCloud | Unread]:
    with open_utf8(path) as stream:
        reader, scan = LineReader(stream), 0
        while not scan or reader.peek():
            columns, rows = _count(reader), _count(reader)
            position, *_axes = (_numbers(reader, 3) for _ in range(4))
            pose = np.array([_numbers(reader, 4) for _ in range(4)])
            metadata: dict[str, Any] = {"viewpoint": position if position.any() else pose[3, :3]}
            metadata |= {"width": rows, "height": columns} if not scan and columns > 1 else {}
            for lines in reader.blocks(columns * rows, "points"):
                yield _to_cloud(lines, pose, scan, metadata)
            if not columns * rows:
                yield PointCloud(np.empty((0, 3)), metadata=metadata)
            if scan:
                yield Unread("the grids of the scans")
            scan += 1
        yield from reader.leftovers()


def _count(reader: LineReader) -> int:
    line = reader.line("the end of a scan's header")
    line.require_width(1)
    return int(line.typed(line.starts, np.dtype(np.uint32))[0])


def _numbers(reader: LineReader, count: int) -> Floats:
    line = reader.line("the end of a scan's header")
    line.require_width(count)
    if not (np.abs(values := line.numbers(line.starts[0] + np.arange(count))) < 1e100).all():
        raise line.error(line.starts[0], "a scan's pose must be finite")
    return values


def _to_cloud(lines: Lines, pose: Floats, scan: int, metadata: dict[str, Any]) -> PointCloud:
    starts, widths = lines.starts, lines.widths
    if (odd := np.flatnonzero(~np.isin(widths, _WIDTHS))).size:
        raise lines.error(starts[odd[0]], f"expected 4 or 7 values, found {widths[odd[0]]}")
    local = lines.numbers(starts[:, None] + np.arange(3))
    missing = ~local.any(axis=1)
    if (short := np.flatnonzero((widths < widths.max()) & ~missing)).size:  # A missing return may lack its colour.
        raise lines.error(starts[short[0]], f"expected {widths.max()} values, found {widths[short[0]]}")

    def values(first: int, stop: int, dtype: type[np.generic]) -> Any:
        table, full = np.zeros((lines.size, stop - first), dtype), widths >= stop
        table[full] = lines.typed(starts[full, None] + np.arange(first, stop), np.dtype(dtype))
        return table if full.any() else None

    local[missing] = np.nan
    with np.errstate(all="ignore"):
        cloud = PointCloud(local @ pose[:3, :3] + pose[3, :3], colors=values(4, 7, np.uint8), metadata=metadata)
        if (normals := values(7, 10, np.float64)) is not None:
            cloud.normals = normals @ pose[:3, :3]
    if (intensity := values(3, 4, np.float64)) is not None:
        cloud.attributes["intensity"] = intensity[:, 0]
        cloud.metadata |= {"intensity_range": (0, 1)} if 0 <= intensity.min() <= intensity.max() <= 1 else {}
    cloud.attributes["scan"] = np.full(len(cloud), scan, dtype=np.int32)
    return cloud
