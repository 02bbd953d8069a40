"""The files that a command writes: checked before the work starts, and written whole or not at all."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from pcloud import plot as pictures
from pcloud.base.errors import ArgumentError
from pcloud.cli.console import listing, show_result
from pcloud.cli.pictures import Scene, check_picture, render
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
        self,
        file: Path | None,
        picture: Path | None = None,
        camera: str | None = None,
        *,
        source: Path | None = None,
        spared: Sequence[Path] = (),
    ) -> None:
        self._file, self._picture, self._camera = file, picture, camera
        inputs = [*([] if source is None else [source]), *spared]
        self.title = inputs[0].name if inputs else ""
        self.scalar_fields: bool | None = None
        self._in_place = file is not None and source is not None and is_among(file, [source])
        if file is not None:
            find_format(file, None, writing=True)
            check_writable(file)
            check_spared(file, spared)
        check_picture(picture, camera)
        if picture is not None:
            check_writable(picture)
            check_spared(picture, inputs)

    def require_any(self) -> None:
        if self._file is None and self._picture is None:
            raise ArgumentError("say where the result goes, with -o OUT or --plot FILE")

    def save(self, cloud: PointCloud, scene: Scene | None = None) -> str:
        """Unless given, the scene is the cloud as ``pcloud view`` shows it. Returns the end of the summary line."""
        if self._picture is not None:
            image = render(scene or Scene(cloud), self._picture.suffix, self._camera, self.title)
        if self._file is not None:
            self._write(self._file, cloud)
        if self._picture is not None:
            with replacing(self._picture) as stream:
                stream.write(image)
        written = [str(path) for path in (self._file, self._picture) if path is not None]
        return f"; wrote {' and '.join(written)}" if written else ""

    def _write(self, path: Path, cloud: PointCloud) -> None:
        write_cloud(path, cloud, None, Losses(in_place=self._in_place), self.scalar_fields)


class GraphOutputs(Outputs):
    """A file of edges and a picture of them."""

    def __init__(self, file: Path | None, picture: Path | None, camera: str | None, source: Path) -> None:
        super().__init__(file, picture, camera, spared=[source])
        if file is not None:
            check_holds_edges(file)

    def report(self, cloud: PointCloud, graph: Graph, as_json: bool, **more: float) -> None:
        self._graph = graph
        written = self.save(cloud, None if self._picture is None else _graph_scene(cloud, graph))
        facts = {"total_length": graph.total_length, "longest_edge": graph.lengths.max(initial=0), **more}
        summary = f"{len(cloud):,} points: {len(graph.edges):,} edges, {listing(facts)}{written}"
        show_result(summary, {"points": len(cloud), "edges": len(graph.edges), **facts}, as_json)

    def _write(self, path: Path, cloud: PointCloud) -> None:
        write_graph(path, cloud, self._graph)


def _graph_scene(cloud: PointCloud, graph: Graph) -> Scene:
    longest = np.zeros(len(cloud))
    np.maximum.at(longest, graph.edges, graph.lengths[:, None])
    shown = cloud.replace(faces=None, attributes=cloud.attributes | {"longest edge": longest})
    panels = (lambda ax, camera: pictures.graph(cloud, graph, ax=ax, camera=camera),)
    return Scene(shown, "longest edge", panels, cloud, graph)
