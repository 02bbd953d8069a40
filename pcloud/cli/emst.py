"""``pcloud emst``."""

from typing import Annotated

import typer

from pcloud.cli import options
from pcloud.cli.facts import read_scan
from pcloud.cli.outputs import GraphOutputs
from pcloud.compiling.ahead import prepare
from pcloud.core.withheld import usable_points
from pcloud.graphs import spanning_tree


def emst(
    source: options.Source,
    output: options.Output = None,
    method: Annotated[str, typer.Option(metavar="NAME", help="auto, boruvka, yao or wspd.")] = "auto",
    eps: options.Eps = 0.0,
    as_json: options.Json = False,
    workers: options.Workers = -1,
    plot: options.Plot = None,
    camera: options.Camera = None,
    format: options.Format = None,
    columns: options.Columns = None,
    use_withheld: options.UseWithheld = False,
) -> None:
    """Find the minimum spanning tree. Its edges go to PLY, OBJ or CSV."""
    outputs = GraphOutputs(output, plot, camera, source)
    cloud = read_scan(source, format, columns, use_withheld)
    prepare("emst", dim=cloud.points.shape[1])
    outputs.report(cloud, spanning_tree.emst(usable_points(cloud), method=method, eps=eps, workers=workers), as_json)
