"""Reading the input once more, and writing it with the tiles' results, row for row."""

import contextlib
import itertools
from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np

from pcloud.base.arrays import Array, Floats, Ints
from pcloud.base.errors import FormatError
from pcloud.compiling.threads import report_progress
from pcloud.core.atomic import close_durably, is_among, replacing
from pcloud.core.cloud import PointCloud
from pcloud.io.chunk_writer import merge_outlines, write_chunks
from pcloud.io.losses import Losses
from pcloud.tiled.job import Job
from pcloud.tiled.tiles import Source, sort_by_tile

_CHANGED = "the input has changed during the run"


class _ValueReader:
    """Hands out the tiles' values. Each tile's are in the order of their rows, so it only has to count."""

    def __init__(self, job: Job, width: int) -> None:
        self._job, self._width, self._taken = job, width, Counter[int]()
        self.rows_done = 0

    def read(self, sources: list[Source], label: str) -> Iterator[tuple[PointCloud, Array, Ints]]:
        for source in sources:
            for chunk in source.chunks():
                report_progress(label, self.rows_done, self._job.row_count)
                yield chunk, *self._next_for(source.usable(chunk))

    def _next_for(self, points: Floats) -> tuple[Array, Ints]:
        values = np.full((len(points), self._width), np.nan, dtype=np.float32)
        owners = np.full(len(points), -1)
        order, tiles, bounds = sort_by_tile(self._job.tree, points)
        for tile, rows in zip(tiles.tolist(), np.split(order, bounds[1:]), strict=False):
            values[rows], owners[rows] = self._take(tile, len(rows)), tile
        self.rows_done += len(points)
        return values, owners

    def _take(self, tile: int, count: int) -> Array:
        path, row_bytes = self._job.scratch.path("values", tile), 4 * self._width
        offset = row_bytes * self._taken[tile]
        if not path.exists() or path.stat().st_size < offset + row_bytes * count:
            raise FormatError(_CHANGED)
        self._taken[tile] += count
        return np.fromfile(path, np.float32, count * self._width, offset=offset).reshape(count, self._width)


def read_with_values(job: Job, width: int, label: str) -> Iterator[tuple[PointCloud, Array, Ints]]:
    """All chunks, each with what ``write_output`` would hand to ``attach``."""
    return _ValueReader(job, width).read(job.sources, label)


def write_output(job: Job, width: int, attach: Callable[[PointCloud, Array, Ints], PointCloud]) -> None:
    """``attach`` gets a chunk, its (m, width) values, and each row's tile; NaN and -1 for rows that are in none.

    It gives the chunk to write, which may have fewer rows. No file appears until all are complete.
    """
    reader = _ValueReader(job, width)
    losses = Losses(in_place=is_among(job.targets[0], (source.path for source in job.sources)))

    def chunks(sources: list[Source]) -> Iterator[PointCloud]:
        return itertools.starmap(attach, reader.read(sources, "Writing"))

    with contextlib.ExitStack() as renames:
        if not (folder := job.targets[0].parent).exists():
            folder.mkdir()
            renames.push(lambda failure, *_: folder.rmdir() if failure else None)
        for number, target in enumerate(job.targets):
            group = slice(None) if len(job.targets) == 1 else slice(number, number + 1)
            stream = renames.enter_context(replacing(target))
            write_chunks(stream, target, chunks(job.sources[group]), merge_outlines(job.outlines[group]), losses)
            close_durably(stream)  # A survey may have more files than can be open at once.
        if reader.rows_done != job.row_count:
            raise FormatError(_CHANGED)
        losses.report(job.targets[0] if len(job.targets) == 1 else folder)
