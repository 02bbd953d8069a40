"""``pcloud features``."""

from typing import Annotated, Any

import numpy as np
import typer

from pcloud import tiled
from pcloud.base.errors import ArgumentError
from pcloud.cli import options
from pcloud.cli.console import show_result, table
from pcloud.cli.facts import read_scan
from pcloud.cli.outputs import Outputs
from pcloud.cli.pictures import Scene
from pcloud.cli.tiling import choose_tiling
from pcloud.io.columns import add_attributes
from pcloud.scenes import features as in_memory
from pcloud.scenes.curvatures import principal_curvatures
from pcloud.scenes.features import CURVATURES, FEATURES, check_names

_ONLY_HELP = f"Any of {', '.join((*FEATURES, *CURVATURES))}. Else all but the curvatures. A picture shows the first."
_RADIUS_HELP = "Use the points within this distance; else each point's own scale."


def features(
    source: options.Source,
    output: options.Output = None,
    radius: Annotated[float | None, typer.Option("--radius", metavar="R", help=_RADIUS_HELP)] = None,
    only: Annotated[str | None, typer.Option("--only", metavar="A,B", help=_ONLY_HELP)] = None,
    up: options.Up = None,
    orient: options.Orient = "auto",
    viewpoint: options.Viewpoint = None,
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
    """Give each point its slope, roughness, planarity, curvature and more.

    Each feature becomes an attribute. The curvatures take their signs from --orient or --viewpoint, and always have
    their own scale.
    """
    names = check_names(FEATURES if only is None else only.replace(",", " ").split())
    side: dict[str, Any] = {
        "orient": orient,
        "viewpoint": options.parse_vector("viewpoint", viewpoint),
        "up": options.parse_up(up),
    }
    asked = tiled.Tiling(tile_points, memory, scheduler, scratch, workers, use_withheld=use_withheld)
    if (tiling := choose_tiling(source, format, asked, output, plot=plot)) is not None and output is not None:
        choices = side | {"radius": radius, "max_radius": max_radius, "format": format, "columns": columns}
        points = tiled.features(source, output, names=names, tiling=tiling, **choices).points
        show_result(
            f"{points:,} points: {', '.join(names)}; wrote {output}", {"points": points, "features": names}, as_json
        )
        return
    if max_radius is not None:
        raise ArgumentError("--max-radius is for tiles only; --radius says what distance to look at")
    outputs, cloud = Outputs(output, plot, camera, source=source), read_scan(source, format, columns, use_withheld)
    found = (
        in_memory.features(cloud, radius=radius, up=side["up"], workers=workers) if set(names) & set(FEATURES) else {}
    )
    if set(names) & set(CURVATURES):
        found |= zip(CURVATURES, principal_curvatures(cloud, workers=workers, **side).values.T, strict=True)
    add_attributes(cloud, {name: found[name].astype(np.float32) for name in names})
    written = outputs.save(cloud, Scene(cloud, names[0]))
    known = {name: found[name][np.isfinite(found[name])] for name in names}
    spans = {
        name: np.quantile(one, [0.05, 0.5, 0.95]) if len(one) else np.full(3, np.nan) for name, one in known.items()
    }
    rows = [(name, *(f"{one:.4g}" for one in spans[name]), f"{len(cloud) - len(known[name]):,}") for name in names]
    listed = table(("feature", "5%", "median", "95%", "without"), rows, len(rows))
    facts = {"points": len(cloud), "features": names, "medians": {name: span[1] for name, span in spans.items()}}
    show_result(f"{len(cloud):,} points{written}{listed}", facts, as_json)
