"""Ground in tiles. The tiles give their lowest points, the terrain is found among those in large blocks, and the
tiles are then measured against it.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from pcloud.base.arrays import Array, Bools, Floats, Ints
from pcloud.cleaning.returns import recorded_returns
from pcloud.core.cloud import PointCloud
from pcloud.io.columns import add_attributes
from pcloud.io.files import PathLike, read_start
from pcloud.normals.missing import missing_zeros
from pcloud.terrain.classes import HEIGHT, classes_for, has_classes
from pcloud.terrain.ground import measure_against
from pcloud.terrain.growing import terrain_among
from pcloud.terrain.levelling import Levelling, level_axes, warn_of_frame
from pcloud.terrain.lowest import CELL, cells_of, lowest_points, lowest_rows
from pcloud.tiled.cluster import run_tasks
from pcloud.tiled.job import TiledResult, save_values, tiled_job
from pcloud.tiled.output import write_output
from pcloud.tiled.overview import has_scanner_at_origin, job_box, job_sample
from pcloud.tiled.scratch import Scratch
from pcloud.tiled.sources import list_sources
from pcloud.tiled.tiles import Tile, load_core, load_tile
from pcloud.tiled.tiling import Tiling

#: In metres: the side of a block, and how far beyond it the terrain is followed.
_BLOCK, _MARGIN = 600.0, 150.0


def ground(
    source: PathLike | Sequence[PathLike],
    output: PathLike,
    *,
    up: ArrayLike | None = None,
    unit: str | None = None,
    height: bool = False,
    tiling: Tiling | None = None,
    format: str | None = None,
    columns: str | None = None,
) -> TiledResult:
    """Write the input with class 2 on the ground, and with ``height`` also the attribute "height_above_ground".

    ``counts`` in the result has the rows off the ground and on it, those that lost class 2, and then, by their former
    class, those that gained it. ``up`` and ``unit`` are as in memory, and the rest as for ``estimate_normals``.
    """
    start = read_start(*list_sources(source, format, columns)[0][:3])
    axes = level_axes(start, up, unit)
    # The halo lets a tile see all of a cell that it shares.
    options = {"task": "ground", "axes": axes.tolist(), "max_radius": 1.5 * CELL / np.linalg.norm(axes[0])}
    with tiled_job(source, output, tiling, (format, columns), options, None, recorded_returns) as job:
        settings = Levelling(axes, job_box(job)[0]), has_scanner_at_origin(job)
        arguments = [(job.scratch, tile, job.radius, *settings) for tile in job.tiles]
        plans = np.array(run_tasks(job.client, "Finding low points", _save_lowest, arguments)).reshape(-1, 2, 2)
        numbers = np.array([tile.number for tile in job.tiles])
        if len(numbers):
            lowest = job.scratch.load("lowest", numbers[np.ptp(plans, axis=1).max(axis=1).argmax()])["points"]
            warn_of_frame(lowest, settings[0](job_sample(job).points))
        blocks = np.unique(
            np.vstack([np.empty((0, 2)), *(job.scratch.load("lowest", one)["blocks"] for one in numbers)]), axis=0
        )
        boxes = _BLOCK * np.stack([blocks, blocks + 1], axis=1)
        work = [(job.scratch, at, box, numbers[_near(plans, box, _MARGIN)]) for at, box in enumerate(boxes)]
        run_tasks(job.client, "Finding the terrain", _save_terrain, work)
        job.for_each_tile("Classifying tiles", _classify_tile, *settings, boxes)
        return job.result(write_output(job, 2, _attach_both if height else _attach, [HEIGHT] * height))


def set_classes(cloud: PointCloud, is_ground: Bools, heights: Array) -> Ints:
    """Gives the counts. An attribute of that name which holds no classes is kept under another."""
    classes, counts = classes_for(cloud, is_ground, np.isfinite(heights))
    if has_classes(cloud):
        cloud.attributes["classification"] = classes
    else:
        add_attributes(cloud, {"classification": classes})
    return counts


def _attach(chunk: PointCloud, values: Array, _tiles: Ints) -> tuple[PointCloud, Ints]:
    return chunk, set_classes(chunk, values[:, 0] == 1, values[:, 1])


def _attach_both(chunk: PointCloud, values: Array, tiles: Ints) -> tuple[PointCloud, Ints]:
    add_attributes(chunk, {HEIGHT: values[:, 1].copy()})
    return _attach(chunk, values, tiles)


def _near(boxes: Floats, box: Floats, margin: float) -> Bools:
    return ((boxes[:, 0] <= box[1] + margin) & (boxes[:, 1] >= box[0] - margin)).all(axis=1)


def _is_return(points: Floats, is_scanner: bool) -> Bools:
    is_return = np.ones(len(points), dtype=bool)
    is_return[missing_zeros(points, np.inf, is_scanner)] = False
    return is_return


def _save_lowest(scratch: Scratch, tile: Tile, radius: float, levelling: Levelling, is_scanner: bool) -> Floats:
    """Gives their box in plan."""
    if not scratch.has("lowest", tile.number):
        points, _, is_own = load_tile(scratch, tile, radius)
        is_return = _is_return(points, is_scanner)
        points, is_own = levelling(points[is_return]), is_own[is_return]
        lowest = lowest_points(points, cells := cells_of(points))[np.unique(cells.of_row[is_own])]
        scratch.save("lowest", tile.number, points=lowest, blocks=np.unique(lowest[:, :2] // _BLOCK, axis=0))
    plan = scratch.load("lowest", tile.number)["points"][:, :2]
    return np.array([plan.min(axis=0), plan.max(axis=0)]) if len(plan) else np.zeros((2, 2))


def _within(points: Floats, box: Floats, margin: float) -> Floats:
    return points[((points[:, :2] >= box[0] - margin) & (points[:, :2] < box[1] + margin)).all(axis=1)]


def _save_terrain(scratch: Scratch, number: int, box: Floats, tiles: Ints) -> None:
    if not scratch.has("terrain", number):
        lowest = np.vstack([_within(scratch.load("lowest", tile)["points"], box, _MARGIN) for tile in tiles])
        terrain = terrain_among(lowest[lowest_rows(lowest, cells_of(lowest))], 1)
        scratch.save("terrain", number, points=_within(terrain, box, 0))


def _classify_tile(
    scratch: Scratch, tile: Tile, _radius: float, levelling: Levelling, is_scanner: bool, blocks: Floats
) -> None:
    points = np.ascontiguousarray(load_core(scratch, tile)["point"])
    is_return, values = _is_return(points, is_scanner), np.full((len(points), 2), np.nan)
    if len(points := levelling(points[is_return])):
        box = np.array([points[:, :2].min(axis=0), points[:, :2].max(axis=0)])
        near = np.flatnonzero(_near(blocks, box, _MARGIN)).tolist()
        terrain = np.vstack([_within(scratch.load("terrain", number)["points"], box, _MARGIN) for number in near])
        values[is_return] = np.column_stack(measure_against(terrain, points, cells_of(points), 1)) / [
            1,
            levelling.height_unit,
        ]
    save_values(scratch, tile, values)
