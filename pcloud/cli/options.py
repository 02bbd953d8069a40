"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Source = Annotated[Path, typer.Argument(metavar="IN", help="A point cloud or mesh.", readable=False)]
Output = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="OUT", help="The file to write; its extension gives the format."),
]
Format = Annotated[
    str | None, typer.Option("--format", metavar="NAME", help="The input's format, where its extension does not say.")
]
Columns = Annotated[
    str | None,
    typer.Option("--columns", metavar="LIST", help="A table's coordinates, by name or number from 0: E,N,H or 1,2,3."),
]
Workers = Annotated[int, typer.Option("--workers", metavar="N", help="Threads; -1 uses all cores.")]
Plot = Annotated[Path | None, typer.Option("--plot", metavar="PNG", help="Draw the result in this image file.")]
Eps = Annotated[float, typer.Option("--eps", metavar="E", help="Allow an error of this share, such as 0.01.")]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
MaxRadius = Annotated[
    float | None, typer.Option("--max-radius", metavar="R", help="Use no neighbour farther than this.")
]
TilePoints = Annotated[int | None, typer.Option("--tile-points", metavar="N", help="Work in tiles of up to N points.")]
Memory = Annotated[str | None, typer.Option("--memory", metavar="SIZE", help="Work in tiles, within this much: 4GB.")]
Scheduler = Annotated[str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler.")]
Scratch = Annotated[
    Path | None, typer.Option("--scratch", metavar="DIR", help="Keep tiles here, not beside the output.")
]
