"""``pcloud select``."""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from pcloud.base.arrays import Floats
from pcloud.base.errors import ArgumentError
from pcloud.cli import options
from pcloud.cli.console import show_result
from pcloud.cli.facts import check_is_file, read_file
from pcloud.cli.frames import is_too_large
from pcloud.cli.outputs import Outputs
from pcloud.core.atomic import is_among
from pcloud.core.cloud import PointCloud
from pcloud.io.files import read
from pcloud.scenes.selection import Test, in_box, in_polygon, in_slab, parse_condition

_BOX = typer.Option("--box", metavar="LOW,HIGH", help="XMIN,YMIN,ZMIN,XMAX,YMAX,ZMAX; or four numbers, in plan.")
_POLYGON = typer.Option("--polygon", metavar="CORNERS", help="In plan: X1,Y1,X2,Y2..., or a file of its corners.")
_SLAB = typer.Option("--slab", metavar="A,B,C,D,LOW,HIGH", help="So far from the plane ax + by + cz + d = 0.")
_WHERE = typer.Option("--where", metavar="TEST", help="Such as classification=2,9 or 'z<1.5'. It may be repeated.")


def select(
    source: options.Source,
    output: options.Output = None,
    box: Annotated[str | None, _BOX] = None,
    polygon: Annotated[str | None, _POLYGON] = None,
    slab: Annotated[str | None, _SLAB] = None,
    where: Annotated[list[str] | None, _WHERE] = None,
    invert: Annotated[bool, typer.Option("--invert", help="Keep the other points.")] = False,
    as_json: options.Json = False,
    plot: options.Plot = None,
    camera: options.Camera = None,
    format: options.Format = None,
    columns: options.Columns = None,
) -> None:
    """Keep the points in a box, a polygon or a slab, or with certain values.

    A point has to pass all that is given. The file may have any size.
    """
    check_is_file(source)
    tests, spared = _tests(box, polygon, slab, where or []), [Path(polygon)] if polygon and _is_file(polygon) else []
    if output is not None and is_among(output, [source]):
        raise ArgumentError(f"{output} is the input, whose other points would be lost; write to another file")
    outputs, counts = Outputs(output, plot, camera, source=source, spared=spared), np.zeros(2, dtype=np.int64)

    def choose(cloud: PointCloud) -> PointCloud:
        return cloud[np.all([test(cloud) for test in tests], axis=0) != invert]

    if is_too_large(source, format):
        from pcloud.tiled.moving import count_rows, move_file

        if plot is not None:
            raise ArgumentError("--plot is not possible for a file that is taken in chunks")
        counts[:] = count_rows(source, (format, columns), choose)
        written = f"; wrote {output}" * bool(
            output and counts[1] and move_file(source, output, (format, columns), choose)
        )
    else:
        chosen = choose(cloud := read_file(source, format, columns))
        counts[:] = len(cloud), len(chosen)
        written = outputs.save(chosen) if len(chosen) else ""
    if not counts[1] and (output or plot):
        raise ArgumentError(f"none of the {counts[0]:,} points is selected, so nothing was written; see pcloud info")
    show_result(
        f"{counts[0]:,} points: {counts[1]:,} selected{written}", {"points": counts[0], "selected": counts[1]}, as_json
    )


def _tests(box: str | None, polygon: str | None, slab: str | None, conditions: list[str]) -> list[Test]:
    tests: list[Test] = [parse_condition(text) for text in conditions]
    if box is not None:
        tests.append(in_box(_numbers("box", box, (4, 6)).reshape(2, -1)))
    if polygon is not None:
        tests.append(in_polygon(_corners(polygon)))
    if slab is not None:
        numbers = _numbers("slab", slab, (6,))
        tests.append(in_slab(numbers[:4], *numbers[4:]))
    if not tests:
        raise ArgumentError("say what to keep, with --box, --polygon, --slab or --where")
    return tests


def _is_file(polygon: str) -> bool:
    return bool(polygon.strip("0123456789+-.eE, "))


def _corners(polygon: str) -> Floats:
    if not _is_file(polygon):
        return _numbers("polygon", polygon, range(6, len(polygon) + 6, 2)).reshape(-1, 2)
    return read(polygon).points[:, :2]


def _numbers(flag: str, text: str, counts: tuple[int, ...] | range) -> Floats:
    try:
        numbers = np.array([float(word) for word in text.replace(",", " ").split()])
    except ValueError:
        numbers = np.empty(0)
    if len(numbers) not in counts:
        wanted = " or ".join(map(str, counts)) if isinstance(counts, tuple) else "three or more pairs of"
        raise ArgumentError(f"--{flag} needs {wanted} numbers, not {text!r}")
    return numbers
