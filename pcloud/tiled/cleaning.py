"""Cleaning in tiles."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence

import numpy as np

from pcloud.base.arrays import Array, Floats, Ints
from pcloud.base.checks import real_number
from pcloud.cleaning import strays
from pcloud.cleaning.labels import KEPT, LABEL_NAMES, MISSING, NOT_FINITE, STRAY, THINNED, mark_withheld, trimmed_counts
from pcloud.cleaning.returns import recorded_returns
from pcloud.cleaning.spacing import Sampling, describe_sampling, is_sampled, tile_spacings
from pcloud.cleaning.thinning import thin
from pcloud.core.cloud import PointCloud
from pcloud.core.distinct import distinct_points
from pcloud.io.columns import add_attributes
from pcloud.io.files import PathLike
from pcloud.normals.missing import missing_zeros
from pcloud.search.cone_index import ConeIndex
from pcloud.tiled.cluster import run_tasks
from pcloud.tiled.job import Job, TiledResult, save_values, tiled_job, usual_reach
from pcloud.tiled.output import write_output
from pcloud.tiled.overview import has_scanner_at_origin, job_box
from pcloud.tiled.scratch import Scratch
from pcloud.tiled.tiles import Tile, boxes_within, load_core, load_tile
from pcloud.tiled.tiling import Tiling

#: The halo, in distances to the 16th neighbour of a sparse point: its neighbours have to see their own.
_HALO = 6


def clean(
    source: PathLike | Sequence[PathLike],
    output: PathLike,
    *,
    spacing: float | None = None,
    mark: bool = False,
    max_radius: float | None = None,
    tiling: Tiling | None = None,
    format: str | None = None,
    columns: str | None = None,
) -> TiledResult:
    """Write the input without its NaN rows, missing returns and strays, as ``pcloud clean`` does.

    ``spacing`` thins it too, with the guarantees of ``thin`` across all tiles. With ``mark`` every row stays, and
    gets the attribute "clean". ``counts`` in the result has the rows of each label. ``max_radius`` is the width
    of the halos, estimated unless given. The rest is as for ``estimate_normals``.
    """
    spacing = None if spacing is None else real_number("spacing", spacing, positive=True)
    options = {"task": "clean", "spacing": spacing, "max_radius": max_radius}
    with tiled_job(source, output, tiling, (format, columns), options, _usual_radius, recorded_returns) as job:
        is_scanner = has_scanner_at_origin(job)
        settings = is_scanner, _describe_sampling(job, is_scanner), spacing
        for tiles in [job.tiles] if spacing is None else _apart(job.tiles, spacing):
            job._replace(tiles=tiles).for_each_tile("Cleaning tiles", _clean_tile, *settings)
        return job.result(trimmed_counts(write_output(job, 1, functools.partial(_attach, mark))))


def _attach(mark: bool, chunk: PointCloud, values: Array, _tiles: Ints) -> tuple[PointCloud, Ints]:
    labels = np.nan_to_num(values[:, 0], nan=MISSING).astype(np.uint8)
    mark_withheld(labels, chunk)
    labels[~np.isfinite(chunk.points).all(axis=1)] = NOT_FINITE
    add_attributes(chunk, {"clean": labels} if mark else {})
    return chunk if mark else chunk[labels == KEPT], np.bincount(labels, minlength=len(LABEL_NAMES))


def _usual_radius(points: Floats) -> float:
    return _HALO * usual_reach(points, 16)


def _describe_sampling(job: Job, is_scanner: bool) -> Sampling:
    """From the sample that a run in memory would take."""
    box, count = job_box(job), sum(int(tile.runs[:, 2].sum()) for tile in job.tiles)
    arguments = [(job.scratch, tile, job.radius, is_scanner, box, count) for tile in job.tiles]
    sampled = run_tasks(job.client, "Measuring the spacing", _sample_tile, arguments)
    return describe_sampling(np.vstack(sampled), box)


def _apart(tiles: list[Tile], spacing: float) -> list[list[Tile]]:
    """Rounds of tiles that lie too far apart to thin each other's points. Each tile lists the nearer ones before it."""
    boxes, numbers = np.array([tile.box for tile in tiles]), np.array([tile.number for tile in tiles])
    near = [np.flatnonzero(boxes_within(boxes[:, 0], boxes[:, 1], tile.box, spacing)) for tile in tiles]
    rounds = np.full(len(tiles), -1)
    for own, others in enumerate(near):
        rounds[own] = next(number for number in itertools.count() if number not in rounds[others])
    tiles = [
        tile._replace(earlier=numbers[others[rounds[others] < own]])
        for tile, others, own in zip(tiles, near, rounds, strict=True)
    ]
    return [[tiles[own] for own in np.flatnonzero(rounds == number)] for number in range(rounds.max() + 1)]


def _returns(scratch: Scratch, tile: Tile, radius: float, is_scanner: bool) -> tuple[Floats, Array]:
    points, _, is_own = load_tile(scratch, tile, radius)
    points[missing_zeros(points, np.inf, is_scanner)] = np.nan
    return points, is_own


def _sample_tile(scratch: Scratch, tile: Tile, radius: float, is_scanner: bool, box: Floats, count: int) -> Floats:
    if not scratch.has("spacings", tile.number):
        points, is_own = _returns(scratch, tile, radius, is_scanner)
        sample = distinct_points(points[is_own & is_sampled(points, box, count)]).points
        found = tile_spacings(distinct_points(points).points, sample)
        scratch.save("spacings", tile.number, found=found)
    return scratch.load("spacings", tile.number)["found"]


def _clean_tile(
    scratch: Scratch, tile: Tile, radius: float, is_scanner: bool, sampling: Sampling, spacing: float | None
) -> None:
    points, is_own = _returns(scratch, tile, radius, is_scanner)
    labels = np.where(strays.find_strays(points, sampling, 1), STRAY, KEPT)
    labels = np.where(np.isnan(points[:, 0]), MISSING, labels)[is_own]
    if spacing is not None:
        points = np.ascontiguousarray(load_core(scratch, tile)["point"])
        rows = np.flatnonzero(labels == KEPT)
        labels[rows] = THINNED
        before = np.vstack([np.empty((0, 3)), *(scratch.load("kept", number)["points"] for number in tile.earlier)])
        index = ConeIndex(before[boxes_within(before, before, tile.box, spacing)], workers=1)
        rows = rows[index.query(points[rows], max_distance=spacing, workers=1)[0][:, 0] >= spacing]
        rows = rows[thin(points[rows], spacing, workers=1)]
        labels[rows] = KEPT
        scratch.save("kept", tile.number, points=points[rows])
    save_values(scratch, tile, labels[:, None])
