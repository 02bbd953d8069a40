"""``pcloud dimension``."""

from typing import Annotated, Any

import numpy as np
import typer

from pcloud import plot as pictures
from pcloud import tiled
from pcloud.base.arrays import Ints
from pcloud.base.errors import ArgumentError
from pcloud.cli import options
from pcloud.cli.console import show_result
from pcloud.cli.facts import read_scan
from pcloud.cli.outputs import Outputs
from pcloud.cli.pictures import Scene
from pcloud.cli.tiling import choose_tiling
from pcloud.compiling.ahead import prepare
from pcloud.dimension.estimate import estimate_dimension
from pcloud.io.columns import add_attributes


def dimension(
    source: options.Source,
    output: options.Output = None,
    scale: Annotated[
        float | None, typer.Option(metavar="R", help="Look within this distance; a lone point is then 0.")
    ] = None,
    method: Annotated[str, typer.Option(metavar="NAME", help="angles, or fan for occupied cones.")] = "angles",
    as_json: options.Json = False,
    workers: options.Workers = -1,
    plot: options.Plot = None,
    camera: options.Camera = None,
    format: options.Format = None,
    columns: options.Columns = None,
    max_radius: options.Halo = None,
    tile_points: options.TilePoints = None,
    memory: options.Memory = None,
    scheduler: options.Scheduler = None,
    scratch: options.Scratch = None,
    use_withheld: options.UseWithheld = False,
) -> None:
    """Tell curves (1), surfaces (2) and solids (3) apart. The labels become the attribute "dimension"."""
    tiling = choose_tiling(
        source,
        format,
        tiled.Tiling(tile_points, memory, scheduler, scratch, workers, use_withheld=use_withheld),
        output,
        plot=plot,
    )
    if tiling is not None and output is not None:
        reading: dict[str, Any] = {"format": format, "columns": columns, "method": method}
        result = tiled.estimate_dimension(source, output, scale=scale, max_radius=max_radius, tiling=tiling, **reading)
        _report(result.points, int(np.argmax(result.counts)), np.array(result.counts), f"; wrote {output}", as_json)
        return
    if max_radius is not None:
        raise ArgumentError("--max-radius is for tiles only; --scale says what distance to look at")
    outputs, cloud = Outputs(output, plot, camera, source=source), read_scan(source, format, columns, use_withheld)
    prepare("dimension", dim=cloud.points.shape[1])
    value, labels, confidence = estimate_dimension(cloud, scale=scale, workers=workers, method=method)
    add_attributes(cloud, {"dimension": labels.astype(np.int16), "dimension_confidence": confidence.astype(np.float32)})
    panels = (
        lambda ax, camera: pictures.values(cloud, labels, label="dimension", ax=ax, camera=camera),
        lambda ax, _: pictures.dimension_by_scale(cloud, ax=ax),
    )
    written = outputs.save(cloud, Scene(cloud, "dimension", panels))
    _report(len(cloud), value, np.bincount(labels[labels >= 0]), written, as_json)


def _report(points: int, value: int, counts: Ints, written: str, as_json: bool) -> None:
    shares = {label: count / counts.sum() for label, count in enumerate(counts) if count}
    listed = ", ".join(f"{share:.1%} of {label}" for label, share in shares.items())
    facts = {"points": points, "dimension": value, "shares": shares}
    show_result(f"{points:,} points: dimension {value} ({listed}){written}", facts, as_json)
