"""Features and curvatures in tiles."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pcloud.base.arrays import Array, Floats, Ints
from pcloud.base.checks import real_number
from pcloud.cleaning.returns import recorded_returns
from pcloud.core.cloud import PointCloud
from pcloud.core.systems import length_factors
from pcloud.io.columns import add_attributes
from pcloud.io.files import PathLike, read_start
from pcloud.normals.fits import check_settings
from pcloud.normals.missing import missing_zeros
from pcloud.scenes.curvatures import curvatures_of
from pcloud.scenes.features import CURVATURES, FEATURES, check_names, features_of, warn_of_few
from pcloud.signs.evidence import warn_of_guess
from pcloud.signs.orientation import Request, check_request
from pcloud.terrain.levelling import upright_axes
from pcloud.tiled.job import Job, TiledResult, save_values, tiled_job
from pcloud.tiled.normals import fitted_tiles, halo_for, load_by_row, save_by_row
from pcloud.tiled.output import write_output
from pcloud.tiled.overview import has_scanner_at_origin
from pcloud.tiled.scratch import Scratch
from pcloud.tiled.sources import list_sources
from pcloud.tiled.tiles import Tile, load_tile
from pcloud.tiled.tiling import Tiling

_SETTINGS = check_settings("cone", "standard", None, None, 1)


class _Task(NamedTuple):
    names: Sequence[str]
    radius: float | None
    factors: Floats  # (3,) which bring the heights to the unit of the plan
    axes: Floats
    is_scanner: bool
    normals: Scratch | None  # holds them, with their signs, by row


def features(
    source: PathLike | Sequence[PathLike],
    output: PathLike,
    *,
    radius: float | None = None,
    names: Sequence[str] = FEATURES,
    up: ArrayLike | None = None,
    orient: str = "auto",
    viewpoint: ArrayLike | None = None,
    max_radius: float | None = None,
    tiling: Tiling | None = None,
    format: str | None = None,
    columns: str | None = None,
) -> TiledResult:
    """Write the input with the named features as attributes.

    The names "max_curvature" and "min_curvature" give the principal curvatures, on the side that ``orient`` and
    ``viewpoint`` choose. ``max_radius`` is the width of the halos: enough for ``radius``, and else estimated.
    The rest is as for ``estimate_normals``.
    """
    names, reading = check_names(names), (format, columns)
    radius = None if radius is None else real_number("radius", radius, positive=True)
    start, request = read_start(*list_sources(source, *reading)[0][:3]), check_request(orient, viewpoint, up=up)
    factors, axes = np.array(length_factors(start, "features")), upright_axes(start, up)
    with _normals(source, output, request, max_radius, tiling, reading, bool(set(names) & set(CURVATURES))) as fitted:
        halos = [max_radius, radius and radius * 1.000_001 / factors.min(), fitted and fitted.radius]
        options = {"task": "features", "names": names, "radius": radius, "side": request.fingerprint()}
        options["max_radius"] = max(filter(None, halos), default=None)
        usual_radius, running = functools.partial(halo_for, _SETTINGS), fitted and fitted.client
        with tiled_job(source, output, tiling, reading, options, usual_radius, recorded_returns, running) as job:
            task = _Task(names, radius, factors, axes, has_scanner_at_origin(job), fitted and fitted.scratch)
            job.for_each_tile("Measuring tiles", _measure_tile, task)
            counts = write_output(job, len(names) + 1, functools.partial(_attach, names), names)
            warn_of_few(*counts)
            return job.result(counts)


@contextlib.contextmanager
def _normals(
    source: PathLike | Sequence[PathLike],
    output: PathLike,
    request: Request,
    max_radius: float | None,
    tiling: Tiling | None,
    reading: tuple[str | None, str | None],
    are_needed: bool,
) -> Iterator[Job | None]:
    """A job of its own, whose output is never written."""
    if not are_needed:
        yield None
        return
    settings = check_settings("cone", "standard", None, max_radius, 1)
    target = Path(output).with_name(f"{Path(output).name}.normals.ply")
    with fitted_tiles(source, target, request, settings, [], tiling, reading) as fitted:
        save_by_row(fitted, 3, "Turning the normals")
        warn_of_guess(fitted.signs.evidence)
        yield fitted.job


def _measure_tile(scratch: Scratch, tile: Tile, halo: float, task: _Task) -> None:
    """The last value is the number of neighbours."""
    points, rows, is_own = load_tile(scratch, tile, halo)
    points[missing_zeros(points, np.inf, task.is_scanner)] = np.nan
    found = features_of(points := points * task.factors, task.radius, task.axes, 1)
    if task.normals is not None:
        normals = load_by_row(task.normals, 3, rows)
        normals[~is_own] = np.nan
        found |= zip(CURVATURES, curvatures_of(points, normals, 1).values.T, strict=True)
    save_values(scratch, tile, np.column_stack([found[name][is_own] for name in (*task.names, "number_of_neighbors")]))


def _attach(names: Sequence[str], chunk: PointCloud, values: Array, _tiles: Ints) -> tuple[PointCloud, Ints]:
    add_attributes(chunk, dict(zip(names, values.T.copy(), strict=False)))
    return chunk, np.array([np.sum(values[:, -1] < 3), np.sum(values[:, -1] >= 3)])
