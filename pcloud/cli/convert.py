"""``pcloud convert``."""

from pathlib import Path
from typing import Annotated

import typer

from pcloud.cli import options
from pcloud.cli.console import show_result
from pcloud.cli.outputs import Outputs
from pcloud.io.files import read


def convert(
    source: options.Source,
    output: Annotated[Path, typer.Argument(metavar="OUT", help="The file to write; its extension gives the format.")],
    format: options.Format = None,
    columns: options.Columns = None,
) -> None:
    """Write a file in another format, and name whatever that format cannot hold."""
    outputs = Outputs(output, source=source)
    cloud = read(source, format=format, columns=columns)
    show_result(f"{len(cloud):,} points{outputs.save(cloud)}", {}, as_json=False)
