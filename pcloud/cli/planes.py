"""``pcloud planes``."""

from typing import Annotated

import numpy as np
import typer

from pcloud.base.checks import whole_number
from pcloud.base.errors import ArgumentError
from pcloud.cli import options
from pcloud.cli.console import MOST_LISTED, say, show_result, table
from pcloud.cli.facts import read_scan
from pcloud.cli.outputs import Outputs, check_spared
from pcloud.cli.pictures import Scene
from pcloud.core.meshes import has_faces
from pcloud.io.columns import add_attributes
from pcloud.scenes import planes as segmentation


def planes(
    source: options.Source,
    output: options.Output = None,
    drop: Annotated[int, typer.Option("--drop", metavar="N", help="Leave out the points of the N largest planes.")] = 0,
    as_json: options.Json = False,
    workers: options.Workers = -1,
    plot: options.Plot = None,
    camera: options.Camera = None,
    format: options.Format = None,
    columns: options.Columns = None,
    use_withheld: options.UseWithheld = False,
) -> None:
    """Find the planes of a scene, and label them or drop the largest.

    The labels become the attribute "plane": 0 for the plane with the most points, and -1 for none.
    """
    if whole_number("--drop", drop, 0) and output is not None:
        check_spared(output, [source])
    outputs, cloud = Outputs(output, plot, camera, source=source), read_scan(source, format, columns, use_withheld)
    found = segmentation.planes(cloud, workers=workers)
    if has_faces(cloud) and np.mean(found.labels >= 0) < 0.9:
        say("pcloud: only the vertices count; for the faces, sample them first with pcloud normals --sample N")
    counts = np.bincount(found.labels[found.labels >= 0])
    if drop > len(counts):
        raise ArgumentError(f"--drop {drop} is not possible, as the planes that were found are {len(counts)}")
    add_attributes(cloud, {"plane": found.labels.astype(np.int32)})
    kept = cloud[(found.labels < 0) | (found.labels >= drop)] if drop else cloud
    written = outputs.save(kept, Scene(kept, "plane", original=cloud))
    summary = f"{len(cloud):,} points: {len(counts):,} planes hold {counts.sum():,}"
    summary += f"; dropped the {len(cloud) - len(kept):,} of the {'largest' if drop == 1 else f'{drop} largest'}" * (
        drop > 0
    )
    # Enough digits that d still places the plane at a survey's coordinates.
    digits = 6 + int(np.log10(np.abs(found.equations[:, 3] / (found.areas**0.5 + 1e-300)).clip(1, 1e9).max(initial=1)))
    rows = [
        (
            label,
            f"{counts[label]:,}",
            f"{found.areas[label]:.4g}",
            f"{found.rms[label]:.2g}",
            ",".join(f"{one:.{digits}g}" for one in equation),
        )
        for label, equation in enumerate(found.equations[:MOST_LISTED])
    ]
    listed = table(("plane", "points", "area", "RMS", "a,b,c,d"), rows, len(counts))
    facts = {"points": len(cloud), "planes": len(counts), "sizes": counts, "dropped": len(cloud) - len(kept)}
    show_result(
        summary + written + listed,
        facts | {"equations": found.equations, "areas": found.areas, "rms": found.rms},
        as_json,
    )
