"""``pcloud ground``."""

from typing import Annotated, Any

import numpy as np
import typer

from pcloud import tiled
from pcloud.base.arrays import Ints
from pcloud.cli import options
from pcloud.cli.console import show_result
from pcloud.cli.facts import read_scan
from pcloud.cli.outputs import Outputs
from pcloud.cli.pictures import Scene
from pcloud.cli.tiling import choose_tiling
from pcloud.io.columns import add_attributes
from pcloud.terrain.classes import GAINED, HEIGHT, LOST
from pcloud.terrain.ground import classify
from pcloud.tiled.ground import set_classes

_UNIT_HELP = "m, cm, mm, ft or in; else the file's own, or metres."


def ground(
    source: options.Source,
    output: options.Output = None,
    height: Annotated[bool, typer.Option("--height", help=f'Also write "{HEIGHT}".')] = False,
    up: options.Up = None,
    unit: Annotated[str | None, typer.Option("--unit", metavar="NAME", help=_UNIT_HELP)] = None,
    as_json: options.Json = False,
    workers: options.Workers = -1,
    plot: options.Plot = None,
    camera: options.Camera = None,
    format: options.Format = None,
    columns: options.Columns = None,
    tile_points: options.TilePoints = None,
    memory: options.Memory = None,
    scheduler: options.Scheduler = None,
    scratch: options.Scratch = None,
    use_withheld: options.UseWithheld = False,
) -> None:
    """Find the ground of an outdoor scan, and heights above it.

    Ground gets the value 2 in the attribute "classification". Other points that had it get 1.
    """
    asked, sky = (
        tiled.Tiling(tile_points, memory, scheduler, scratch, workers, use_withheld=use_withheld),
        options.parse_up(up),
    )
    if (tiling := choose_tiling(source, format, asked, output, plot=plot)) is not None and output is not None:
        choices: dict[str, Any] = {"up": sky, "unit": unit, "height": height, "format": format, "columns": columns}
        _report(np.array(tiled.ground(source, output, tiling=tiling, **choices).counts), f"; wrote {output}", as_json)
        return
    outputs, cloud = Outputs(output, plot, camera, source=source), read_scan(source, format, columns, use_withheld)
    is_ground, heights = classify(cloud, sky, unit, workers)
    add_attributes(cloud, {HEIGHT: heights.astype(np.float32)} if height else {})
    counts = set_classes(cloud, is_ground, heights)
    _report(counts, outputs.save(cloud, Scene(cloud, HEIGHT if height else "classification")), as_json)


def _report(counts: Ints, written: str, as_json: bool) -> None:
    points, gained = counts[:2].sum(), {former: count for former, count in enumerate(counts[GAINED:]) if count}
    summary = f"{points:,} points: {counts[1]:,} are ground ({counts[1] / max(points, 1):.1%}){written}"
    changes = [f"{count:,} points from class {former} to 2" for former, count in gained.items()]
    changes += [f"{counts[LOST]:,} points from class 2 to 1"] * bool(counts[LOST])
    summary += f"\n{'changed' if written else 'this would change'} {', '.join(changes)}" * bool(changes)
    show_result(
        summary, {"points": points, "ground": counts[1], "was_class": gained, "no_longer_ground": counts[LOST]}, as_json
    )
