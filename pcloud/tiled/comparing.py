"""Deviations and comparisons in tiles."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import tempfile
import uuid
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pcloud.base.arrays import Array, CloudLike, Floats, Ints
from pcloud.base.errors import ArgumentError
from pcloud.cleaning.returns import recorded_returns
from pcloud.core.cloud import PointCloud
from pcloud.core.systems import with_heights_times
from pcloud.core.withheld import count_withheld, describe_withheld
from pcloud.deviations.agreement import extent_of, height_factors, warn_of_misfit
from pcloud.deviations.comparison import ATTRIBUTES, NO_POINT, check_max_distance, judge, tally
from pcloud.deviations.detection import NEIGHBOURS
from pcloud.deviations.measured import Measured
from pcloud.deviations.reference import describe_reference, index_reference
from pcloud.deviations.summary import Summary
from pcloud.deviations.to_cloud import CloudReference
from pcloud.deviations.to_mesh import MeshReference
from pcloud.io.catalog import as_path
from pcloud.io.columns import add_attributes
from pcloud.io.files import PathLike, read, read_start
from pcloud.io.sizes import estimate_size, holds_only_points
from pcloud.normals.missing import missing_zeros
from pcloud.signs.evidence import Evidence, warn_of_guess
from pcloud.signs.orientation import Request, check_request
from pcloud.tiled.cluster import run_tasks
from pcloud.tiled.job import Job, TiledResult, save_values, tiled_job, usual_reach
from pcloud.tiled.output import write_output
from pcloud.tiled.overview import has_scanner_at_origin
from pcloud.tiled.reference import ReferenceTiles, tiled_reference
from pcloud.tiled.scratch import Scratch
from pcloud.tiled.sources import check_spared_inputs, list_files
from pcloud.tiled.tiles import Tile, load_core, load_tile
from pcloud.tiled.tiling import Tiling, choose_sizes

_SAMPLED = 300_000
#: The columns of the table that ``judge`` gives.
_WIDTH = 3
#: The halo, in distances to the last neighbour of a sparse point.
_HALO = 2


class Compared(NamedTuple):
    result: TiledResult
    summary: Summary
    counts: Ints  # as from ``tally``
    sample: Floats  # (m, 6) points at random with their rows of that table, enough for a picture
    reference: PointCloud  # or a sample of it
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
    compared = compare_in_tiles(source, reference, output, request, tiling, (format, columns), None, None)
    warn_of_guess(compared.evidence, "the reference's")
    return compared.result


def compare(
    source: PathLike | Sequence[PathLike],
    reference: PathLike,
    output: PathLike,
    *,
    max_distance: float | None = None,
    tiling: Tiling | None = None,
    format: str | None = None,
    columns: str | None = None,
    orient: str = "auto",
    viewpoint: ArrayLike | None = None,
    direction: ArrayLike | None = None,
    trajectory: CloudLike | None = None,
    up: ArrayLike | None = None,
) -> TiledResult:
    """Write the input with the attributes "deviation" and "detection_limit" of ``pcloud.compare``, in 32 bits.

    The rest is as for ``deviation``.
    """
    request, farthest = check_request(orient, viewpoint, direction, trajectory, up), check_max_distance(max_distance)
    compared = compare_in_tiles(source, reference, output, request, tiling, (format, columns), None, farthest)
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
    max_distance: float | None,
) -> Compared:
    """Without a ``max_distance``, it gives plain deviations."""
    tiling, files = tiling or Tiling(), list_files(reference)
    stamps = [(str(one.resolve()), one.stat().st_size, one.stat().st_mtime_ns) for one in files]
    options = {"task": "compare", "reference": stamps, "side": request.fingerprint(), "max_radius": None}
    options["max_distance"], usual_radius = str(max_distance), None if max_distance is None else _usual_radius
    with contextlib.ExitStack() as stack:
        if output is None:
            folder = stack.enter_context(tempfile.TemporaryDirectory(dir=tiling.scratch))
            target = Path(folder) / "compared.ply"
        else:
            check_spared_inputs(source, target := as_path(output), files)
        job = stack.enter_context(tiled_job(source, target, tiling, reading, options, usual_radius, recorded_returns))
        factors = np.ones((2, 3))
        if max_distance is not None:
            factors[:, 2] = height_factors(
                read_start(*job.sources[0][:3]).metadata, read_start(files[0], None, None).metadata
            )
        others, shown, evidence = _load_reference(reference, job, request, tiling, factors[1], stack)
        job.for_each_tile(
            "Comparing tiles", _compare_tile, has_scanner_at_origin(job), others, factors[0], max_distance
        )
        summary, counts, sample = _sum_up(job, tolerance)
        if max_distance is not None:
            sizes = (
                extent_of(PointCloud(sample[:, :3] * factors[0])),
                extent_of(with_heights_times(shown, factors[1, 2])),
            )
            warn_of_misfit(*sizes, sample[sample[:, 5] != NO_POINT, 3])
        if output is not None:
            names = ATTRIBUTES[: 1 if max_distance is None else None]
            write_output(job, _WIDTH, functools.partial(_attach, names), names)
        result = job.result(np.array([job.row_count - summary.measured, summary.measured]))
        return Compared(result, summary, counts, sample, shown, evidence)


def _usual_radius(points: Floats) -> float:
    return _HALO * usual_reach(points, NEIGHBOURS)


class _InMemory(NamedTuple):
    """A reference that each worker indexes once for all its tiles. The name tells it from any other."""

    scratch: Scratch
    name: str

    def measure(self, points: Floats, workers: int) -> Measured:
        return _indexed(self).measure(points, workers)


@functools.lru_cache(maxsize=1)
def _indexed(whole: _InMemory) -> MeshReference | CloudReference:
    return index_reference(whole.scratch.load("reference"), 1)


def _load_reference(
    reference: PathLike, job: Job, request: Request, tiling: Tiling, factors: Floats, stack: contextlib.ExitStack
) -> tuple[_InMemory | ReferenceTiles, PointCloud, Evidence]:
    files = list_files(reference)
    is_small = len(files) == 1 and estimate_size(files[0], None)[0] <= choose_sizes(tiling)[0]
    if is_small or not all(holds_only_points(one, None) for one in files):
        if len(files) > 1:
            raise ArgumentError(f"{reference}: a reference of several files must hold only points")
        whole, request = read(files[0], use_withheld=tiling.use_withheld), request.with_heights_times(factors[2])
        if withheld := count_withheld(whole):
            tiling.report(f"in the reference, {describe_withheld(withheld)}")
        arrays, evidence = describe_reference(with_heights_times(whole, factors[2]), request, -1)
        job.scratch.save("reference", 0, **arrays)
        return _InMemory(job.scratch, uuid.uuid4().hex), whole, evidence
    inner = dataclasses.replace(tiling, scratch=job.scratch.folder)
    others, sample, evidence = stack.enter_context(
        tiled_reference(reference, job.scratch.folder, request, inner, job.client, factors)
    )
    return others, PointCloud(sample), evidence


def _compare_tile(
    scratch: Scratch,
    tile: Tile,
    radius: float,
    is_scanner: bool,
    reference: _InMemory | ReferenceTiles,
    factors: Floats,
    max_distance: float | None,
) -> None:
    points, _, is_own = load_tile(scratch, tile, radius)
    points[missing_zeros(points, np.inf, is_scanner)] = np.nan
    measured = reference.measure(points * factors, 1)
    if max_distance is None:
        save_values(scratch, tile, np.pad(measured.deviations[is_own, None], ((0, 0), (0, _WIDTH - 1))))
    else:
        save_values(scratch, tile, judge(measured, max_distance, 1)[is_own])


def _sum_up(job: Job, tolerance: float | None) -> tuple[Summary, Ints, Floats]:
    summary, counts, samples = Summary(tolerance), tally(np.empty((0, _WIDTH))), [np.empty((0, 3 + _WIDTH))]
    arguments = [(job.scratch, tile, tolerance, _SAMPLED / job.row_count) for tile in job.tiles]
    for part, own_counts, sample in run_tasks(job.client, "Summing up", _sum_up_tile, arguments):
        summary.merge(part)
        counts += own_counts
        samples.append(sample)
    summary.rows = job.row_count
    return summary, counts, np.vstack(samples)


def _sum_up_tile(scratch: Scratch, tile: Tile, tolerance: float | None, share: float) -> tuple[Summary, Ints, Floats]:
    summary, table = (
        Summary(tolerance),
        np.fromfile(scratch.path("values", tile.number), np.float32).reshape(-1, _WIDTH),
    )
    summary.add(table[:, 0])
    drawn = np.random.default_rng(tile.number).random(len(table)) < share
    sample = np.column_stack([load_core(scratch, tile)["point"][drawn], table[drawn]])
    return summary.without_values(), tally(table), sample


def _attach(names: Sequence[str], chunk: PointCloud, values: Array, _tiles: Ints) -> tuple[PointCloud, Ints]:
    add_attributes(chunk, dict(zip(names, values.T, strict=False)))
    return chunk, np.array([len(chunk)])
