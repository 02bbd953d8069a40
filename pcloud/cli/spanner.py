"""``pcloud spanner``."""

from typing import Annotated

import typer

from pcloud.cli import options
from pcloud.cli.facts import read_scan
from pcloud.cli.outputs import GraphOutputs
from pcloud.compiling.ahead import prepare
from pcloud.core.withheld import usable_points
from pcloud.graphs import spanners

_SOURCES = 16


def spanner(
    source: options.Source,
    output: options.Output = None,
    stretch: Annotated[float, typer.Option(metavar="T", help="No path is longer than T times the distance.")] = 1.5,
    faults: Annotated[int, typer.Option(metavar="K", help="Keep that promise after any K points fail.")] = 0,
    as_json: options.Json = False,
    workers: options.Workers = -1,
    plot: options.Plot = None,
    camera: options.Camera = None,
    format: options.Format = None,
    columns: options.Columns = None,
    use_withheld: options.UseWithheld = False,
) -> None:
    """Find a sparse graph with short paths. Its edges go to PLY, OBJ or CSV."""
    outputs = GraphOutputs(output, plot, camera, source)
    cloud = read_scan(source, format, columns, use_withheld)
    prepare("spanner", dim=cloud.points.shape[1])
    graph = spanners.spanner(points := usable_points(cloud), stretch, faults=faults, workers=workers)
    sampled = spanners.measure_stretch(points, graph, sample=_SOURCES)
    outputs.report(cloud, graph, as_json, stretch_bound=stretch, sampled_stretch=sampled)
