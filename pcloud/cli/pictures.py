"""The picture or the page that a command draws."""

import io
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pcloud.base.arrays import Floats
from pcloud.base.checks import one_of
from pcloud.base.errors import ArgumentError, import_extra
from pcloud.core.cloud import PointCloud
from pcloud.core.graph import Graph
from pcloud.core.meshes import has_surface
from pcloud.plot.camera import Camera, aim_camera, check_view
from pcloud.plot.joining import FILE, joined

_PAGES = (".html", ".htm")
_STILLS = (".png", ".jpg", ".jpeg", ".svg", ".pdf")
_SHOWN = 200_000
#: Orange for a scan, and blue for what it is laid on.
_TWO_COLORS = np.array([[240, 140, 30], [40, 110, 200]], np.uint8)


class Scene(NamedTuple):
    cloud: PointCloud
    color: str | None = None
    panels: tuple[Callable[[Any, Camera], object], ...] = ()  # of a still picture, each given its axes
    original: PointCloud | None = None  # the input, if the cloud is not: all commands show a file from one side
    graph: Graph | None = None
    tolerance: float | None = None
    limits: tuple[float, float] | None = None  # of the colour scale
    others: Mapping[str, PointCloud] | None = None  # to be shown beside the cloud
    hidden: Mapping[str, PointCloud] | None = None  # the same in a page, but switched off at first


def shown_points(cloud: PointCloud) -> Floats:
    return (cloud.sample(_SHOWN) if has_surface(cloud) or len(cloud) > _SHOWN else cloud).points


def _as_points(cloud: PointCloud) -> PointCloud:
    return cloud.sample(_SHOWN) if has_surface(cloud) else cloud


def in_two_colors(points: Floats, other: PointCloud) -> PointCloud:
    parts = [points, shown_points(other)]
    return PointCloud(np.vstack(parts), colors=_TWO_COLORS.repeat([len(part) for part in parts], axis=0))


def check_picture(path: Path | None, camera: str | None) -> None:
    if camera is not None:
        check_view(camera)
    if path is None:
        if camera is not None:
            raise ArgumentError("--camera needs a picture to draw: --plot FILE")
        return
    if one_of("the extension of a picture", path.suffix.lower(), (*_STILLS, *_PAGES)) in _PAGES:
        import_extra("k3d", "view", "A page")
    import_extra("matplotlib.figure", "plot", "A picture")


def render(scene: Scene, suffix: str, view: str | None, title: str) -> bytes:
    from pcloud.plot.colorings import draw_coloring
    from pcloud.plot.page import interactive

    whole = scene.cloud
    if scene.others:
        whole = joined({name: _as_points(one) for name, one in {title: scene.cloud, **scene.others}.items()})
    camera = aim_camera(whole if scene.original is None else scene.original, view)
    if suffix.lower() in _PAGES:
        options: dict[str, Any] = {name: getattr(scene, name) for name in ("graph", "tolerance", "limits", "others")}
        if scene.hidden:
            options |= {"others": scene.hidden, "hide_others": True}
        return interactive(scene.cloud, scene.color, camera=camera, title=title, **options).html.encode()
    from matplotlib.figure import Figure

    color = FILE if scene.others and scene.color is None else scene.color
    panels = scene.panels or (lambda ax, camera: draw_coloring(whole, color, camera, ax, scene.limits),)
    figure, image = Figure(figsize=(7 * len(panels), 7), dpi=110, layout="constrained"), io.BytesIO()
    for draw, ax in zip(panels, figure.subplots(1, len(panels), squeeze=False)[0], strict=True):
        draw(ax, camera)
    figure.savefig(image, format=suffix.lower()[1:])
    return image.getvalue()
