"""``pcloud distance``."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from pcloud.base.errors import ArgumentError
from pcloud.cli import options
from pcloud.cli.console import listing, say, show_result
from pcloud.cli.facts import note_withheld, read_scan
from pcloud.cli.outputs import Outputs
from pcloud.cli.pictures import Scene
from pcloud.core.cloud import PointCloud
from pcloud.core.meshes import has_faces
from pcloud.core.withheld import usable_points
from pcloud.deviations.agreement import warn_of_systems
from pcloud.graphs.distances import cloud_distance
from pcloud.io.columns import add_attributes
from pcloud.io.edges import read_target
from pcloud.search.segment_index import SegmentIndex

_STATISTICS: dict[str, Any] = {"min": np.min, "median": np.median, "mean": np.mean, "max": np.max}


def distance(
    source: options.Source,
    other: Annotated[Path, typer.Argument(metavar="TO", help="The cloud or the lines to measure to.", readable=False)],
    output: options.Output = None,
    segments: Annotated[bool, typer.Option("--segments", help="TO is a mesh's edges, or rows of two ends.")] = False,
    eps: options.Eps = 0.0,
    as_json: options.Json = False,
    workers: options.Workers = -1,
    plot: options.Plot = None,
    camera: options.Camera = None,
    format: options.Format = None,
    columns: options.Columns = None,
    use_withheld: options.UseWithheld = False,
) -> None:
    """Measure from each point of IN to the nearest of TO. That becomes the attribute "distance".

    A mesh counts as its vertices, not its faces; "pcloud compare" measures to those.
    """
    outputs = Outputs(output, plot, camera, source=source, spared=[other])
    cloud = read_scan(source, format, columns, use_withheld)
    target = read_target(other, segments)
    if isinstance(target, PointCloud):
        if has_faces(target):
            say(f"pcloud: {other} has faces, but this measures to its vertices; pcloud compare measures to the faces")
        warn_of_systems(cloud.metadata, target.metadata)
        target = usable_points(note_withheld(other, target, use_withheld))
    if target.shape[-1] != cloud.points.shape[1]:
        raise ArgumentError(f"{other} has {target.shape[-1]} dimensions, but {source} has {cloud.points.shape[1]}")
    if target.ndim == 3:
        found = SegmentIndex(target, workers=workers).query(points := usable_points(cloud), eps=eps, workers=workers)[0]
        found[~np.isfinite(points).all(axis=1)] = np.nan
    else:
        found = cloud_distance(cloud, target, eps=eps, workers=workers)
    known = found[~np.isnan(found)]
    facts = {name: float(statistic(known)) if len(known) else np.nan for name, statistic in _STATISTICS.items()}
    if target.ndim == 2:
        back = cloud_distance(target, cloud, eps=eps, workers=workers)
        facts["hausdorff"] = max(known.max(initial=0), np.nanmax(back, initial=0))
    add_attributes(cloud, {"distance": found})
    written = outputs.save(cloud, Scene(cloud, "distance"))
    show_result(f"{len(cloud):,} points: {listing(facts)}{written}", {"points": len(cloud), **facts}, as_json)
