"""``pcloud normals``."""

import time
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from pcloud import plot as pictures
from pcloud import tiled
from pcloud.base.errors import ArgumentError
from pcloud.cli import options
from pcloud.cli.batch import check_no_bare_output, each_with_target
from pcloud.cli.console import show_result
from pcloud.cli.facts import read_scan
from pcloud.cli.outputs import Outputs, check_spared
from pcloud.cli.pictures import Scene
from pcloud.cli.sides import SideOptions, describe_side, side_facts, tell_of_guess
from pcloud.cli.tiling import choose_tiling
from pcloud.core.cloud import PointCloud
from pcloud.io.catalog import find_format
from pcloud.io.columns import add_attributes
from pcloud.normals.fits import DETAILS, Settings, check_settings
from pcloud.signs.evidence import Evidence, with_stored_confidence
from pcloud.signs.orientation import Request
from pcloud.surface import fit_cloud
from pcloud.tiled.normals import fit_in_tiles

_METHOD_HELP = "cone; pca for the plain k nearest; or fan for the triangle of the 2006 paper."


def normals(
    source: options.Sources,
    output: options.Outputs = None,
    orient: options.Orient = "auto",
    viewpoint: options.Viewpoint = None,
    direction: options.Direction = None,
    trajectory: options.Trajectory = None,
    up: options.Up = None,
    flip: options.Flip = False,
    max_radius: options.MaxRadius = None,
    method: Annotated[str, typer.Option(metavar="NAME", help=_METHOD_HELP)] = "cone",
    quality: Annotated[str, typer.Option(metavar="LEVEL", help="fast, standard or best.")] = "standard",
    k: Annotated[int | None, typer.Option("--k", metavar="K", help="Neighbours for pca; 30 unless given.")] = None,
    sample: Annotated[int | None, typer.Option(metavar="N", min=1, help="Draw N points from a mesh or cloud.")] = None,
    curvature: Annotated[bool, typer.Option("--curvature", help="Also write the mean curvature.")] = False,
    confidence: Annotated[
        bool, typer.Option("--confidence", help="Also write the confidence of each normal and side.")
    ] = False,
    drop_missing: Annotated[
        bool, typer.Option("--drop-missing", help="Leave out the points without a normal.")
    ] = False,
    as_json: options.Json = False,
    workers: options.Workers = -1,
    plot: options.Plot = None,
    camera: options.Camera = None,
    format: options.Format = None,
    columns: options.Columns = None,
    tile_points: options.TilePoints = None,
    memory: options.Memory = None,
    scheduler: options.Scheduler = None,
    scratch: options.Scratch = None,
    to: options.To = None,
    use_withheld: options.UseWithheld = False,
) -> None:
    """Estimate a normal for each point, and keep all else in the file.

    A folder stands for adjoining tiles.
    """
    extras = ["curvature"] * curvature + ["confidence", "side_confidence"] * confidence
    settings, asked = (
        check_settings(method, quality, k, max_radius, workers),
        tiled.Tiling(tile_points, memory, scheduler, scratch, workers, use_withheld=use_withheld),
    )
    sides = SideOptions(orient, viewpoint, direction, trajectory, up, flip)
    sides.request()

    def run(path: Path, target: Path | None) -> None:
        started = time.monotonic()
        request, spared = sides.request(path, format, columns), sides.inputs
        tiling = choose_tiling(path, format, asked, target, plot=plot, sample=sample)
        if tiling is not None and target is not None:
            check_spared(target, spared)
            result, evidence = fit_in_tiles(
                path, target, request, settings._replace(workers=1), extras, tiling, (format, columns), drop_missing
            )
            missing, found = result.counts
            written = f"; wrote {target} from {result.tiles:,} {'tile' if result.tiles == 1 else 'tiles'}"
        else:
            outputs = Outputs(target, plot, camera, source=path, spared=spared if sample is None else [*spared, path])
            outputs.require_any()
            if target is not None and not find_format(target, None, writing=True).holds_normals:
                raise ArgumentError(f"{target}: this format cannot hold a normal for each point; write PLY instead")
            cloud = read_scan(path, format, columns, use_withheld)
            missing, found, evidence, written = _in_memory(
                cloud, sample, request, settings, extras, outputs, drop_missing
            )
        counts = f"{found + missing:,} points: {found:,} normals {describe_side(evidence, flip)}"
        counts += f", {missing:,} without a normal" + ", which were dropped" * (drop_missing and missing > 0)
        facts = {"points": found + missing, "normals": found, "without_normal": missing} | side_facts(evidence)
        show_result(f"{counts}{written} in {time.monotonic() - started:.1f} s", facts, as_json)
        tell_of_guess(evidence)

    check_no_bare_output(source, output)
    if output is None and len(source) > 1:
        raise ArgumentError(
            f"all {len(source)} files are inputs; say where the results go, with -o FOLDER/, or -o OUT for one"
        )
    each_with_target(source, output, run, to=to, plot=plot, needs_normals=True)


def _in_memory(
    original: PointCloud,
    sample: int | None,
    request: Request,
    settings: Settings,
    extras: list[str],
    outputs: Outputs,
    drop_missing: bool,
) -> tuple[int, int, Evidence, str]:
    """Gives the points without and with a normal, what chose the signs, and what was written."""
    cloud = original if sample is None else original.sample(sample)
    if (dim := cloud.points.shape[1]) > 3:
        raise ArgumentError(f"normals need points in 3 dimensions, but these have {dim}; pick three with --columns")
    extras = with_stored_confidence(extras, cloud)
    oriented = fit_cloud(cloud, None, request, settings, bool(extras))
    (found, details), evidence, _ = oriented
    if extras:
        cloud.attributes.pop("side_confidence", None)
        columns = dict(zip(DETAILS, details.T, strict=True)) | {"side_confidence": oriented.side_confidence}
        add_attributes(cloud, {name: columns[name].astype(np.float32) for name in extras})
    cloud.normals = found.astype(np.float32).astype(np.float64)  # What other programs expect, and ample.
    panels = (
        lambda ax, camera: pictures.normals(cloud, ax=ax, camera=camera),
        lambda ax, camera: pictures.shaded(cloud, ax=ax, camera=camera),
    )
    is_missing = np.isnan(found[:, 0])
    written = outputs.save(cloud[~is_missing] if drop_missing else cloud, Scene(cloud, "shading", panels, original))
    return int(is_missing.sum()), int((~is_missing).sum()), evidence, written
