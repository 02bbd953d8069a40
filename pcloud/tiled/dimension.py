"""Dimension in tiles."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pcloud.base.arrays import Array, Floats, Ints
from pcloud.base.checks import one_of, real_number
from pcloud.core.cloud import PointCloud
from pcloud.core.distinct import distinct_points
from pcloud.dimension import estimate as in_memory
from pcloud.io.columns import add_attributes
from pcloud.io.files import PathLike
from pcloud.search.cone_index import ConeIndex
from pcloud.tiled.job import TiledResult, save_values, tiled_job
from pcloud.tiled.output import write_output
from pcloud.tiled.scratch import Scratch
from pcloud.tiled.tiles import Tile, load_tile
from pcloud.tiled.tiling import Tiling


def estimate_dimension(
    source: PathLike | Sequence[PathLike],
    output: PathLike,
    *,
    scale: float | None = None,
    max_radius: float | None = None,
    tiling: Tiling | None = None,
    format: str | None = None,
    columns: str | None = None,
    method: str = "angles",
) -> TiledResult:
    """Write the input with the attributes "dimension" and "dimension_confidence".

    ``max_radius`` is the width of the halos: ``scale`` if that is given, else estimated. Each tile is thinned
    at random by itself, so doubtful labels may differ from those in memory. The rest is as for ``estimate_normals``.
    """
    scale = None if scale is None else real_number("scale", scale, positive=True)
    options = {"task": "dimension", "scale": scale, "max_radius": scale if max_radius is None else max_radius}
    options["method"] = one_of("method", method, in_memory.METHODS)
    with tiled_job(source, output, tiling, (format, columns), options, _usual_radius) as job:
        job.for_each_tile("Labelling tiles", _label_tile, scale, method)
        return job.result(write_output(job, 2, _attach, ["dimension_confidence"]))


def _attach(chunk: PointCloud, values: Array, _tiles: Ints) -> tuple[PointCloud, Ints]:
    labels = np.nan_to_num(values[:, 0], nan=-1).astype(np.int16)
    add_attributes(chunk, {"dimension": labels, "dimension_confidence": values[:, 1].copy()})
    return chunk, np.bincount(labels[labels >= 0], minlength=4)


def _usual_radius(points: Floats) -> float:
    count = max(min(in_memory.LARGEST_COUNT, len(points) // 8), 1)
    reaches = ConeIndex(points, workers=1).query(points[:: 1 + len(points) // 200], k=count, workers=1)[0]
    return float(np.median(reaches[:, -1]))


def _label_tile(scratch: Scratch, tile: Tile, radius: float, scale: float | None, method: str) -> None:
    """A tile of a few stray points has dimension 0, with no confidence."""
    points, _, is_own = load_tile(scratch, tile, radius)
    values = np.zeros((len(points), 2))
    if len(distinct_points(points).points) >= in_memory.FEWEST_POINTS:
        values = np.column_stack(in_memory.estimate_dimension(points, scale=scale, workers=1, method=method)[1:])
    save_values(scratch, tile, values[is_own])
