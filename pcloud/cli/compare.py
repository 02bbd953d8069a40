"""``pcloud compare``."""

import math
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from pcloud import plot as pictures
from pcloud import tiled
from pcloud.base.arrays import Ints
from pcloud.base.checks import real_number
from pcloud.base.errors import ArgumentError
from pcloud.cleaning.returns import returns_only
from pcloud.cli import options
from pcloud.cli.console import listing, show_result
from pcloud.cli.facts import read_scan
from pcloud.cli.frames import alignment_facts, describe_alignment, mover
from pcloud.cli.outputs import Outputs, check_spared
from pcloud.cli.pictures import Scene, in_two_colors, shown_points
from pcloud.cli.sides import SideOptions, side_facts, tell_of_guess
from pcloud.cli.tiling import wanted_tiling
from pcloud.compiling.ahead import prepare
from pcloud.core.cloud import PointCloud
from pcloud.core.meshes import has_faces
from pcloud.core.transforms import moved_points
from pcloud.deviations.comparison import (
    ATTRIBUTES,
    BEYOND_RIM,
    COVERED,
    TOO_FAR,
    check_max_distance,
    compare_rows,
    tally,
)
from pcloud.deviations.detection import CHANCE
from pcloud.deviations.summary import Summary
from pcloud.io.columns import add_attributes
from pcloud.plot.camera import Camera
from pcloud.plot.colorings import draw_coloring
from pcloud.tiled.comparing import compare_in_tiles

_REFERENCE = typer.Argument(metavar="REFERENCE", help="A mesh or a cloud.", readable=False)
_VIEWPOINT = typer.Option("--viewpoint", metavar="X,Y,Z", help="A place on the outside of a reference without faces.")
_MAX_DISTANCE = typer.Option("--max-distance", metavar="D", help="Leave out the points that lie farther off.")


def compare(
    source: Annotated[Path, typer.Argument(metavar="SCAN", help="A point cloud or mesh.", readable=False)],
    reference: Annotated[Path, _REFERENCE],
    output: options.Output = None,
    tolerance: Annotated[float | None, typer.Option(metavar="D", help="Report the share within this distance.")] = None,
    orient: options.Orient = "auto",
    viewpoint: Annotated[str | None, _VIEWPOINT] = None,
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
    tile_points: options.TilePoints = None,
    memory: options.Memory = None,
    scheduler: options.Scheduler = None,
    scratch: options.Scratch = None,
    align: Annotated[bool, typer.Option("--align", help="First lay the scan on the reference, from any pose.")] = False,
    scale: Annotated[bool, typer.Option("--scale", help="With --align, also find a change of unit.")] = False,
    max_distance: Annotated[float | None, _MAX_DISTANCE] = None,
    use_withheld: options.UseWithheld = False,
) -> None:
    """Measure how far each point lies outside (+) or inside (-) a surface, and what share has changed.

    The results become the attributes "deviation" and "detection_limit".
    """
    farthest = check_max_distance(max_distance)
    tolerance = None if tolerance is None else real_number("tolerance", tolerance)
    if scale and not align:
        raise ArgumentError("--scale needs --align")
    found, sides = None, SideOptions(orient, viewpoint, direction, trajectory, up, flip)
    request, asked = (
        sides.request(reference),
        tiled.Tiling(tile_points, memory, scheduler, scratch, workers, use_withheld=use_withheld),
    )
    if tiling := wanted_tiling(source, format, asked) or wanted_tiling(reference, None, asked):
        if align:
            raise ArgumentError(
                "--align is not possible in tiles; run pcloud align first, which takes files of any size"
            )
        outputs = Outputs(None, plot, camera, spared=[source, reference])
        if output is not None:
            check_spared(output, sides.inputs)
        compared = compare_in_tiles(source, reference, output, request, tiling, (format, columns), tolerance, farthest)
        _, summary, counts, sample, surface, evidence = compared
        cloud = PointCloud(sample[:, :3], attributes={"deviation": sample[:, 3]})
    else:
        outputs = Outputs(output, plot, camera, source=source, spared=[reference, *sides.inputs])
        cloud, summary = read_scan(source, format, columns, use_withheld), Summary(tolerance)
        if has_faces(surface := read_scan(reference, None, None, use_withheld)):
            prepare("deviation")
        scan = cloud
        if align:
            from pcloud.alignment import pairs

            found = pairs.align(cloud, surface, scale=scale, workers=workers)
            returns, cloud = returns_only(cloud), mover(found.matrix, surface)(cloud)
            scan = cloud.replace(points=moved_points(found.matrix, returns))  # Missing returns are no longer at 0.
        table, evidence = compare_rows(scan, surface, farthest, request, workers)
        summary.add(table[:, 0])
        counts = tally(table)
        add_attributes(cloud, dict(zip(ATTRIBUTES, table.T.copy(), strict=False)))
    written = outputs.save(cloud, _scene(cloud, surface, tolerance)) + (
        f"; wrote {output}" if tiling and output else ""
    )
    text, facts = _describe(figures := summary.figures() | _shares(counts), written), figures | side_facts(evidence)
    if found is not None:
        text, facts = f"{describe_alignment(found)}\n{text}", facts | {"alignment": alignment_facts(found)}
    show_result(text, facts, as_json)
    tell_of_guess(evidence, "the reference's")


def _scene(cloud: PointCloud, reference: PointCloud, tolerance: float | None) -> Scene:
    values = cloud.attributes["deviation"]

    def draw_both(ax: Any, camera: Camera) -> None:
        draw_coloring(in_two_colors(shown_points(cloud), reference), "colors", camera, ax)
        ax.set_title("The scan (orange) and the reference (blue)")

    panels = (
        draw_both,
        lambda ax, camera: pictures.deviation_map(cloud, values, tolerance=tolerance, ax=ax, camera=camera),
        lambda ax, _: pictures.deviation_histogram(values, tolerance=tolerance, ax=ax),
    )
    return Scene(cloud, "deviation", panels, tolerance=tolerance, hidden={"reference": reference})


def _shares(counts: Ints) -> dict[str, object]:
    """Chance puts some unchanged points beyond their limit, which the share that changed leaves out."""
    beyond = counts[-1] / counts[COVERED] if counts[COVERED] else math.nan
    changed = np.maximum(beyond - CHANCE, 0) / (1 - CHANCE)
    return {"not_covered": counts[BEYOND_RIM], "too_far": counts[TOO_FAR], "beyond_limit": beyond, "changed": changed}


def _describe(figures: dict[str, Any], written: str) -> str:
    moments = listing({name: figures[name] for name in ("mean", "mean_absolute", "rms", "min", "max")})
    reasons = {"not_covered": "that the reference does not cover", "too_far": "beyond --max-distance"}
    left_out = " and ".join(f"{figures[name]:,} {words}" for name, words in reasons.items() if figures[name])
    counts = f"{figures['measured']:,} of {figures['points']:,} points measured"
    lines = [counts + f"; left out {left_out}" * bool(left_out) + written]
    if not figures["measured"]:
        return lines[0]
    lines.append(moments.replace("rms", "RMS"))
    lines.append(
        "about {changed:.1%} changed: {beyond_limit:.1%} lie beyond their limit of detection, "
        "where chance puts {:.0%}".format(CHANCE, **figures)
    )
    lines.append("percentiles " + ", ".join(f"{rank}%: {value:.4g}" for rank, value in figures["percentiles"].items()))
    if "tolerance" in figures:
        lines.append("{within:.2%} within {tolerance:g}; {above:.2%} outside and {below:.2%} inside".format(**figures))
    return "\n".join(lines)
