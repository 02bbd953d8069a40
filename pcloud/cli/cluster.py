"""``pcloud cluster``."""

from typing import Annotated

import numpy as np
import typer

from pcloud.cli import options
from pcloud.cli.console import show_result
from pcloud.cli.outputs import Outputs
from pcloud.cli.pictures import Scene
from pcloud.compiling.ahead import prepare
from pcloud.graphs.spanning_tree import clusters
from pcloud.io.columns import add_attributes
from pcloud.io.files import read


def cluster(
    source: options.Source,
    gap: Annotated[float, typer.Option("--gap", metavar="D", help="Points this close share a cluster.")],
    output: options.Output = None,
    min_points: Annotated[int, typer.Option(metavar="N", help="Smaller clusters get the label -1.")] = 1,
    as_json: options.Json = False,
    workers: options.Workers = -1,
    plot: options.Plot = None,
    camera: options.Camera = None,
    format: options.Format = None,
    columns: options.Columns = None,
) -> None:
    """Split a cloud at its gaps. The labels become the attribute "cluster"."""
    outputs, cloud = Outputs(output, plot, camera, source=source), read(source, format=format, columns=columns)
    prepare("emst", dim=cloud.points.shape[1])
    labels = clusters(cloud, gap, min_points=min_points, workers=workers).astype(np.int32)
    add_attributes(cloud, {"cluster": labels})
    written = outputs.save(cloud, Scene(cloud, "cluster"))
    sizes = np.bincount(labels[labels >= 0])
    summary = f"{len(cloud):,} points: {len(sizes):,} clusters, the largest of {sizes.max(initial=0):,} points"
    summary += f", and {(labels < 0).sum():,} points in none" * (min_points > 1)
    facts = {"points": len(cloud), "clusters": len(sizes), "sizes": sizes, "unclustered": (labels < 0).sum()}
    show_result(summary + written, facts, as_json)
