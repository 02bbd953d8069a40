"""``pcloud convert``."""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from pcloud.base.checks import real_number
from pcloud.base.errors import ArgumentError
from pcloud.cli import options
from pcloud.cli.batch import each_with_target
from pcloud.cli.console import show_result
from pcloud.cli.facts import check_is_file
from pcloud.cli.frames import is_too_large
from pcloud.cli.outputs import Outputs
from pcloud.core.cloud import PointCloud
from pcloud.core.transforms import similarity
from pcloud.io.files import read
from pcloud.io.matrices import read_matrix

_FIELDS_HELP = "In PLY, repeat every attribute as scalar_NAME for CloudCompare, or none; by default those new to PLY."
_TARGET = typer.Argument(metavar="[OUT]", help="The file to write; with -o, another input.")
_MORE = typer.Argument(metavar="[IN]...", help="More inputs, with -o FOLDER/.")


def convert(
    source: options.Source,
    target: Annotated[str | None, _TARGET] = None,
    more: Annotated[list[str] | None, _MORE] = None,
    output: options.Outputs = None,
    format: options.Format = None,
    columns: options.Columns = None,
    scalar_fields: Annotated[bool | None, typer.Option("--scalar-fields/--no-scalar-fields", help=_FIELDS_HELP)] = None,
    to: options.To = None,
    plot: options.Plot = None,
    camera: options.Camera = None,
    transform: Annotated[Path | None, typer.Option(metavar="FILE", help="Move by the 4x4 matrix in this file.")] = None,
    scale: Annotated[
        float | None, typer.Option(metavar="F", help="Then multiply all lengths: 0.001 from mm to m.")
    ] = None,
) -> None:
    """Convert to another format, frame or unit, and report what is lost."""
    if output is None and (target is None or more):
        raise ArgumentError("name one file to write, as in pcloud convert IN OUT; or a folder, with -o FOLDER/")
    others = [] if output is None or target is None else [target, *(more or [])]
    matrix = None if transform is None else read_matrix(transform)
    if scale is not None:
        matrix = similarity(real_number("--scale", scale, positive=True) * np.eye(3)) @ (
            np.eye(4) if matrix is None else matrix
        )

    def move(cloud: PointCloud) -> PointCloud:
        return cloud if matrix is None else cloud.transformed(matrix)

    def run(path: Path, written: Path | None) -> None:
        check_is_file(path)
        outputs = Outputs(written, plot, camera, source=path, spared=[transform] if transform else [])
        outputs.scalar_fields = scalar_fields
        if matrix is not None and written is not None and is_too_large(path, format):
            from pcloud.tiled.moving import move_file

            if plot is not None or scalar_fields is not None:
                raise ArgumentError("--plot and --scalar-fields are not possible for a file that is moved in chunks")
            show_result(
                f"{move_file(path, written, (format, columns), move):,} points; wrote {written}", {}, as_json=False
            )
            return
        cloud = move(read(path, format=format, columns=columns))
        show_result(f"{len(cloud):,} points{outputs.save(cloud)}", {}, as_json=False)

    each_with_target([source, *map(Path, others)], target if output is None else output, run, to=to, plot=plot)
