"""``pcloud cluster``."""

import math
from typing import Annotated, Any

import numpy as np
import typer

from pcloud.base.arrays import Floats
from pcloud.cli import options
from pcloud.cli.console import MOST_LISTED, show_result, table
from pcloud.cli.facts import read_scan
from pcloud.cli.outputs import Outputs
from pcloud.cli.pictures import Scene
from pcloud.compiling.ahead import prepare
from pcloud.core.withheld import usable_points
from pcloud.extent.boxes import oriented_box
from pcloud.graphs.spanning_tree import clusters
from pcloud.io.columns import add_attributes
from pcloud.signs.orientation import check_up

#: Each takes some hundredths of a second.
_MOST_BOXES = 200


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
    up: options.Up = None,
    use_withheld: options.UseWithheld = False,
) -> None:
    """Split a cloud at its gaps, and give each cluster's count and size.

    The labels become the attribute "cluster". A size is that of a small box, which --up makes upright.
    """
    sky = None if up is None else check_up(options.parse_up(up) or up)
    outputs, cloud = Outputs(output, plot, camera, source=source), read_scan(source, format, columns, use_withheld)
    prepare("emst", dim=cloud.points.shape[1])
    points = usable_points(cloud)
    labels = clusters(points, gap, min_points=min_points, workers=workers).astype(np.int32)
    sizes = np.bincount(labels[labels >= 0])
    largest = np.argsort(-sizes, kind="stable")[: _MOST_BOXES if as_json else MOST_LISTED]
    boxes = {int(label): _box(points[labels == label], sky, workers) for label in largest}
    add_attributes(cloud, {"cluster": labels})
    written = outputs.save(cloud, Scene(cloud, "cluster"))
    summary = f"{len(cloud):,} points: {len(sizes):,} clusters, the largest of {sizes.max(initial=0):,} points"
    summary += f", and {np.isfinite(points[labels < 0]).all(axis=1).sum():,} finite points in none" * (min_points > 1)
    rows = [
        (
            label,
            f"{sizes[label]:,}",
            " x ".join(f"{side:.4g}" for side in box["extents"]),
            ",".join(f"{one:.9g}" for one in box["center"].round(_decimals(gap))),
        )
        for label, box in boxes.items()
    ]
    listed = table(("cluster", "points", "size" if sky is None else "size, height last", "centre"), rows, len(sizes))
    facts = {"points": len(cloud), "clusters": len(sizes), "sizes": sizes, "unclustered": (labels < 0).sum()}
    show_result(summary + written + listed, facts | {"boxes": boxes}, as_json)


def _box(points: Floats, sky: Floats | None, workers: int) -> dict[str, Any]:
    """Past three dimensions it follows the axes."""
    if points.shape[1] > 3:
        return {"center": (points.min(axis=0) + points.max(axis=0)) / 2, "extents": np.ptp(points, axis=0)}
    return oriented_box(points, workers=workers, up=sky)._asdict()


def _decimals(gap: float) -> int:
    return 1 - math.floor(math.log10(gap)) if 0 < gap < math.inf else 9
