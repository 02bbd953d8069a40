"""``pcloud distance``."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from pcloud import plot as pictures
from pcloud.cli import options
from pcloud.cli.console import listing, show_result
from pcloud.cli.outputs import Outputs, attach
from pcloud.graphs.distances import cloud_distance
from pcloud.io.files import read

_STATISTICS: dict[str, Any] = {"min": np.min, "median": np.median, "mean": np.mean, "max": np.max}


def distance(
    source: options.Source,
    other: Annotated[Path, typer.Argument(metavar="TO", help="The cloud to measure to.", readable=False)],
    output: options.Output = None,
    eps: options.Eps = 0.0,
    as_json: options.Json = False,
    workers: options.Workers = -1,
    plot: options.Plot = None,
    format: options.Format = None,
    columns: options.Columns = None,
) -> None:
    """Measure from each point of IN to the nearest of TO. That becomes the attribute "distance"."""
    outputs, cloud, target = Outputs(output, plot), read(source, format=format, columns=columns), read(other)
    found, back = (cloud_distance(*pair, eps=eps, workers=workers) for pair in ((cloud, target), (target, cloud)))
    known = found[~np.isnan(found)]
    facts = {name: float(statistic(known)) if len(known) else np.nan for name, statistic in _STATISTICS.items()}
    facts["hausdorff"] = max(known.max(initial=0), np.nanmax(back, initial=0))
    attach(cloud, distance=found)
    written = outputs.save(cloud, lambda ax, _: pictures.values(cloud, found, label="distance", ax=ax))
    show_result(f"{len(cloud):,} points: {listing(facts)}{written}", {"points": len(cloud), **facts}, as_json)
