"""Deviations in tiles. A reference that is too large for memory is cut into tiles of its own."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import tempfile
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pcloud.base.arrays import Array, CloudLike, Floats, Ints
from pcloud.base.errors import ArgumentError
from pcloud.cleaning.returns import recorded_returns
from pcloud.core.cloud import PointCloud
from pcloud.deviations.reference import NO_SURFACE, check_has_side, describe_reference, index_reference
from pcloud.deviations.summary import Summary
from pcloud.deviations.to_cloud import CloudReference
from pcloud.io.catalog import as_path
from pcloud.io.columns import add_attributes
from pcloud.io.files import PathLike, read
from pcloud.io.sizes import estimate_size, holds_only_points
from pcloud.normals.fits import check_settings
from pcloud.normals.missing import missing_zeros
from pcloud.signs.evidence import Evidence, warn_of_guess
from pcloud.signs.orientation import Request, check_request
from pcloud.tiled.clues import has_scanner_at_origin
from pcloud.tiled.cluster import run_tasks
from pcloud.tiled.job import TiledResult, save_values, tiled_job
from pcloud.tiled.normals import Signs, fitted_tiles
from pcloud.tiled.output import Reading, for_each_piece, write_output
from pcloud.tiled.scratch import Scratch
from pcloud.tiled.sources import check_spared_inputs, list_files
from pcloud.tiled.tiles import Tile, load_core, load_tile
from pcloud.tiled.tiling import Tiling, choose_sizes

_SAMPLED = 300_000


class Compared(NamedTuple):
    result: TiledResult
    summary: Summary
    sample: Floats  # (m, 4) points at random with their deviations, enough for a picture
    evidence: Evidence  # for the reference's outside


def deviation(
    source: PathLike | Sequence[PathLike],
    reference: PathLike,
    output: PathLike,
    *,
    viewpoint: ArrayLike | None = None,
    tiling: Tiling | None = None,
    format: str | None = None,
    columns: str | None = None,
    orient: str = "auto",
    direction: ArrayLike | None = None,
    trajectory: CloudLike | None = None,
    up: ArrayLike | None = None,
) -> TiledResult:
    """Write the input with the attribute "deviation" of ``pcloud.deviation``, in 32 bits. Missing returns get NaN.

    The reference is a mesh that fits in each worker's memory, or a cloud or a folder of any size.
    The rest is as for ``estimate_normals``.
    """
    request = check_request(orient, viewpoint, direction, trajectory, up)
    compared = compare_in_tiles(source, reference, output, request, tiling, (format, columns), None)
    warn_of_guess(compared.evidence, "the reference's")
    return compared.result


def compare_in_tiles(
    source: PathLike | Sequence[PathLike],
    reference: PathLike,
    output: PathLike | None,
    request: Request,
    tiling: Tiling | None,
    reading: tuple[str | None, str | None],
    tolerance: float | None,
) -> Compared:
    tiling, files = tiling or Tiling(), list_files(reference)
    stamps = [(str(one.resolve()), one.stat().st_size, one.stat().st_mtime_ns) for one in files]
    options = {"task": "compare", "reference": stamps, "side": request.fingerprint(), "max_radius": None}
    with contextlib.ExitStack() as stack:
        if output is None:
            folder = stack.enter_context(tempfile.TemporaryDirectory(dir=tiling.scratch))
            target = Path(folder) / "compared.ply"
        else:
            check_spared_inputs(source, target := as_path(output), files)
        job = stack.enter_context(tiled_job(source, target, tiling, reading, options, None, recorded_returns))
        is_scanner = has_scanner_at_origin(job)
        is_small = len(files) == 1 and estimate_size(files[0], None)[0] <= choose_sizes(tiling)[0]
        if is_small or not all(holds_only_points(one, None) for one in files):
            if len(files) > 1:
                raise ArgumentError(f"{reference}: a reference of several files must hold only points")
            arrays, evidence = describe_reference(read(files[0]), request, -1)
            job.scratch.save("reference", 0, **arrays)
            job.for_each_tile("Comparing tiles", _compare_with_whole, is_scanner, uuid.uuid4().hex)
        else:
            inner = dataclasses.replace(tiling, scratch=job.scratch.folder)
            with _tiled_reference(reference, job.scratch.folder, request, inner, job.client) as (others, evidence):
                job.for_each_tile("Comparing tiles", _compare_with_tiles, is_scanner, others)
        summary, share = Summary(tolerance), _SAMPLED / job.row_count
        arguments = [(job.scratch, tile, tolerance, share) for tile in job.tiles]
        parts = run_tasks(job.client, "Summing up", _sum_up, arguments)
        for part, _ in parts:
            summary.merge(part)
        summary.rows = job.row_count
        if output is not None:
            write_output(job, 1, _attach, ["deviation"])
        counts = np.array([job.row_count - summary.measured, summary.measured])
        return Compared(
            job.result(counts), summary, np.vstack([np.empty((0, 4)), *(sample for _, sample in parts)]), evidence
        )


def _sum_up(scratch: Scratch, tile: Tile, tolerance: float | None, share: float) -> tuple[Summary, Floats]:
    summary, values = Summary(tolerance), np.fromfile(scratch.path("values", tile.number), np.float32)
    summary.add(values)
    drawn = np.random.default_rng(tile.number).random(len(values)) < share
    return summary.without_values(), np.column_stack([load_core(scratch, tile)["point"][drawn], values[drawn]])


def _attach(chunk: PointCloud, values: Array, _tiles: Ints) -> tuple[PointCloud, Ints]:
    add_attributes(chunk, {"deviation": values[:, 0]})
    return chunk, np.array([len(chunk)])


@functools.lru_cache(maxsize=1)
def _shared(scratch: Scratch, _name: str) -> Any:
    """A worker indexes the reference once for all its tiles. The name tells it from any other."""
    return index_reference(scratch.load("reference"), 1)


def _compare_with_whole(scratch: Scratch, tile: Tile, _radius: float, is_scanner: bool, name: str) -> None:
    points = np.ascontiguousarray(load_core(scratch, tile)["point"])
    points[missing_zeros(points, np.inf, is_scanner)] = np.nan
    save_values(scratch, tile, _shared(scratch, name).measure(points, 1)[:, None])


class _ReferenceTiles(NamedTuple):
    """A reference in tiles."""

    scratch: Scratch
    tiles: list[Tile]
    radius: float

    def load(self, tile: Tile) -> CloudReference:
        points, rows, _ = load_tile(self.scratch, tile, self.radius)
        planes = np.memmap(self.scratch.path("planes"), np.float32, "r").reshape(-1, 4)[rows].astype(np.float64)
        return CloudReference(points, planes[:, :3], planes[:, 3], 1)


@contextlib.contextmanager
def _tiled_reference(
    reference: PathLike, folder: Path, request: Request, tiling: Tiling, client: Any
) -> Iterator[tuple[_ReferenceTiles, Evidence]]:
    check_has_side(request)
    settings = check_settings("cone", "standard", None, None, 1)._replace(levels=0)
    target, reading = folder / "reference.ply", (None, None)
    with fitted_tiles(reference, target, request, settings, ["radius"], tiling, reading, client) as fitted:
        job = fitted.job
        job.scratch.path("planes").touch()
        for_each_piece(job, fitted.width, "Turning the reference's normals", _write_planes, fitted.signs)
        yield _ReferenceTiles(job.scratch, job.tiles, job.radius), fitted.signs.evidence


def _write_planes(reading: Reading, signs: Signs) -> None:
    with reading.scratch.path("planes").open("r+b") as stream:
        stream.seek(16 * reading.rows.start)
        for chunk, values, tiles in reading.chunks():
            stream.write(np.column_stack([signs.normals(chunk, values, tiles)[0], values[:, 3]]).astype("f4").data)


def _compare_with_tiles(
    scratch: Scratch, tile: Tile, _radius: float, is_scanner: bool, others: _ReferenceTiles
) -> None:
    """Nearer tiles of the reference first, and each only for the points to which it could be the nearest."""
    points = np.ascontiguousarray(load_core(scratch, tile)["point"])
    best = np.full((len(points), 2), np.inf)  # The deviation, and the distance to the nearest point.

    def gaps(box: Floats, low: Floats, high: Floats) -> Floats:
        return np.linalg.norm(np.maximum(np.maximum(box[0] - high, low - box[1]), 0), axis=-1)

    for other in sorted(others.tiles, key=lambda one: float(gaps(one.box, *tile.box))):
        if gaps(other.box, *tile.box) > best[:, 1].max():
            break
        rows = np.flatnonzero(gaps(other.box, points, points) <= best[:, 1] * (1 + 1e-9))
        if len(rows):
            found = others.load(other).measure_with_nearest(points[rows], 1)
            # A nearest point in the halo may lack some of its neighbours, so its own tile wins a tie.
            is_own = gaps(other.box, found[:, 2:], found[:, 2:]) == 0
            is_better = (found[:, 1] < best[rows, 1]) | (is_own & (found[:, 1] == best[rows, 1]))
            best[rows[is_better]] = found[is_better, :2]
    if np.isinf(best[:, 1]).any():
        raise ArgumentError(NO_SURFACE)
    best[missing_zeros(points, np.inf, is_scanner)] = np.nan
    save_values(scratch, tile, best[:, :1])
