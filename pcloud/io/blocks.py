"""Reading a file in blocks, and joining blocks into whole clouds or chunks of a given size."""

import os
from collections.abc import Iterable, Iterator
from typing import IO, Any

import numpy as np

from pcloud.base.arrays import Array
from pcloud.base.errors import FormatError
from pcloud.core.cloud import PointCloud
from pcloud.core.colors import on_their_scale
from pcloud.core.subset import ByRow


class Unread(str):
    """Names a part of a file that a reader neither understands nor carries."""


def with_unread(items: Iterable[PointCloud | Unread]) -> Iterator[PointCloud]:
    """The blocks, of which the last lists in "left_in_file" all that was named, even after it."""
    notes: dict[str, None] = {}
    waiting = None
    for item in items:
        if isinstance(item, Unread):
            notes[str(item)] = None
            continue
        if waiting is not None:
            yield waiting
        waiting = item
    if waiting is not None:
        waiting.metadata |= {"left_in_file": list(notes)} if notes else {}
        yield waiting


def bytes_left(stream: IO[bytes]) -> int:
    return os.fstat(stream.fileno()).st_size - stream.tell()


def record_blocks(
    stream: IO[bytes], dtype: np.dtype[np.generic], count: int, size: int | None, what: str = "points"
) -> Iterator[Array]:
    """Read binary records, ``size`` at a time or all at once; always at least one block."""
    if count * dtype.itemsize > (left := bytes_left(stream)):
        raise FormatError(
            f"the file is cut off: it promises {count:,} {what}, but holds {max(left, 0) // dtype.itemsize:,}"
        )
    step = size or max(count, 1)
    for start in range(0, max(count, 1), step):
        yield np.fromfile(stream, dtype, min(step, count - start))


def fields_of(records: Array) -> dict[str, Array]:
    return {name: records[name] for name in records.dtype.names or ()}


def join_arrays(arrays: list[Array]) -> Array:
    """Concatenate; a column that turns to text in a later block is text throughout."""
    if len(arrays) == 1:
        return arrays[0]
    if len({array.shape[1:] for array in arrays}) > 1 or any(array.dtype == object for array in arrays):
        return np.fromiter((row for array in arrays for row in array), dtype=object)
    if any(array.dtype.kind == "U" for array in arrays):
        arrays = [np.where(array != array, "", array.astype(str)) for array in arrays]
    return np.concatenate(arrays)


def _join_optional(tables: list[Array | None], sizes: list[int], blank: float) -> Array | None:
    """Concatenate, and fill in for the blocks that lack this table."""
    like = next((table for table in tables if table is not None), None)
    if like is None:
        return None
    if like.dtype.kind == "U":
        filler = np.full(like.shape[1:], "")
    else:
        filler = np.full(like.shape[1:], blank, like.dtype if blank == 0 or like.dtype.kind in "fO" else np.float64)
    blanks = [np.broadcast_to(filler, (size, *filler.shape)) for size in sizes]
    return join_arrays([blank if table is None else table for table, blank in zip(tables, blanks, strict=True)])


def join(blocks: list[PointCloud]) -> PointCloud:
    """One cloud from blocks of the same file, which has the metadata of the last."""
    if len(blocks) == 1:
        return blocks[0]

    sizes = [len(block) for block in blocks]
    attributes: dict[str, Any] = {
        name: _join_optional([block.attributes.get(name) for block in blocks], sizes, np.nan)
        for name in dict.fromkeys(name for block in blocks for name in block.attributes)
    }
    metadata = dict(blocks[-1].metadata)
    scanners = [np.asarray(block.metadata["viewpoint"]) for block in blocks if "viewpoint" in block.metadata]
    if len(scanners) < len(blocks):
        metadata.pop("viewpoint", None)
    elif any(scanner.ndim == 2 or not np.array_equal(scanner, scanners[0]) for scanner in scanners):
        rows = (np.broadcast_to(scanner, (len(block), 3)) for scanner, block in zip(scanners, blocks, strict=True))
        metadata["viewpoint"] = np.concatenate(list(rows))
    for key in {key for block in blocks for key, value in block.metadata.items() if isinstance(value, ByRow)}:
        metadata[key] = np.asarray(_join_optional([block.metadata.get(key) for block in blocks], sizes, 0)).view(ByRow)
    normals = _join_optional([block.normals for block in blocks], sizes, np.nan)
    colors = _join_optional([block.colors for block in blocks], sizes, 0)
    if len({block.colors.dtype for block in blocks if block.colors is not None}) > 1 and colors is not None:
        colors = on_their_scale(colors)  # A dark block cannot show its scale.
    return PointCloud(np.concatenate([block.points for block in blocks]), normals, colors, None, attributes, metadata)


def rechunk(blocks: Iterable[PointCloud], size: int) -> Iterator[PointCloud]:
    """Chunks of exactly ``size`` rows, and then the rest."""
    waiting: list[PointCloud] = []
    count = 0
    for block in blocks:
        start = 0
        while start < len(block):
            stop = min(start + size - count, len(block))
            waiting.append(block.take(slice(start, stop)))
            count, start = count + stop - start, stop
            if count == size:
                yield join(waiting)
                waiting, count = [], 0
    if waiting:
        yield join(waiting)
