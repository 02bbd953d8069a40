"""The files that a command writes: checked before the work starts, and written whole or not at all."""

import io
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from pcloud import plot as pictures
from pcloud.base.checks import one_of
from pcloud.base.errors import ArgumentError, import_extra
from pcloud.cli.console import listing, show_result
from pcloud.core.atomic import check_writable, is_among, replacing
from pcloud.core.cloud import PointCloud
from pcloud.core.graph import Graph
from pcloud.io.catalog import find_format
from pcloud.io.edges import check_holds_edges, write_graph
from pcloud.io.files import write_cloud
from pcloud.io.losses import Losses


def check_spared(file: Path, spared: Iterable[Path]) -> None:
    if is_among(file, spared):
        raise ArgumentError(f"{file} is an input, which this result would destroy; write to another file")


class Outputs:
    """A cloud file and a picture, either of which may be unwanted.

    The file may be the ``source``, as long as all of that is kept. It may be none of the ``spared`` inputs.
    """

    def __init__(
        self, file: Path | None, picture: Path | None = None, *, source: Path | None = None, spared: Iterable[Path] = ()
    ) -> None:
        self._file, self._picture = file, picture
        self.scalar_fields: bool | None = None
        self._in_place = file is not None and source is not None and is_among(file, [source])
        if file is not None:
            find_format(file, None, writing=True)
            check_writable(file)
            check_spared(file, spared)
        if picture is not None:
            one_of("the extension of --plot", picture.suffix.lower(), (".png", ".jpg", ".jpeg", ".svg", ".pdf"))
            import_extra("matplotlib.figure", "plot", "--plot")
            check_writable(picture)

    def require_any(self) -> None:
        if self._file is None and self._picture is None:
            raise ArgumentError("say where the result goes, with -o OUT or --plot PNG")

    def save(self, cloud: PointCloud, draw: Callable[[Any, Any], object] | None = None, panels: int = 1) -> str:
        """``draw`` gets the left and right axes. Returns the end of the summary line."""
        image = io.BytesIO()
        if self._picture is not None and draw is not None:
            from matplotlib.figure import Figure

            figure = Figure(figsize=(7 * panels, 7), dpi=110, layout="constrained")
            axes = figure.subplots(1, panels, squeeze=False)[0]
            draw(axes[0], axes[-1])
            figure.savefig(image, format=self._picture.suffix.lower()[1:])
        if self._file is not None:
            self._write(self._file, cloud)
        if self._picture is not None:
            with replacing(self._picture) as stream:
                stream.write(image.getbuffer())
        written = [str(path) for path in (self._file, self._picture) if path is not None]
        return f"; wrote {' and '.join(written)}" if written else ""

    def _write(self, path: Path, cloud: PointCloud) -> None:
        write_cloud(path, cloud, None, Losses(in_place=self._in_place), self.scalar_fields)


class GraphOutputs(Outputs):
    """A file of edges and a picture of them."""

    def __init__(self, file: Path | None, picture: Path | None, source: Path) -> None:
        super().__init__(file, picture, spared=[source])
        if file is not None:
            check_holds_edges(file)

    def report(self, cloud: PointCloud, graph: Graph, as_json: bool, **more: float) -> None:
        self._graph = graph
        written = self.save(cloud, lambda ax, _: pictures.graph(cloud, graph, ax=ax))
        facts = {"total_length": graph.total_length, "longest_edge": graph.lengths.max(initial=0), **more}
        summary = f"{len(cloud):,} points: {len(graph.edges):,} edges, {listing(facts)}{written}"
        show_result(summary, {"points": len(cloud), "edges": len(graph.edges), **facts}, as_json)

    def _write(self, path: Path, cloud: PointCloud) -> None:
        write_graph(path, cloud, self._graph)
