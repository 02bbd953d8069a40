"""``pcloud align``."""

from pathlib import Path
from typing import Annotated

import typer

from pcloud.alignment import pairs
from pcloud.base.errors import ArgumentError
from pcloud.cli import options
from pcloud.cli.console import show_result
from pcloud.cli.facts import read_scan
from pcloud.cli.frames import alignment_facts, describe_alignment, is_too_large, mover
from pcloud.cli.outputs import Outputs, check_spared
from pcloud.cli.pictures import Scene, in_two_colors, shown_points
from pcloud.core.atomic import check_writable
from pcloud.core.transforms import moved_points
from pcloud.io.chunk_writer import check_streamable
from pcloud.io.matrices import read_matrix, write_matrix
from pcloud.tiled.moving import move_file, sample_file

#: The source's and the target's, and how many points of each a picture shows.


def align(
    source: Annotated[Path, typer.Argument(metavar="SOURCE", help="The cloud or mesh to move.", readable=False)],
    target: Annotated[Path, typer.Argument(metavar="TARGET", help="The one that stays.", readable=False)],
    output: options.Output = None,
    matrix: Annotated[Path | None, typer.Option(metavar="FILE", help="Save the pose, as a 4x4 text file.")] = None,
    initial: Annotated[Path | None, typer.Option(metavar="FILE", help="Only refine the pose in such a file.")] = None,
    scale: Annotated[bool, typer.Option("--scale", help="Also find a change of unit, or another factor.")] = False,
    as_json: options.Json = False,
    workers: options.Workers = -1,
    plot: options.Plot = None,
    camera: options.Camera = None,
    format: options.Format = None,
    columns: options.Columns = None,
    use_withheld: options.UseWithheld = False,
) -> None:
    """Lay one scan on another or on a model, from any pose.

    A picture shows the source orange and the target blue.
    """
    is_large = is_too_large(source, format)
    outputs = Outputs(None if is_large else output, plot, camera, source=source, spared=[target])
    if matrix is not None:
        check_writable(matrix)
        check_spared(matrix, [source, target])
        if matrix.resolve() in [path.resolve() for path in (output, plot) if path]:
            raise ArgumentError(f"{matrix} is named for two results")
    if is_large and output is not None:
        check_streamable(output)
        check_writable(output)
        check_spared(output, [target])
    start = None if initial is None else read_matrix(initial)
    cloud = sample_file(source, (format, columns)) if is_large else read_scan(source, format, columns, use_withheld)
    fixed = (
        sample_file(target, (None, None)) if is_too_large(target, None) else read_scan(target, None, None, use_withheld)
    )
    found = pairs.align(cloud, fixed, initial=start, scale=scale, workers=workers)
    move, written = mover(found.matrix, fixed), ""
    if output is not None and is_large:
        move_file(source, output, (format, columns), move)
        written = f"; wrote {output}"
    scene = (
        None if plot is None else Scene(in_two_colors(moved_points(found.matrix, shown_points(cloud)), fixed), "colors")
    )
    written += outputs.save(cloud if is_large or output is None else move(cloud), scene)
    if matrix is not None:
        write_matrix(matrix, found.matrix)
        written += f"; the pose is in {matrix}"
    rows = (
        "" if output or matrix else "".join("\n" + " ".join(f"{value:.12f}" for value in row) for row in found.matrix)
    )
    show_result(describe_alignment(found) + written + rows, alignment_facts(found), as_json)
