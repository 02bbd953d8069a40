"""``pcloud clean``."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from pcloud import plot as pictures
from pcloud import tiled
from pcloud.base.arrays import Array
from pcloud.base.checks import real_number, whole_number
from pcloud.base.errors import ArgumentError
from pcloud.cleaning.labels import KEPT, LABEL_NAMES, THINNED, WITHHELD, label_rows, trimmed_counts
from pcloud.cli import options
from pcloud.cli.batch import check_no_bare_output, each_with_target
from pcloud.cli.console import show_result
from pcloud.cli.facts import read_scan
from pcloud.cli.outputs import Outputs
from pcloud.cli.pictures import Scene
from pcloud.cli.tiling import choose_tiling
from pcloud.compiling.ahead import prepare
from pcloud.core.cloud import PointCloud
from pcloud.core.meshes import has_faces
from pcloud.io.columns import add_attributes

_MARK_HELP = 'Drop nothing, and write "clean": 0 kept, 1 stray, 2 missing return, 3 NaN, 4 thinned, 5 withheld.'
_WORDS = ("kept", "strays", "missing returns", "NaN rows", "thinned out", "withheld or noise points")


def clean(
    source: options.Sources,
    output: options.Outputs = None,
    spacing: Annotated[float | None, typer.Option(metavar="D", help="Also thin to points this far apart.")] = None,
    count: Annotated[int | None, typer.Option(metavar="N", help="Or thin evenly to this many; not in tiles.")] = None,
    mark: Annotated[bool, typer.Option("--mark", help=_MARK_HELP)] = False,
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
    to: options.To = None,
    use_withheld: options.UseWithheld = False,
) -> None:
    """Drop NaN rows, missing returns, withheld points and strays, and keep all else in the file."""
    spacing = None if spacing is None else real_number("spacing", spacing, positive=True)
    if count is not None and whole_number("--count", count) and spacing is not None:
        raise ArgumentError("give either --spacing or --count")
    is_thinned = spacing is not None or count is not None
    asked = tiled.Tiling(tile_points, memory, scheduler, scratch, workers, use_withheld=use_withheld)

    def run(path: Path, target: Path | None) -> None:
        if (
            tiling := choose_tiling(path, format, asked, target, plot=plot, count=count)
        ) is not None and target is not None:
            choices: dict[str, Any] = {"spacing": spacing, "mark": mark, "format": format, "columns": columns}
            counts = np.array(tiled.clean(path, target, max_radius=max_radius, tiling=tiling, **choices).counts)
            _report(counts, is_thinned, mark, f"; wrote {target}", as_json)
            return
        if max_radius is not None:
            raise ArgumentError("--max-radius is for tiles only")
        outputs, cloud = Outputs(target, plot, camera, source=path), read_scan(path, format, columns, use_withheld)
        prepare("clean", dim=cloud.points.shape[1])
        labels = label_rows(cloud, spacing, workers, count)
        written = outputs.save(_result(cloud, labels, mark), _scene(cloud, labels) if plot else None)
        _report(trimmed_counts(np.bincount(labels, minlength=len(LABEL_NAMES))), is_thinned, mark, written, as_json)

    check_no_bare_output(source, output)
    each_with_target(source, output, run, to=to, plot=plot)


def _result(cloud: PointCloud, labels: Array, mark: bool) -> PointCloud:
    if mark:
        add_attributes(cloud, {"clean": labels})
        return cloud
    kept = cloud[labels == KEPT]
    if (labels == THINNED).any() and (has_faces(cloud) or "edges" in cloud.metadata):
        notes = kept.metadata.get("left_in_file", ())
        kept.metadata["left_in_file"] = [*notes, "the faces and edges of thinned points"]
    return kept


def _scene(cloud: PointCloud, labels: Array) -> Scene:
    shown, rest = cloud.take(labels != THINNED), cloud.points[labels == KEPT]
    shown.attributes["clean"] = own = labels[labels != THINNED]
    dropped = np.where(own == KEPT, -1, own.astype(np.int64))
    panels = (
        lambda ax, camera: pictures.values(shown, dropped, label="dropped", ax=ax, names=_WORDS, camera=camera),
        lambda ax, camera: pictures.values(rest, rest[:, -1], label="height", ax=ax, camera=camera).set_title("Kept"),
    )
    return Scene(shown, "clean", panels, cloud)


def _report(counts: Array, is_thinned: bool, mark: bool, written: str, as_json: bool) -> None:
    listed = ", ".join(
        f"{counts[label]:,} {_WORDS[label]}"
        for label in (3, 2, *range(WITHHELD, len(counts)), 1, *[THINNED] * is_thinned)
    )
    summary = f"{counts.sum():,} points: {counts[KEPT]:,} kept; {'marked' if mark else 'dropped'} {listed}{written}"
    show_result(summary, {"points": counts.sum(), **dict(zip(LABEL_NAMES, counts, strict=False))}, as_json)
