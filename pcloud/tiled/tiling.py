"""The size of the tiles, and the number of processes that work on them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from pcloud.base.checks import whole_number
from pcloud.base.errors import ArgumentError, LimitError
from pcloud.compiling.threads import thread_count
from pcloud.core.memory import format_size, memory_limit, parse_size
from pcloud.io.files import PathLike
from pcloud.tiled.tiles import WORKING_BYTES

_DEFAULT_TILE = 1_500_000
#: What a process takes before it holds any tile.
_PROCESS_BYTES = 350 << 20
_SMALLEST_WORKER = _PROCESS_BYTES * 5 // 4


@dataclass(frozen=True)
class Tiling:
    """How a run is cut up, and where it runs.

    Attributes:
        tile_points: About the most points in a tile, without its halo; 1.5 million unless given.
        memory: Instead, the most memory for all local processes together, in bytes or as "4GB".
        scheduler: The address of a Dask scheduler whose workers see the same files. Otherwise a local cluster starts.
        scratch: A folder for the tiles; the output's unless given.
        workers: The processes of a local cluster; -1 for one on each core.
        report: Gets a line of text for a folder of inputs, an estimated radius, and a run that stops or resumes.
        use_withheld: As for ``read``.
    """

    tile_points: int | None = None
    memory: int | str | None = None
    scheduler: str | None = None
    scratch: PathLike | None = None
    workers: int = -1
    report: Callable[[str], object] = print
    use_withheld: bool = False


def choose_sizes(tiling: Tiling) -> tuple[int, int]:
    """The points of a tile, and the worker processes."""
    workers = thread_count(tiling.workers)
    if tiling.tile_points is not None:
        if tiling.memory is not None:
            raise ArgumentError("give the points of a tile or the memory, not both")
        return whole_number("tile_points", tiling.tile_points), workers
    try:
        memory = max(memory_limit(), 3 * _PROCESS_BYTES) if tiling.memory is None else parse_size(str(tiling.memory))
    except ArgumentError as error:
        raise ArgumentError(f"memory must be a size: {error}") from error
    for_workers = memory - _PROCESS_BYTES
    if for_workers < _SMALLEST_WORKER:
        raise LimitError(f"tiles need at least {format_size(_PROCESS_BYTES + _SMALLEST_WORKER)} of memory")
    workers = min(workers, for_workers // _SMALLEST_WORKER)
    return min((for_workers // workers - _PROCESS_BYTES) // WORKING_BYTES, _DEFAULT_TILE), workers
