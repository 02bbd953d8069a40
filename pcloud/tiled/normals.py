"""Normals in tiles."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pcloud.base.arrays import Array, CloudLike, Floats, Ints
from pcloud.base.checks import one_of, real_number
from pcloud.base.errors import ArgumentError
from pcloud.compiling.ahead import prepare
from pcloud.core.cloud import PointCloud
from pcloud.core.systems import height_factor, with_heights_times
from pcloud.io.columns import add_attributes
from pcloud.io.files import PathLike, read_start
from pcloud.normals.estimators import fit_rows
from pcloud.normals.fits import DETAILS, Settings, check_settings
from pcloud.signs.evidence import Evidence, warn_of_guess, with_stored_confidence
from pcloud.signs.neighbours import SheetFits, own_agreement
from pcloud.signs.orientation import Request, check_request, choose_orientation, returns_of
from pcloud.signs.pipeline import Plan, fit_tile, plan_signs, turn, weigh_evidence
from pcloud.signs.sample import Sample
from pcloud.signs.sides import Sides
from pcloud.tiled.job import Job, TiledResult, save_values, tiled_job
from pcloud.tiled.output import Reading, for_each_piece, write_output
from pcloud.tiled.overview import job_box, job_sample
from pcloud.tiled.scratch import Scratch
from pcloud.tiled.seams import TileSheets, labels_of, load_sheets, save_sheets, weigh_across_tiles
from pcloud.tiled.sources import list_sources
from pcloud.tiled.tiles import Tile, load_tile
from pcloud.tiled.tiling import Tiling

#: The halo, in radii of a large fit: ample for nearly all fits, and for the neighbours that each quality uses.
_HALO_RADII = {"fast": 3, "standard": 5, "best": 8}
#: And at least this many radii of the usual first look, which leaves room for the first level of cell means.
_HALO_LOOKS = 18
#: The halo makes room for the wide fits of coarser levels only if this share of the points needs them, as in clumps.
_IN_CLUMPS = 0.1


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
    direction: ArrayLike | None = None,
    trajectory: CloudLike | None = None,
    drop_missing: bool = False,
    up: ArrayLike | None = None,
) -> TiledResult:
    """Write the input with normals, as ``pcloud.estimate_normals`` gives them for the same ``max_radius``.

    An interrupted run resumes when it is started again with the same arguments.

    Args:
        source: A file, a folder of adjoining LAS, LAZ or PLY files, or a list of files.
        output: A PLY, LAS or LAZ file; or a folder, which gets one file for each input.
        orient, viewpoint, method, k, quality, direction, trajectory, up: As in memory, with one viewpoint only.
        max_radius: Also the width of the tiles' halos. It is estimated from a sample unless given.
        attributes: Any of "curvature", "radius", "confidence" and "side_confidence", to be written too.
        tiling: The size of the tiles, and the cluster.
        format, columns: As for ``read``.
        drop_missing: Leave out the rows that get no normal.
    """
    settings = check_settings(method, quality, k, max_radius, workers=1)
    if max_radius is not None:
        real_number("max_radius", max_radius)  # A halo has to be finite.
    request = check_request(orient, viewpoint, direction, trajectory, up)
    result, evidence = fit_in_tiles(
        source, output, request, settings, attributes, tiling, (format, columns), drop_missing
    )
    warn_of_guess(evidence)
    return result


class _Task(NamedTuple):
    """What each tile is asked for."""

    settings: Settings
    extras: list[int]  # the columns of the details
    plan: Plan
    factors: Floats  # (3,) which bring the heights to the unit of the plan


def fit_in_tiles(
    source: PathLike | Sequence[PathLike],
    output: PathLike,
    request: Request,
    settings: Settings,
    attributes: Sequence[str],
    tiling: Tiling | None,
    reading: tuple[str | None, str | None],
    drop_missing: bool,
) -> tuple[TiledResult, Evidence]:
    with fitted_tiles(source, output, request, settings, attributes, tiling, reading) as fitted:
        attributes = with_stored_confidence(attributes, read_start(*fitted.job.sources[0][:3]))
        attach = functools.partial(_attach, fitted.signs, attributes, drop_missing)
        return fitted.job.result(
            write_output(fitted.job, fitted.width, attach, attributes, normals=True)
        ), fitted.signs.evidence


class Signs(NamedTuple):
    """What a worker needs to turn the tiles' normals."""

    scratch: Scratch
    request: Request
    plan: Plan
    evidence: Evidence
    by_sheet: bool  # whether the scratch folder has the sides of sheets
    factor: float  # for the heights

    def normals(self, chunk: PointCloud, values: Array, tiles: Ints) -> tuple[Floats, Floats]:
        """With the confidence of their signs."""
        normals, labels, sides = values[:, :3].astype(np.float64), None, Sides(None, self.evidence)
        if self.by_sheet:
            saved = self.scratch.load("signs")
            labels, sides = labels_of(saved["firsts"], tiles, values), Sides(saved["log_odds"], self.evidence)
        chunk, request = with_heights_times(chunk, self.factor), self.request.with_heights_times(self.factor)
        confidence = turn(normals, chunk.points, labels, sides, self.plan, choose_orientation(chunk, request))
        return normals, np.where(np.isnan(normals[:, 0]), np.nan, confidence)


