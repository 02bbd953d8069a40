"""The steps that every tiled run shares: check, scan, split, work on the tiles, write, and clean up."""

from __future__ import annotations

import contextlib
import math
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pcloud.base.arrays import Array, Floats
from pcloud.base.checks import real_number
from pcloud.base.errors import ArgumentError
from pcloud.core.atomic import remove_stale_drafts, replacing
from pcloud.core.cloud import PointCloud
from pcloud.core.version import __version__
from pcloud.core.withheld import describe_withheld, usable_points
from pcloud.io.chunk_writer import Outline, merge_outlines
from pcloud.io.files import PathLike
from pcloud.io.sizes import estimate_size
from pcloud.search.cone_index import ConeIndex
from pcloud.search.kdtree import KdTree
from pcloud.tiled import tiles
from pcloud.tiled.cluster import connect, run_tasks, stop_if_imported_by_worker
from pcloud.tiled.scratch import Scratch, require_space, scratch_for
from pcloud.tiled.sources import check_apart, list_pieces, list_sources, list_targets
from pcloud.tiled.tiles import Source, Tile
from pcloud.tiled.tiling import Tiling, choose_sizes

_SAMPLED_A_TILE, _SMALLEST_SAMPLE = 400, 20_000
_PROBED_TILES = 4
#: For each point: its record, its share of the rims, and its values; and what the output adds to the input.
_SCRATCH_BYTES, _ADDED_BYTES = 56, 20


class TiledResult(NamedTuple):
    """What a tiled run did.

    Attributes:
        points: The rows of all inputs.
        tiles: The tiles that held points.
        max_radius: The width of the halos, as given or estimated.
        counts: For normals and deviations, the points without and with one. Else the points of each label.
    """

    points: int
    tiles: int
    max_radius: float
    counts: tuple[int, ...]


class Job(NamedTuple):
    client: Any
    scratch: Scratch
    sources: list[Source]
    pieces: list[Source]
    targets: list[Path]  # one for all sources, or one for each
    outlines: list[Outline]  # of the pieces
    tree: KdTree
    tiles: list[Tile]
    radius: float

    def for_each_tile(self, label: str, task: Callable[..., Any], *settings: Any) -> None:
        """The task is spared where it has already saved its values."""
        waiting = [tile for tile in self.tiles if not self.scratch.has("values", tile.number)]
        run_tasks(self.client, label, task, [(self.scratch, tile, self.radius, *settings) for tile in waiting])

    @property
    def row_count(self) -> int:
        return sum(outline.rows for outline in self.outlines)

    def result(self, counts: Array) -> TiledResult:
        return TiledResult(self.row_count, len(self.tiles), self.radius, tuple(counts.tolist()))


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
    usual_radius: Callable[[Floats], float] | None,
    usable: Callable[[PointCloud], Floats] = usable_points,
    running: Any = None,
) -> Iterator[Job]:
    """``options`` are all that the results depend on, with "max_radius" among them.

    Without ``usual_radius`` the tiles have no halos. ``running`` is the client of another job, to be shared.
    """
    stop_if_imported_by_worker()
    tiling, radius = tiling or Tiling(), options["max_radius"]
    radius = None if radius is None else real_number("max_radius", radius, positive=True)
    sources, output = (
        [one._replace(usable=usable, use_withheld=tiling.use_withheld) for one in list_sources(source, *reading)],
        Path(output).resolve(),
    )
    check_apart(source, sources, output)
    targets = list_targets(sources, output)
    for target in targets:
        remove_stale_drafts(target)
    tile_points, workers = choose_sizes(tiling)
    if isinstance(source, str | os.PathLike) and os.path.isdir(source):
        tiling.report(f"{source} is a folder, so its {len(sources):,} files are taken as adjoining tiles of one survey")
    scratch = scratch_for(output, Path(tiling.scratch or output.parent).resolve())
    options = {"tile_points": tile_points, "use_withheld": tiling.use_withheld, **options}
    with scratch.owned(), _kept_for_resuming(scratch, tiling.report if running is None else None):
        _begin_or_resume(scratch, sources, options, tiling.report)
        count, size = np.sum([estimate_size(one.path, one.format) for one in sources], axis=0)
        written, pieces = size + _ADDED_BYTES * count, list_pieces(sources, tile_points)
        still_needed = max(_SCRATCH_BYTES * count + written - scratch.used_bytes(), 0)
        require_space({scratch.folder: still_needed, output.parent: written})
        with connect(tiling.scheduler, workers) if running is None else contextlib.nullcontext(running) as client:
            share = min(max(_SAMPLED_A_TILE / tile_points, _SMALLEST_SAMPLE / (count + 1)), 1)
            outlines, tree, cores = _cut(client, scratch, pieces, share, tile_points)
            if withheld := sum(int(scratch.load("outline", number)["withheld"]) for number in range(len(pieces))):
                tiling.report(describe_withheld(withheld))
            if radius is None and usual_radius is not None:
                radius = _estimate_radius(client, scratch, cores, usual_radius)
                tiling.report(f"using a max radius of {radius:g}, estimated from a sample")
            if radius is not None:
                cores = tiles.with_neighbours(cores, radius)
                run_tasks(client, "Cutting halos", tiles.cut_rim, [(scratch, tile, radius) for tile in cores])
            yield Job(client, scratch, sources, pieces, targets, outlines, tree, cores, radius or 0.0)


