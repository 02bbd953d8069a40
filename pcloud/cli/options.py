"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from pcloud.base.errors import ArgumentError

Source = Annotated[Path, typer.Argument(metavar="IN", help="A point cloud or mesh.", readable=False)]
Sources = Annotated[
    list[Path], typer.Argument(metavar="IN...", help="Point clouds or meshes, each on its own.", readable=False)
]
Outputs = Annotated[  # Not a Path, which would drop the slash that marks a folder.
    str | None,
    typer.Option("--output", "-o", metavar="OUT", help="The file to write, or FOLDER/ for one file for each input."),
]
To = Annotated[
    str | None, typer.Option("--to", metavar="EXT", help="The format of the files in FOLDER/; else that of the input.")
]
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
Plot = Annotated[
    Path | None,
    typer.Option("--plot", metavar="FILE", help="Draw a picture (.png), or a page to turn and zoom (.html)."),
]
Camera = Annotated[
    str | None,
    typer.Option(
        "--camera", metavar="SIDE", help="Look from top, bottom, front, back, left, right, or a direction X,Y,Z."
    ),
]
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
Halo = Annotated[float | None, typer.Option("--max-radius", metavar="R", help="The width of the tiles' halos.")]

_ORIENT_HELP = (
    "auto, viewpoint, outward, inward, up or none. auto follows a viewpoint, a mesh's winding or the file's normals; "
    "else it weighs the shape, the origin and the way up."
)
Orient = Annotated[str, typer.Option("--orient", metavar="HOW", help=_ORIENT_HELP)]
Viewpoint = Annotated[str | None, typer.Option("--viewpoint", metavar="X,Y,Z", help="The scanner's position.")]
Direction = Annotated[str | None, typer.Option("--direction", metavar="X,Y,Z", help="Face this way.")]
Trajectory = Annotated[
    Path | None,
    typer.Option("--trajectory", metavar="FILE", help="A mobile scanner's positions, with times if there are any."),
]
Up = Annotated[str | None, typer.Option("--up", metavar="X,Y,Z", help="Toward the sky; or an axis, such as y or -z.")]
UseWithheld = Annotated[bool, typer.Option("--use-withheld", help="Also use LAS points marked as withheld or noise.")]
Flip = Annotated[bool, typer.Option("--flip", help="Take the other side.")]


def parse_vector(flag: str, text: str | None) -> list[float] | None:
    try:
        vector = None if text is None else [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        vector = []
    if vector is not None and len(vector) != 3:
        raise ArgumentError(f"--{flag} needs three numbers, such as 0,0,1.8, not {text!r}")
    return vector


def parse_up(text: str | None) -> str | list[float] | None:
    return text if text and text[-1].isalpha() else parse_vector("up", text)
