"""``pcloud convert``."""

from pathlib import Path
from typing import Annotated

import typer

from pcloud.base.errors import ArgumentError
from pcloud.cli import options
from pcloud.cli.console import show_result
from pcloud.cli.outputs import Outputs
from pcloud.io.files import read

_FIELDS_HELP = "In PLY, repeat every attribute as scalar_NAME for CloudCompare, or none; by default those new to PLY."


def convert(
    source: options.Source,
    target: Annotated[Path | None, typer.Argument(metavar="OUT", help="The file to write; or give it with -o.")] = None,
    output: options.Output = None,
    format: options.Format = None,
    columns: options.Columns = None,
    scalar_fields: Annotated[bool | None, typer.Option("--scalar-fields/--no-scalar-fields", help=_FIELDS_HELP)] = None,
) -> None:
    """Write a file in another format, and name whatever that format cannot hold."""
    if (target is None) == (output is None):
        raise ArgumentError("name one file to write: pcloud convert IN OUT")
    outputs = Outputs(target or output, source=source)
    outputs.scalar_fields = scalar_fields
    cloud = read(source, format=format, columns=columns)
    show_result(f"{len(cloud):,} points{outputs.save(cloud)}", {}, as_json=False)
