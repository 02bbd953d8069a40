"""Reading the input once more, and writing it with the tiles' results, row for row."""

import contextlib
from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np

from pcloud.core.arrays import Array, Ints
from pcloud.core.atomic import close_durably, replacing
from pcloud.core.cloud import PointCloud
from pcloud.core.errors import FormatError
from pcloud.core.threads import progress_listener
from pcloud.io.chunk_writer import merge_outlines, write_chunks
from pcloud.io.losses import Losses
from pcloud.tiled.job import Job
from pcloud.tiled.tiles import Source, sort_by_tile


def write_output(job: Job, width: int, attach: Callable[[PointCloud, Array, Ints], None]) -> None:
    """``attach`` gets a chunk, its (m, width) values, and each row's tile; NaN and -1 for rows that are in none.

    No file appears until all are complete.
    """
    taken, total, done = Counter[int](), sum(outline.rows for outline in job.outlines), 0
    listener, losses = progress_listener.get() or (lambda *_: None), Losses()

    def chunks(sources: list[Source]) -> Iterator[PointCloud]:
        nonlocal done
        for chunk in (chunk for source in sources for chunk in source.chunks()):
            listener("Writing", done, total)
            values, owners = np.full((len(chunk), width), np.nan, dtype=np.float32), np.full(len(chunk), -1)
            order, tiles, bounds = sort_by_tile(job.tree, chunk.points)
            for tile, rows in zip(tiles.tolist(), np.split(order, bounds[1:]), strict=False):
                path, offset = job.scratch.path("values", tile), 4 * width * taken[tile]
                if not path.exists() or path.stat().st_size < offset + 4 * width * len(rows):
                    raise FormatError("the input has changed during the run")
                values[rows] = np.fromfile(path, np.float32, len(rows) * width, offset=offset).reshape(-1, width)
                owners[rows] = tile
                taken[tile] += len(rows)
            attach(chunk, values, owners)
            done += len(chunk)
            yield chunk

    groups = (
        [slice(None)] if len(job.targets) == 1 else [slice(number, number + 1) for number in range(len(job.targets))]
    )
    with contextlib.ExitStack() as renames:
        if not (folder := job.targets[0].parent).exists():
            folder.mkdir()
            renames.push(lambda failure, *_: folder.rmdir() if failure else None)
        for target, group in zip(job.targets, groups, strict=True):
            stream = renames.enter_context(replacing(target))
            write_chunks(stream, target, chunks(job.sources[group]), merge_outlines(job.outlines[group]), losses)
            close_durably(stream)  # A survey may have more files than can be open at once.
        if done != total:
            raise FormatError("the input has changed during the run")
        losses.warn(job.targets[0] if len(job.targets) == 1 else folder)
