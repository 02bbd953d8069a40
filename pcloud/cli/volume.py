"""``pcloud volume``."""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from pcloud import plot as pictures
from pcloud.base.errors import ArgumentError
from pcloud.cli import options
from pcloud.cli.console import show_result
from pcloud.cli.facts import read_scan
from pcloud.cli.outputs import Outputs
from pcloud.cli.pictures import Scene
from pcloud.core.cloud import PointCloud
from pcloud.volumes.earthworks import Earthworks
from pcloud.volumes.volume import measure_volume

_BASE = typer.Argument(metavar="[BASE]", help="An earlier survey of the same ground.", readable=False)
_HEIGHT = typer.Option("--height", metavar="Z", help="Measure from this level, and not from the plane of the rim.")


def volume(
    source: options.Source,
    base: Annotated[Path | None, _BASE] = None,
    height: Annotated[float | None, _HEIGHT] = None,
    up: options.Up = None,
    as_json: options.Json = False,
    workers: options.Workers = -1,
    plot: options.Plot = None,
    camera: options.Camera = None,
    format: options.Format = None,
    columns: options.Columns = None,
    use_withheld: options.UseWithheld = False,
) -> None:
    """Measure a heap above its base, cut and fill between two surveys, or the volume within a closed mesh."""
    if base is not None and height is not None:
        raise ArgumentError("BASE and --height would both set the base; leave out one of the two")
    outputs = Outputs(None, plot, camera, spared=[source, *filter(None, [base])])
    cloud = read_scan(source, format, columns, use_withheld)
    found = measure_volume(
        cloud, height if base is None else read_scan(base, None, None, use_withheld), options.parse_up(up), workers
    )
    if not isinstance(found, Earthworks):
        show_result(f"volume {found:.6g} within the mesh{outputs.save(cloud)}", {"volume": found}, as_json)
        return
    facts = {"volume": found.fill - found.cut, "fill": found.fill, "cut": found.cut}
    facts |= {"area": found.area, "gap_area": found.gap_area}
    where = "the plane of the rim" if base is None and height is None else base or f"the height {height:g}"
    summary = "volume {volume:.6g} over {}: fill {fill:.6g}, cut {cut:.6g}; area {area:.6g}".format(where, **facts)
    gaps = f", of which {found.gap_area:.3g} has no points" * bool(found.gap_area)
    show_result(summary + gaps + outputs.save(cloud, _plan_of(found)), facts | {"doubts": found.doubts}, as_json)


def _plan_of(found: Earthworks) -> Scene:
    depths = np.where(found.is_gap, np.nan, found.depths)
    plan, title = PointCloud(found.places, attributes={"deviation": depths}), "Red: fill, blue: cut, dark: no points"
    return Scene(
        plan,
        "deviation",
        (lambda ax, camera: pictures.deviation_map(plan, depths, ax=ax, camera=camera).set_title(title),),
    )
