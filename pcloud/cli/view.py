"""``pcloud view``."""

import ctypes
import os
import sys
import tempfile
import time
import webbrowser
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from pcloud.base.arrays import Floats
from pcloud.base.errors import ArgumentError, MissingExtraError, import_extra
from pcloud.cli import options
from pcloud.cli.console import show_result
from pcloud.cli.facts import read_file
from pcloud.cli.outputs import Outputs
from pcloud.cli.pictures import Scene
from pcloud.core.cloud import PointCloud
from pcloud.core.meshes import has_faces
from pcloud.plot.camera import aim_camera
from pcloud.plot.colorings import choose_coloring, list_colorings

#: Open3D's lights would burn full colours out.
_UNDER_LIGHTS = 0.62
_OUTPUT_HELP = "Write a page (.html) or a picture (.png), and open nothing."
_MORE = typer.Argument(metavar="[IN]...", help="More files for the same view.", readable=False)
_COLOR_HELP = "An attribute, colors, normals, shading or height."


def view(
    source: options.Source,
    more: Annotated[list[Path] | None, _MORE] = None,
    format: options.Format = None,
    columns: options.Columns = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", "--plot", metavar="FILE", help=_OUTPUT_HELP)] = None,
    color: Annotated[str | None, typer.Option(metavar="NAME", help=_COLOR_HELP)] = None,
    range: Annotated[
        str | None, typer.Option("--range", metavar="LOW,HIGH", help="The ends of the colour scale.")
    ] = None,
    camera: options.Camera = None,
    orient: options.Orient = "auto",
    viewpoint: options.Viewpoint = None,
    direction: options.Direction = None,
    trajectory: options.Trajectory = None,
    up: options.Up = None,
    flip: options.Flip = False,
) -> None:
    """Look at files, and measure in them.

    One file opens in Open3D's window if that is installed. Else it is a page in the browser, as -o FILE.html writes.
    """
    paths, limits = list(dict.fromkeys([source, *(more or [])])), _parse_range(range)
    outputs = None if output is None else Outputs(None, output, camera, spared=paths)
    are_distinct = len({path.name for path in paths}) == len(paths)
    others = {path.name if are_distinct else str(path): read_file(path, format, columns) for path in paths}
    cloud = others.pop(title := next(iter(others)))
    if not any(np.isfinite(one.points).all(axis=1).any() for one in (cloud, *others.values())):
        raise ArgumentError(f"{source}: there are no finite points to show")
    bare = [
        one for one in (cloud, *others.values()) if color in ("normals", "shading") and color not in list_colorings(one)
    ]
    if bare:
        from pcloud.cli.sides import SideOptions, tell_of_guess
        from pcloud.normals.fits import check_settings
        from pcloud.surface import fit_cloud

        request = SideOptions(orient, viewpoint, direction, trajectory, up, flip).request(source, format, columns)
        for one in bare:
            found = fit_cloud(one, None, request, check_settings("cone", "standard", None, None, -1), details=False)
            one.normals = found.fits.normals
            tell_of_guess(found.evidence)
    elif (orient, viewpoint, direction, trajectory, up, flip) != ("auto", None, None, None, None, False):
        raise ArgumentError("the options for the side are for --color normals or shading, of a file without normals")
    scene = Scene(cloud, color, limits=limits, others=others)
    if outputs is not None:
        outputs.title = title
        show_result(
            f"{len(cloud) + sum(map(len, others.values())):,} points{outputs.save(cloud, scene)}", {}, as_json=False
        )
    elif others or limits or not _show_in_open3d(cloud, color, camera, source.name):
        _show_in_browser(scene, camera, source)


def _parse_range(text: str | None) -> tuple[float, float] | None:
    if text is None:
        return None
    try:
        low, high = map(float, text.replace(",", " ").split())
    except ValueError:
        raise ArgumentError(f"--range needs two numbers, such as 0,45, not {text!r}") from None
    return low, high


def _has_screen() -> bool:
    """A stale DISPLAY is common under ssh and tmux, and Open3D would then draw to nowhere for ever."""
    if sys.platform != "linux" or os.environ.get("WAYLAND_DISPLAY"):
        return True
    try:
        x11 = ctypes.CDLL("libX11.so.6")
    except OSError:
        return False
    x11.XOpenDisplay.restype = ctypes.c_void_p
    if display := x11.XOpenDisplay(None):
        x11.XCloseDisplay(ctypes.c_void_p(display))
    return bool(display)


def _show_in_browser(scene: Scene, camera: str | None, source: Path) -> None:
    """The page stays, since a browser may read it long after it was told to."""
    import_extra("k3d", "view", "Without Open3D and a screen, pcloud view")
    if not scene.others:
        choose_coloring(list_colorings(scene.cloud), scene.color)
    page = Path(tempfile.mkdtemp(prefix="pcloud-")) / f"{source.stem}.html"
    Outputs(None, page, camera, spared=[source]).save(scene.cloud, scene)
    # Without a screen, Python would start a text browser; but a remote editor names its own in BROWSER.
    is_open = (_has_screen() or "BROWSER" in os.environ) and webbrowser.open(page.as_uri())
    summary = f"opened {page}" if is_open else f"there is no browser to open here; the page is {page}"
    show_result(summary, {}, as_json=False)


def _show_in_open3d(cloud: PointCloud, color: str | None, view: str | None, title: str) -> bool:
    """Says whether it could."""
    if not _has_screen() or cloud.points.shape[1] > 3 or "edges" in cloud.metadata:
        return False
    try:
        open3d = import_extra("open3d", "open3d", "A window")
        shown, frame = _for_window(cloud, color, view)
    except MissingExtraError:
        return False
    viewer, geometry = open3d.visualization.Visualizer(), shown.to_open3d()
    if not viewer.create_window(title, 1280, 900):
        return False
    try:
        if shown.faces is not None and shown.normals is None:
            geometry.compute_vertex_normals()
        viewer.add_geometry(geometry)
        viewer.get_render_option().mesh_show_back_face = True
        viewer.get_view_control().set_front(frame[2])
        viewer.get_view_control().set_up(frame[1])
        while viewer.poll_events():  # Its own loop would not return to Python on Ctrl-C.
            time.sleep(0.01)
    finally:
        viewer.destroy_window()
    return True


def _for_window(cloud: PointCloud, color: str | None, view: str | None) -> tuple[PointCloud, Floats]:
    """Finite, three-dimensional, and near the origin, since the viewer works in 32 bits; and the camera's frame."""
    finite = np.isfinite(cloud.points).all(axis=1)
    camera, cloud = aim_camera(cloud, view), cloud if finite.all() else cloud[finite]
    found = list_colorings(cloud)
    coloring = found[choose_coloring(found, color)]
    if coloring.values is None:
        coloring = coloring._replace(values=np.asarray(cloud.to_open3d().compute_vertex_normals().vertex_normals))
    if coloring.kind in ("numbers", "labels"):
        import_extra("matplotlib", "plot", "A colour scale")
    normals = None if cloud.normals is None else np.nan_to_num(cloud.normals)
    colors = np.broadcast_to(coloring.colors(), (len(cloud), 3)) * (
        1 if normals is None and not has_faces(cloud) else _UNDER_LIGHTS
    )
    points = np.pad(cloud.points - cloud.points.mean(axis=0), ((0, 0), (0, 3 - cloud.points.shape[1])))
    return PointCloud(points, normals, colors, cloud.faces), camera.frame if cloud.points.shape[1] == 3 else np.eye(3)