def _attach(
    signs: Signs, attributes: Sequence[str], drop_missing: bool, chunk: PointCloud, values: Array, tiles: Ints
) -> tuple[PointCloud, Ints]:
    normals, confidence = signs.normals(chunk, values, tiles)
    chunk.normals, fitted = normals, iter(values[:, 3:].T.copy())
    chunk.attributes.pop("side_confidence", None)
    add_attributes(chunk, {name: next(fitted) if name in DETAILS else confidence.astype("f4") for name in attributes})
    has_normal = np.isfinite(normals[:, 0])
    return chunk[has_normal] if drop_missing else chunk, np.bincount(has_normal, minlength=2)


class FittedTiles(NamedTuple):
    """A job whose tiles have their values: a normal, and then the attributes that were asked for."""

    job: Job
    width: int
    signs: Signs


@contextlib.contextmanager
def fitted_tiles(
    source: PathLike | Sequence[PathLike],
    output: PathLike,
    request: Request,
    settings: Settings,
    attributes: Sequence[str],
    tiling: Tiling | None,
    reading: tuple[str | None, str | None],
    running: Any = None,
) -> Iterator[FittedTiles]:
    names = [one_of("each attribute", name, (*DETAILS, "side_confidence")) for name in attributes]
    extras = [DETAILS.index(name) for name in names if name in DETAILS]
    if request.viewpoint is not None and request.viewpoint.ndim > 1:
        raise ArgumentError("tiles take one viewpoint for all points")
    starts = [read_start(*one[:3]) for one in list_sources(source, *reading)]
    how = choose_orientation(starts[0], request)
    options = {"task": "normals", "side": request.fingerprint(), "extras": extras, **settings._asdict()}
    options["max_radius"] = settings.max_radius if settings.max_radius < np.inf else None
    usual_radius, usable = functools.partial(halo_for, settings), functools.partial(returns_of, request)
    if settings.method == "cone" and running is None and (tiling is None or tiling.scheduler is None):
        prepare("normals")
    with tiled_job(source, output, tiling, reading, options, usual_radius, usable, running) as job:
        factors = np.array([1, 1, factor := height_factor(starts[0])])
        box = job_box(job) * factors
        plan = plan_signs(request, how.kind, starts, lambda: box, lambda: _stretched(job_sample(job), factors))
        job.for_each_tile("Fitting tiles", _fit_tile, _Task(settings._replace(box=box), extras, plan, factors))
        width = 3 + len(extras) + (plan.frame is not None)
        sides = weigh_evidence(None, plan) if plan.frame is None else _weigh_sheets(job, width, plan)
        yield FittedTiles(
            job, width, Signs(job.scratch, request, plan, sides.evidence, sides.log_odds is not None, factor)
        )


