"""``pcloud extent``."""

import collections
import importlib.util
import itertools
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from pcloud import plot as pictures
from pcloud.base.arrays import Floats
from pcloud.base.checks import real_number
from pcloud.cli import options
from pcloud.cli.console import show_result
from pcloud.cli.outputs import Outputs
from pcloud.cli.pictures import Scene
from pcloud.compiling.ahead import prepare
from pcloud.core.cloud import PointCloud
from pcloud.extent.boxes import oriented_box
from pcloud.extent.diameters import diameter
from pcloud.extent.widths import width
from pcloud.io.columns import check_selection
from pcloud.io.files import read_chunks
from pcloud.io.formats.table.reader import stream_blocks
from pcloud.plot.camera import Camera
from pcloud.tiled.extent import kernel_of, merge_kernels, streaming_kernel
from pcloud.tiled.moving import RandomSample
from pcloud.tiled.sources import list_files

_CLUSTER_BYTES, _SHOWN = 200 << 20, 200_000
#: By the number of dimensions.
_Samples = dict[int, RandomSample]
_SOURCES = typer.Argument(
    metavar="FILE...", help="Clouds or folders to measure as one; - is text on standard input.", readable=False
)


def extent(
    sources: Annotated[list[Path], _SOURCES],
    output: options.Output = None,
    eps: options.Eps = 0.01,
    as_json: options.Json = False,
    workers: options.Workers = -1,
    format: options.Format = None,
    columns: options.Columns = None,
    scheduler: options.Scheduler = None,
    plot: options.Plot = None,
    camera: options.Camera = None,
) -> None:
    """Measure diameter, width and box in one pass and constant memory.

    -o writes the few points that set the extent, without their attributes.
    """
    files = list_files(sources)
    outputs = Outputs(output, plot, camera, spared=files)
    share = (1 + real_number("eps", eps, positive=True)) ** 0.5 - 1
    samples: _Samples = collections.defaultdict(lambda: RandomSample(_SHOWN))
    if scheduler is not None and plot is not None:  # The workers send no points back.
        collections.deque((chunk for file in files for chunk in _chunks(file, format, columns, samples)), 0)
    if scheduler is not None or (plot is None and _worth_a_cluster(files)):
        stream = streaming_kernel(files, share, scheduler=scheduler, workers=workers, format=format, columns=columns)
    else:
        stream = merge_kernels(
            kernel_of(_chunks(file, format, columns, samples if plot else None), share, workers) for file in files
        )
    kernel = stream.points
    facts: dict[str, Any] = {"count": stream.count, "skipped": stream.skipped, "eps": eps, "kernel_size": len(kernel)}
    facts |= _measure(kernel, share, workers)
    written = outputs.save(
        PointCloud(kernel),
        None
        if plot is None
        else _scene(np.unique(np.vstack([kernel, samples[kernel.shape[1]].points]), axis=0), facts.get("box")),
    )
    show_result(_summary(facts, written), facts, as_json)


def _scene(points: Floats, box: dict[str, Any] | None) -> Scene:
    """The points in their box."""
    if box is None:
        return Scene(PointCloud(points))
    signs = np.array(list(itertools.product((-0.5, 0.5), repeat=points.shape[1])))
    corners = box["center"] + signs * box["extents"] @ box["axes"]
    edges = np.argwhere(np.triu(np.abs(signs[:, None] - signs).sum(axis=2) == 1))
    shown = PointCloud(np.vstack([corners, points]), metadata={"edges": edges})

    def draw(ax: Any, camera: Camera) -> None:
        ax.plot(*camera.project(corners)[edges].T[:2], color="0.4", linewidth=1)
        pictures.values(points, points[:, -1], label="height", ax=ax, camera=camera)
        ax.set_title("The points in their box")

    return Scene(shown, "height", (draw,), PointCloud(points))


def _worth_a_cluster(files: list[Path]) -> bool:
    """One takes a few seconds to start."""
    if len(files) < 2 or not all(file.is_file() for file in files) or not importlib.util.find_spec("distributed"):
        return False
    return sum(file.stat().st_size for file in files) > _CLUSTER_BYTES


def _chunks(source: Path, format: str | None, columns: str | None, samples: _Samples | None) -> Iterator[PointCloud]:
    is_piped = str(source) == "-"
    for chunk in (
        stream_blocks(sys.stdin.buffer, check_selection(columns))
        if is_piped
        else read_chunks(source, format=format, columns=columns)
    ):
        prepare("extent", dim=chunk.points.shape[1])
        if samples is not None:
            samples[chunk.points.shape[1]].add(chunk.points)
        yield chunk


def _measure(kernel: Floats, eps: float, workers: int) -> dict[str, Any]:
    """The kernel's measures, and the bounds between which those of the whole lie."""
    across = diameter(kernel, workers=workers).distance
    narrow = width(kernel, eps=eps, workers=workers)
    facts: dict[str, Any] = {"diameter": across, "diameter_bounds": [across, across * (1 + eps)], "width": narrow.value}
    facts |= {"width_bounds": [narrow.value / (1 + eps), narrow.value * (1 + eps)], "width_direction": narrow.direction}
    if kernel.shape[1] <= 3:
        box = oriented_box(kernel, eps=eps, workers=workers)
        facts["box"] = box._asdict() | {"extents_bounds": [box.extents, box.extents * (1 + eps)]}
    return facts


def _summary(facts: dict[str, Any], written: str) -> str:
    def numbers(values: Any, between: str) -> str:
        return between.join(f"{value:.6g}" for value in values)

    lines = [
        f"count     {facts['count']:,} points, {facts['skipped']:,} skipped; {facts['kernel_size']:,} kept{written}"
    ]
    lines += [
        f"{name:9} {facts[name]:.6g} (from {numbers(facts[f'{name}_bounds'], ' to ')})"
        for name in ("diameter", "width")
    ]
    if box := facts.get("box"):
        low, high = (numbers(extents, " x ") for extents in box["extents_bounds"])
        lines.append(f"box       {low} (at most {high}), volume {box['volume']:.6g}")
    return "\n".join(lines)
