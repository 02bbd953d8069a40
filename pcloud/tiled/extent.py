"""The kernel of many files: one for each, merged."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence

from pcloud.base.checks import real_number
from pcloud.base.errors import ArgumentError
from pcloud.compiling.threads import thread_count
from pcloud.core.cloud import PointCloud
from pcloud.extent.streaming import StreamingKernel
from pcloud.io.files import PathLike
from pcloud.tiled.cluster import connect, run_tasks
from pcloud.tiled.sources import list_files
from pcloud.tiled.tiles import Source


def streaming_kernel(
    source: PathLike | Sequence[PathLike],
    eps: float,
    *,
    scheduler: str | None = None,
    workers: int = -1,
    format: str | None = None,
    columns: str | None = None,
) -> StreamingKernel:
    """Read files, or a folder of them, in parallel, and give the kernel of all their points.

    ``scheduler`` and ``workers`` are as in Tiling.
    """
    eps = real_number("eps", eps, positive=True)
    sources = [Source(one.resolve(), format, columns) for one in list_files(source)]
    with connect(scheduler, min(thread_count(workers), len(sources))) as client:
        return merge_kernels(run_tasks(client, "Reading", _kernel_of_file, [(one, eps) for one in sources]))


def _kernel_of_file(source: Source, eps: float) -> StreamingKernel | None:
    return kernel_of(source.chunks(), eps, workers=1)


def kernel_of(chunks: Iterable[PointCloud], eps: float, workers: int) -> StreamingKernel | None:
    stream = None
    for chunk in chunks:
        stream = (stream or StreamingKernel(chunk.points.shape[1], eps, workers=workers)).update(chunk)
    return stream


def merge_kernels(streams: Iterable[StreamingKernel | None]) -> StreamingKernel:
    found = [stream for stream in streams if stream is not None]
    if not any(stream.count for stream in found):
        raise ArgumentError("there are no finite points to measure")
    if len(dims := sorted({stream.dim for stream in found})) > 1:
        raise ArgumentError(f"some inputs have {dims[0]} dimensions, and others {dims[1]}")
    return functools.reduce(StreamingKernel.merge, found)