def save_by_row(fitted: FittedTiles, width: int, label: str) -> None:
    """For a later job: each row's signed normal and the values after it, ``width`` in all, in one scratch file."""
    fitted.job.scratch.path("normals").touch()
    for_each_piece(fitted.job, fitted.width, label, _save_piece, fitted.signs, width)


def _save_piece(reading: Reading, signs: Signs, width: int) -> None:
    with reading.scratch.path("normals").open("r+b") as stream:
        stream.seek(4 * width * reading.rows.start)
        for chunk, values, tiles in reading.chunks():
            stream.write(np.hstack([signs.normals(chunk, values, tiles)[0], values[:, 3:width]]).astype("f4").tobytes())


def load_by_row(scratch: Scratch, width: int, rows: Ints) -> Floats:
    return np.memmap(scratch.path("normals"), np.float32, "r").reshape(-1, width)[rows].astype(np.float64)


def _stretched(sample: Sample, factors: Floats) -> Sample:
    return sample._replace(points=sample.points * factors)


def _weigh_sheets(job: Job, width: int, plan: Plan) -> Sides:
    """Also leaves the result for the workers."""
    found = load_sheets(job)
    sides = weigh_across_tiles(found, _agreement(job, width, found) if plan.priors.has_normals else None, plan)
    if sides.log_odds is not None:
        job.scratch.save("signs", 0, log_odds=sides.log_odds, firsts=found.firsts)
    return sides


def _agreement(job: Job, width: int, found: TileSheets) -> Floats:
    """The tiles hold only points, so the input's own normals are read once more."""
    total = np.zeros((len(found.sheets.sums), 3))
    for sheets, sums in for_each_piece(job, width, "Comparing normals", _agreement_of_piece, found.firsts, len(total)):
        total[sheets] += sums
    return total


def _agreement_of_piece(reading: Reading, firsts: Ints, count: int) -> tuple[Ints, Floats]:
    total = np.zeros((count, 3))
    for chunk, values, tiles in reading.chunks():
        if chunk.normals is not None:
            total += own_agreement(values[:, :3], chunk, labels_of(firsts, tiles, values), count)
    sheets = np.flatnonzero(total.any(axis=1))
    return sheets, total[sheets]


def halo_for(settings: Settings, points: Floats) -> float:
    probing, places = settings._replace(quality="fast", max_radius=np.inf), points[:: 1 + len(points) // 2000]

    def details(**changes: Any) -> Floats:
        return fit_rows(points, places, probing._replace(**changes), details=True).details.T

    _, radii, confidence = details(levels=0)
    if not np.isfinite(radii).any():
        return 0.0
    if settings.method != "cone":
        return _HALO_RADII["fast"] * float(np.nanquantile(radii, 0.98))
    if np.mean(confidence < 0.5) > _IN_CLUMPS:
        _, coarse_radii, coarse_confidence = details()
        needs_means = coarse_confidence > confidence + 0.5
        radii = np.where(needs_means, coarse_radii, radii) if needs_means.mean() > _IN_CLUMPS else radii
    first_look = np.nanmedian(details(method="pca")[DETAILS.index("radius")])
    return float(np.fmax(_HALO_RADII[settings.quality] * np.nanquantile(radii, 0.98), _HALO_LOOKS * first_look))


def _fit_tile(scratch: Scratch, tile: Tile, radius: float, task: _Task) -> None:
    """With sheets, the last value holds each point's label."""
    points, rows, is_own = load_tile(scratch, tile, radius)
    fits, sheets, by_row = fit_tile(
        points * task.factors, task.plan, task.settings._replace(max_radius=radius), bool(task.extras), is_own
    )
    labels = []
    if sheets is not None and by_row is not None:
        save_sheets(scratch, tile, rows, is_own, SheetFits(fits, sheets, by_row))
        labels = [by_row[:, None].view(np.float32)]
    save_values(
        scratch, tile, np.hstack([fits.normals, fits.details[:, task.extras], *labels], dtype=np.float32)[is_own]
    )
