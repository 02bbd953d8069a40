"""``pcloud mesh``."""

from typing import Annotated, Any

import numpy as np
import typer

from pcloud.base.errors import ArgumentError, import_extra
from pcloud.cli import options
from pcloud.cli.console import show_result
from pcloud.cli.facts import read_scan
from pcloud.cli.outputs import Outputs
from pcloud.cli.pictures import Scene
from pcloud.cli.sides import SideOptions, side_facts, tell_of_guess
from pcloud.compiling.ahead import prepare
from pcloud.core.meshes import open_edges, signed_volume
from pcloud.core.systems import height_factor
from pcloud.io.catalog import find_format
from pcloud.meshing.poisson import MUCH_INVENTED, reconstruct_with_report

_DEPTH_HELP = "2**N cells along the scan; chosen from the spacing unless given."
_HOLES_HELP = "Leave the holes open in an object that was scanned nearly all over."


def mesh(
    source: options.Source,
    output: options.Output = None,
    closed: Annotated[bool, typer.Option("--closed", help="Fill all holes, however far from any point.")] = False,
    depth: Annotated[int | None, typer.Option(metavar="N", help=_DEPTH_HELP)] = None,
    orient: options.Orient = "auto",
    viewpoint: options.Viewpoint = None,
    direction: options.Direction = None,
    trajectory: options.Trajectory = None,
    up: options.Up = None,
    flip: options.Flip = False,
    as_json: options.Json = False,
    workers: options.Workers = -1,
    plot: options.Plot = None,
    camera: options.Camera = None,
    format: options.Format = None,
    columns: options.Columns = None,
    keep_holes: Annotated[bool, typer.Option("--keep-holes", help=_HOLES_HELP)] = False,
    use_withheld: options.UseWithheld = False,
) -> None:
    """Make a mesh of a raw scan: drop its strays, find its normals, and solve by screened Poisson."""
    sides = SideOptions(orient, viewpoint, direction, trajectory, up, flip)
    request, outputs = (
        sides.request(source, format, columns),
        Outputs(output, plot, camera, spared=[source, *sides.inputs]),
    )
    outputs.require_any()
    if output is not None and not find_format(output, None, writing=True).holds_faces:
        raise ArgumentError(f"{output}: this format cannot hold faces; write PLY, OBJ, STL, OFF or glTF")
    import_extra("open3d", "open3d", "pcloud mesh")
    scan = read_scan(source, format, columns, use_withheld)
    prepare("clean", "normals", dim=scan.points.shape[1])
    made, strays, used, depth, invented, evidence = reconstruct_with_report(
        scan, closed, keep_holes, depth, request, workers
    )
    assert made.faces is not None
    is_watertight = not len(open_edges(made.faces))
    volume = abs(signed_volume(made)) * height_factor(scan) if is_watertight else np.nan
    facts: dict[str, Any] = {"points": len(scan), "strays": strays, "used": used, "depth": depth, "vertices": len(made)}
    facts |= {"faces": len(made.faces), "watertight": is_watertight, "volume": volume, "invented": invented}
    state = "watertight" if is_watertight else "open"
    state += f", {invented:.1%} of it invented" * (closed or invented >= 0.001)
    if is_watertight:
        state += f", a guessed volume of {volume:.2g}" if invented > MUCH_INVENTED else f", volume {volume:.6g}"
    summary = "{points:,} points, {strays:,} strays, {used:,} used: {faces:,} faces at depth {depth}".format(**facts)
    written = outputs.save(made, Scene(made, "shading", original=scan))
    show_result(f"{summary}, {state}{written}", facts | side_facts(evidence), as_json)
    tell_of_guess(evidence)