@contextlib.contextmanager
def _kept_for_resuming(scratch: Scratch, report: Callable[[str], object] | None) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        if isinstance(error, ValueError) or not any(scratch.folder.glob("runs-*")):  # Nothing to resume.
            scratch.clear()
        if isinstance(error, KeyboardInterrupt) and report is not None:
            report("stopped" + "; run the same command again to resume" * scratch.folder.exists())
        raise
    scratch.clear()


def _begin_or_resume(
    scratch: Scratch, sources: list[Source], options: dict[str, Any], report: Callable[[str], object]
) -> None:
    statuses = [one.path.stat() for one in sources]
    stamps = [(*one[:3], status.st_size, status.st_mtime_ns) for one, status in zip(sources, statuses, strict=True)]
    if scratch.begin({"release": __version__, "sources": stamps, **options}):
        report("the input or the options have changed since the interrupted run, so it starts over")
    elif finished := len(list(scratch.folder.glob("values-*"))):
        report(f"resuming after {finished:,} finished tiles")


def _cut(
    client: Any, scratch: Scratch, pieces: list[Source], share: float, tile_points: int
) -> tuple[list[Outline], KdTree, list[Tile]]:
    arguments: list[tuple[Any, ...]] = [(scratch, number, one, share) for number, one in enumerate(pieces)]
    outlines = run_tasks(client, "Scanning", tiles.scan, arguments)
    if empty := [str(one.path) for one, outline in zip(pieces, outlines, strict=True) if not outline.rows]:
        raise ArgumentError(f"{empty[0]}: the file holds no points")
    tree = tiles.partition(merge_outlines(outlines), tile_points)
    firsts = np.cumsum([0, *(one.rows for one in outlines)])
    arguments = [(scratch, number, one, tree, firsts[number]) for number, one in enumerate(pieces)]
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


def usual_reach(points: Floats, count: int) -> float:
    """The distance within which nine in ten of the points have so many neighbours."""
    reaches = ConeIndex(points, workers=1).query(points[:: 1 + len(points) // 2000], k=count, workers=1)[0][:, -1]
    return float(np.quantile(np.nan_to_num(reaches, posinf=0), 0.9))


def _probe(scratch: Scratch, tile: Tile, usual_radius: Callable[[Floats], float]) -> float:
    return usual_radius(np.ascontiguousarray(tiles.load_core(scratch, tile)["point"]))
