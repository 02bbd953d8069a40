"""Normals in tiles."""

import functools
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from pcloud.base.arrays import Array, Floats, Ints
from pcloud.base.checks import one_of
from pcloud.base.errors import ArgumentError
from pcloud.core.cloud import PointCloud
from pcloud.io.columns import add_attributes
from pcloud.io.files import PathLike
from pcloud.normals.estimators import fit_rows
from pcloud.normals.fits import DETAILS, Settings, check_settings
from pcloud.normals.missing import lone_zeros, without_missing_returns
from pcloud.signs.orientation import choose_orientation, face_along, scanners_of
from pcloud.signs.outward import fit_pieces
from pcloud.tiled.job import TiledResult, save_values, tiled_job
from pcloud.tiled.output import write_output
from pcloud.tiled.scratch import Scratch
from pcloud.tiled.seams import outward_signs, save_seam
from pcloud.tiled.sources import list_sources
from pcloud.tiled.tiles import Tile, load_tile
from pcloud.tiled.tiling import Tiling

#: The halo, in radii of a large fit: ample for nearly all fits, and for the neighbours that each quality hears.
_HALO_RADII = {"fast": 3, "standard": 5, "best": 8}


def estimate_normals(
    source: PathLike | Sequence[PathLike],
    output: PathLike,
    *,
    orient: str = "auto",
    viewpoint: ArrayLike | None = None,
    method: str = "cone",
    k: int | None = None,
    max_radius: float | None = None,
    attributes: Sequence[str] = (),
    tiling: Tiling | None = None,
    format: str | None = None,
    columns: str | None = None,
    quality: str = "standard",
) -> TiledResult:
    """Write the input with normals, as ``pcloud.estimate_normals`` gives them for the same ``max_radius``.

    An interrupted run resumes when it is started again with the same arguments.

    Args:
        source: A file, a folder of adjoining LAS, LAZ or PLY files, or a list of files.
        output: A PLY, LAS or LAZ file; or a folder, which gets one file for each input.
        orient, viewpoint, method, k, quality: As in memory, with one viewpoint for all points.
        max_radius: Also the width of the tiles' halos. It is estimated from a sample unless given.
        attributes: Any of "curvature", "radius" and "confidence", to be written too.
        tiling: The size of the tiles, and the cluster.
        format, columns: As for ``read``.
    """
    settings = check_settings(method, quality, k, max_radius, workers=1)
    extras = [DETAILS.index(one_of("each attribute", name, DETAILS)) for name in attributes]
    if viewpoint is not None and np.ndim(viewpoint) > 1:
        raise ArgumentError("tiles take one viewpoint for all points")
    first = next(list_sources(source, format, columns)[0].chunks(), PointCloud(np.empty((0, 3))))
    outward = choose_orientation(first, orient, viewpoint).kind == "outward"
    scanner = None if viewpoint is None else np.asarray(viewpoint, np.float64).tolist()
    options = {"task": "normals", "outward": outward, "extras": extras, "scanner": scanner, **settings._asdict()}
    options["max_radius"] = max_radius
    usual_radius, usable = functools.partial(_usual_radius, settings), functools.partial(_returns, scanner)
    with tiled_job(source, output, tiling, (format, columns), options, usual_radius, usable) as job:
        origin = job.tiles[0].box[0] if outward and job.tiles else None
        job.for_each_tile("Fitting tiles", _fit_tile, settings, extras, origin)
        signs = outward_signs(job) if outward else None
        counts = np.zeros(2, dtype=np.int64)

        def attach(chunk: PointCloud, values: Array, tiles: Ints) -> None:
            chunk.normals = normals = values[:, :3].astype(np.float64)
            if signs is not None:
                normals *= signs.of(tiles, pieces=values[:, -1].view(np.int32))[:, None]
            elif (scanner := choose_orientation(chunk, orient, viewpoint).viewpoint) is not None:
                with np.errstate(invalid="ignore"):
                    face_along(normals, scanner - chunk.points)
            add_attributes(chunk, dict(zip(attributes, values[:, 3:].T.copy(), strict=False)))
            counts[:] += np.bincount(np.isfinite(normals[:, 0]), minlength=2)

        write_output(job, 3 + len(extras) + outward, attach)
        return job.result(counts)


def _returns(viewpoint: ArrayLike | None, chunk: PointCloud) -> Floats:
    return without_missing_returns(chunk.points, scanners_of(chunk, viewpoint))


def _usual_radius(settings: Settings, points: Floats) -> float:
    probing = settings._replace(quality="fast", max_radius=np.inf)
    radii = fit_rows(points, points[:: 1 + len(points) // 2000], probing, details=True).details[
        :, DETAILS.index("radius")
    ]
    halo = _HALO_RADII[settings.quality if settings.method == "cone" else "fast"]
    return halo * float(np.nanquantile(radii, 0.98)) if np.isfinite(radii).any() else 0.0


def _fit_tile(
    scratch: Scratch, tile: Tile, radius: float, settings: Settings, extras: list[int], origin: Floats | None
) -> None:
    """With an origin for the sums, signs agree within each piece, and the last value holds the piece's number."""
    points, rows, is_own = load_tile(scratch, tile, radius)
    settings = settings._replace(max_radius=radius)
    if origin is None:
        fits = fit_rows(points, None, settings, details=bool(extras))
        values = [fits.normals, fits.details[:, extras]]
    else:
        pieces = fit_pieces(points, settings, details=bool(extras))
        save_seam(scratch, tile, (points, rows, is_own), pieces, origin)
        values = [pieces.normals, pieces.details[:, extras], pieces.numbers[:, None].view(np.float32)]
    zeros = lone_zeros(points, radius)
    values[0][zeros], values[1][zeros] = np.nan, np.nan
    save_values(scratch, tile, np.hstack(values, dtype=np.float32)[is_own])
