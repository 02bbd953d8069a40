"""``pcloud merge``."""

from pathlib import Path
from typing import Annotated

import typer

from pcloud.alignment.many import align_named
from pcloud.alignment.merging import SCAN, merge_named
from pcloud.base.errors import ArgumentError
from pcloud.cli import options
from pcloud.cli.console import show_result
from pcloud.cli.facts import read_scan
from pcloud.cli.frames import alignment_facts, describe_alignment, mover
from pcloud.cli.outputs import Outputs
from pcloud.cli.pictures import Scene


def merge(
    sources: Annotated[list[Path], typer.Argument(metavar="IN...", help="Point clouds or meshes.", readable=False)],
    output: options.Output = None,
    align: Annotated[bool, typer.Option("--align", help="First bring them all into the frame of the first.")] = False,
    as_json: options.Json = False,
    workers: options.Workers = -1,
    plot: options.Plot = None,
    camera: options.Camera = None,
    format: options.Format = None,
    columns: options.Columns = None,
    use_withheld: options.UseWithheld = False,
) -> None:
    """Join scans into one file, and align them if asked.

    Each keeps its attributes and its side, and gets its number as the attribute "scan".
    """
    outputs = Outputs(output, plot, camera, spared=sources)
    outputs.require_any()
    if len(sources) < 2:
        raise ArgumentError("give at least two files to merge")
    if len(set(sources)) < len(sources):
        raise ArgumentError(f"{max(sources, key=sources.count)} is given twice")
    clouds, lines = {str(path): read_scan(path, format, columns, use_withheld) for path in sources}, []
    facts = [{"file": name, "points": len(cloud)} for name, cloud in clouds.items()]
    if align:
        first = clouds[str(sources[0])]
        for name, own, found in zip(list(clouds), facts, align_named(dict(clouds), workers), strict=True):
            clouds[name] = (
                mover(found.matrix, first)(clouds[name])
                if found.is_certain and clouds[name] is not first
                else clouds[name].transformed(found.matrix)
            )
            lines.append(f"\n{name}: {describe_alignment(found)}")
            own |= alignment_facts(found)
    merged = merge_named(clouds, workers)
    written = outputs.save(merged, Scene(merged, SCAN))
    summary = f"{len(merged):,} points from {len(clouds):,} files{written}"
    show_result(summary + "".join(lines), {"points": len(merged), "scans": facts}, as_json)
