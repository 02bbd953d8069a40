"""``pcloud normals``."""

import time
from typing import Annotated, Any

import numpy as np
import typer

from pcloud import plot as pictures
from pcloud import tiled
from pcloud.base.errors import ArgumentError
from pcloud.cli import options
from pcloud.cli.console import show_result
from pcloud.cli.outputs import Outputs
from pcloud.cli.tiling import choose_tiling
from pcloud.core.cloud import PointCloud
from pcloud.io.columns import add_attributes
from pcloud.io.files import read
from pcloud.io.formats import find_format
from pcloud.signs.orientation import choose_orientation
from pcloud.surface import estimate_normals, fit_surface

_FACING = {
    "viewpoint": "facing the viewpoint",
    "winding": "following the faces",
    "outward": "facing outward",
    "up": "facing up",
    "none": "not oriented",
}
_ORIENT_HELP = "auto, viewpoint, outward, up or none. auto takes a viewpoint, else a mesh's winding, else outward."
_METHOD_HELP = "cone; pca for the plain k nearest; or fan for the triangle of the 2006 paper."


def normals(
    source: options.Source,
    output: options.Output = None,
    orient: Annotated[str, typer.Option("--orient", metavar="HOW", help=_ORIENT_HELP)] = "auto",
    viewpoint: Annotated[
        str | None, typer.Option("--viewpoint", metavar="X,Y,Z", help="The scanner's position.")
    ] = None,
    max_radius: options.MaxRadius = None,
    method: Annotated[str, typer.Option(metavar="NAME", help=_METHOD_HELP)] = "cone",
    quality: Annotated[str, typer.Option(metavar="LEVEL", help="fast, standard or best.")] = "standard",
    k: Annotated[int | None, typer.Option("--k", metavar="K", help="Neighbours for pca; 30 unless given.")] = None,
    sample: Annotated[int | None, typer.Option(metavar="N", min=1, help="Draw N points from a mesh or cloud.")] = None,
    curvature: Annotated[bool, typer.Option("--curvature", help="Also write the mean curvature.")] = False,
    confidence: Annotated[bool, typer.Option("--confidence", help="Also write each normal's confidence.")] = False,
    as_json: options.Json = False,
    workers: options.Workers = -1,
    plot: options.Plot = None,
    format: options.Format = None,
    columns: options.Columns = None,
    tile_points: options.TilePoints = None,
    memory: options.Memory = None,
    scheduler: options.Scheduler = None,
    scratch: options.Scratch = None,
) -> None:
    """Estimate a normal for each point, and keep all else in the file. IN may be a folder of adjoining files."""
    started, scanner = time.monotonic(), _parse_viewpoint(viewpoint)
    extras = ["curvature"] * curvature + ["confidence"] * confidence
    settings: dict[str, Any] = {
        "orient": orient,
        "viewpoint": scanner,
        "method": method,
        "quality": quality,
        "k": k,
        "max_radius": max_radius,
    }
    tiling = choose_tiling(
        source, format, tiled.Tiling(tile_points, memory, scheduler, scratch, workers), output, plot=plot, sample=sample
    )
    if tiling is not None and output is not None:
        result = tiled.estimate_normals(
            source, output, attributes=extras, tiling=tiling, format=format, columns=columns, **settings
        )
        missing, found = result.counts
        how = f"from {result.tiles:,} {'tile' if result.tiles == 1 else 'tiles'}"
        written = f"; wrote {output}"
    else:
        outputs = Outputs(output, plot, source=source, spared=[] if sample is None else [source])
        outputs.require_any()
        if output is not None and not find_format(output, None, writing=True).holds_normals:
            raise ArgumentError(f"{output}: this format cannot hold a normal for each point; write PLY instead")
        cloud = read(source, format=format, columns=columns)
        cloud = cloud if sample is None else cloud.sample(sample)
        missing, how, written = _in_memory(cloud, settings | {"workers": workers}, extras, outputs)
        found = len(cloud) - missing
    counts = f"{found + missing:,} points: {found:,} normals {how}, {missing:,} without a normal"
    facts = {"points": found + missing, "normals": found, "without_normal": missing}
    show_result(f"{counts}{written} in {time.monotonic() - started:.1f} s", facts, as_json)


def _in_memory(
    cloud: PointCloud, settings: dict[str, Any], extras: list[str], outputs: Outputs
) -> tuple[int, str, str]:
    """Gives the points without a normal, how the rest face, and what was written."""
    if (dim := cloud.points.shape[1]) > 3:
        raise ArgumentError(f"normals need points in 3 dimensions, but these have {dim}; pick three with --columns")
    how = choose_orientation(cloud, settings["orient"], settings["viewpoint"])
    if extras:
        fit = fit_surface(cloud, **settings)
        add_attributes(cloud, {name: getattr(fit, name).astype(np.float32) for name in extras})
    found = fit.normals if extras else estimate_normals(cloud, **settings)
    cloud.normals = found.astype(np.float32).astype(np.float64)  # What other programs expect, and ample.

    def draw(left: Any, right: Any) -> None:
        pictures.normals(cloud, found, viewpoint=how.viewpoint, ax=left)
        pictures.shaded(cloud, found, viewpoint=how.viewpoint, ax=right)

    return int(np.isnan(found[:, 0]).sum()), _FACING[how.kind], outputs.save(cloud, draw, panels=2)


def _parse_viewpoint(text: str | None) -> list[float] | None:
    try:
        position = None if text is None else [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        position = []
    if position is not None and len(position) != 3:
        raise ArgumentError(f"--viewpoint needs three numbers, such as 0,0,1.8, not {text!r}")
    return position
