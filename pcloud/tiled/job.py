"""The steps that every tiled run shares: check, scan, split, work on the tiles, write, and clean up."""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pcloud.core.arrays import Array, Floats
from pcloud.core.atomic import replacing
from pcloud.core.checks import real_number, whole_number
from pcloud.core.errors import ArgumentError, LimitError
from pcloud.core.memory import format_size, memory_limit, parse_size
from pcloud.core.threads import thread_count
from pcloud.core.version import __version__
from pcloud.io.chunk_writer import Outline, merge_outlines
from pcloud.io.files import PathLike
from pcloud.io.sizes import estimate_size
from pcloud.search.kdtree import KdTree
from pcloud.tiled import tiles
from pcloud.tiled.cluster import connect, run_tasks
from pcloud.tiled.scratch import Scratch, require_space
from pcloud.tiled.sources import list_sources, list_targets
from pcloud.tiled.tiles import Source, Tile

_DEFAULT_TILE, _SAMPLED_A_TILE = 1_500_000, 400
#: What a process takes before it holds any tile.
_PROCESS_BYTES = 350 << 20
_PROBED_TILES = 4


@dataclass(frozen=True)
class Tiling:
    """How a run is cut up, and where it runs.

    Attributes:
        tile_points: About the most points in a tile, without its halo; 1.5 million unless given.
        memory: Instead, the most memory for all local processes together, in bytes or as "4GB".
        scheduler: The address of a Dask scheduler whose workers see the same files. Otherwise a local cluster starts.
        scratch: A folder for the tiles; the output's unless given.
        workers: The processes of a local cluster; -1 for one on each core.
        report: Gets a line of text when a radius was estimated, or a run resumed or started over.
    """

    tile_points: int | None = None
    memory: int | str | None = None
    scheduler: str | None = None
    scratch: PathLike | None = None
    workers: int = -1
    report: Callable[[str], object] = print

    def _sizes(self) -> tuple[int, int]:
        """The points of a tile, and the processes."""
        workers = thread_count(self.workers)
        if self.tile_points is not None:
            if self.memory is not None:
                raise ArgumentError("give the points of a tile or the memory, not both")
            return whole_number("tile_points", self.tile_points), workers
        memory = parse_size(str(self.memory)) if self.memory is not None else max(memory_limit(), 3 * _PROCESS_BYTES)
        workers = min(workers, (memory - _PROCESS_BYTES) // (_PROCESS_BYTES * 5 // 4))
        if workers < 1:
            raise LimitError(f"tiles need at least {format_size(_PROCESS_BYTES * 9 / 4)} of memory")
        return min(
            ((memory - _PROCESS_BYTES) // workers - _PROCESS_BYTES) // tiles.WORKING_BYTES, _DEFAULT_TILE
        ), workers


class TiledResult(NamedTuple):
    """What a tiled run did."""

    points: int
    tiles: int
    max_radius: float
    #: For normals, the points without and with one. For dimension, the points of each.
    counts: tuple[int, ...]


class Job(NamedTuple):
    client: Any
    scratch: Scratch
    sources: list[Source]
    targets: list[Path]  # one for all sources, or one for each
    outlines: list[Outline]
    tree: KdTree
    tiles: list[Tile]
    radius: float

    def for_each_tile(self, label: str, task: Callable[..., Any], *settings: Any) -> None:
        """The task is spared where it has already saved its values."""
        waiting = [tile for tile in self.tiles if not self.scratch.has("values", tile.number)]
        run_tasks(self.client, label, task, [(self.scratch, tile, self.radius, *settings) for tile in waiting])

    def result(self, counts: Array) -> TiledResult:
        return TiledResult(
            sum(outline.rows for outline in self.outlines), len(self.tiles), self.radius, tuple(counts.tolist())
        )


def save_values(scratch: Scratch, tile: Tile, values: Array) -> None:
    """One float32 row for each of the tile's own points. This marks the tile as finished."""
    with replacing(scratch.path("values", tile.number)) as stream:
        stream.write(np.ascontiguousarray(values, dtype=np.float32).data)


@contextlib.contextmanager
def tiled_job(
    source: PathLike | Sequence[PathLike],
    output: PathLike,
    tiling: Tiling | None,
    reading: tuple[str | None, str | None],
    options: dict[str, Any],
    usual_radius: Callable[[Floats], float],
) -> Iterator[Job]:
    """``options`` are all that the results depend on, with "max_radius" among them."""
    tiling, radius = tiling or Tiling(), options["max_radius"]
    radius = None if radius is None else real_number("max_radius", radius, positive=True)
    sources, output = list_sources(source, *reading), Path(output).resolve()
    targets, (tile_points, workers) = list_targets(sources, output), tiling._sizes()
    scratch = Scratch(Path(tiling.scratch or output.parent).resolve() / f".{output.name}.tiles")
    stamps = [(*one, (status := one.path.stat()).st_size, status.st_mtime_ns) for one in sources]
    if scratch.begin({"release": __version__, "sources": stamps, "tile_points": tile_points, **options}):
        tiling.report("the input or the options have changed since the interrupted run, so it starts over")
    elif finished := len(list(scratch.folder.glob("values-*"))):
        tiling.report(f"resuming after {finished:,} finished tiles")
    try:
        count, size = np.sum([estimate_size(one.path, one.format) for one in sources], axis=0)
        require_space({scratch.folder: max(56 * count - scratch.used_bytes(), 0), output.parent: size + 20 * count})
        with connect(tiling.scheduler, workers) as client:
            share = min(max(_SAMPLED_A_TILE / tile_points, 20_000 / (count + 1)), 1)
            outlines, tree, cores = _cut(client, scratch, sources, share, tile_points)
            if radius is None:
                radius = _estimate_radius(client, scratch, cores, usual_radius)
                tiling.report(f"using a max radius of {radius:g}, estimated from a sample")
            job = Job(client, scratch, sources, targets, outlines, tree, tiles.with_neighbours(cores, radius), radius)
            run_tasks(client, "Cutting halos", tiles.cut_rim, [(scratch, tile, radius) for tile in job.tiles])
            yield job
    except BaseException as error:
        if isinstance(error, ValueError) or not any(scratch.folder.glob("runs-*")):  # Nothing to resume.
            scratch.clear()
        raise
    scratch.clear()


def _cut(
    client: Any, scratch: Scratch, sources: list[Source], share: float, tile_points: int
) -> tuple[list[Outline], KdTree, list[Tile]]:
    outlines = run_tasks(
        client, "Scanning", tiles.scan, [(scratch, *numbered, share) for numbered in enumerate(sources)]
    )
    if empty := [str(one.path) for one, outline in zip(sources, outlines, strict=True) if not outline.rows]:
        raise ArgumentError(f"{empty[0]}: the file holds no points")
    tree, firsts = (
        tiles.partition(merge_outlines(outlines), tile_points),
        np.cumsum([0, *(one.rows for one in outlines)]),
    )
    arguments = [(scratch, number, one, tree, firsts[number]) for number, one in enumerate(sources)]
    runs, boxes = zip(*run_tasks(client, "Splitting", tiles.split, arguments), strict=True)
    return outlines, tree, tiles.list_tiles(np.vstack(runs), np.vstack(boxes))


def _estimate_radius(
    client: Any, scratch: Scratch, cores: list[Tile], usual_radius: Callable[[Floats], float]
) -> float:
    """The largest that a few tiles ask for, rounded up to two digits."""
    probed = cores[:: math.ceil(len(cores) / _PROBED_TILES) or 1]
    radii = run_tasks(client, "Estimating the radius", _probe, [(scratch, tile, usual_radius) for tile in probed])
    if not (radius := max((one for one in radii if one > 0), default=0)):
        raise ArgumentError("the points are too few or too alike to estimate a radius from; give max_radius")
    return float(f"{1.05 * radius:.2g}")


def _probe(scratch: Scratch, tile: Tile, usual_radius: Callable[[Floats], float]) -> float:
    return usual_radius(np.ascontiguousarray(tiles.load_core(scratch, tile)["point"]))
