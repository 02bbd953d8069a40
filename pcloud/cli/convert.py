"""``pcloud convert``."""

from pathlib import Path
from typing import Annotated

import typer

from pcloud.base.errors import ArgumentError
from pcloud.cli import options
from pcloud.cli.batch import each_with_target
from pcloud.cli.console import show_result
from pcloud.cli.facts import check_is_file
from pcloud.cli.outputs import Outputs
from pcloud.io.files import read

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
) -> None:
    """Write files in another format, and name whatever that format cannot hold."""
    if output is None and (target is None or more):
        raise ArgumentError("name one file to write, as in pcloud convert IN OUT; or a folder, with -o FOLDER/")
    others = [] if output is None or target is None else [target, *(more or [])]

    def run(path: Path, written: Path | None) -> None:
        check_is_file(path)
        outputs = Outputs(written, plot, camera, source=path)
        outputs.scalar_fields = scalar_fields
        cloud = read(path, format=format, columns=columns)
        show_result(f"{len(cloud):,} points{outputs.save(cloud)}", {}, as_json=False)

    each_with_target([source, *map(Path, others)], target if output is None else output, run, to=to, plot=plot)
