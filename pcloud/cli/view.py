"""``pcloud view``."""

import os
import sys

import numpy as np

from pcloud.base.errors import ArgumentError, PcloudError, import_extra
from pcloud.cli import options
from pcloud.core.cloud import PointCloud
from pcloud.io.files import read


def view(source: options.Source, format: options.Format = None, columns: options.Columns = None) -> None:
    """Open a file in Open3D's viewer. Press N there to see the normals."""
    geometry = _for_display(read(source, format=format, columns=columns))
    open3d = import_extra("open3d", "open3d", "pcloud view")
    no_screen = "cannot open a window, as there is no display with OpenGL; pcloud normals --plot draws a picture"
    if sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        raise PcloudError(no_screen)
    viewer = open3d.visualization.Visualizer()
    if not viewer.create_window(source.name, 1280, 900):
        raise PcloudError(no_screen)
    shown = geometry.to_open3d()
    if geometry.faces is not None and geometry.normals is None:
        shown.compute_vertex_normals()
    viewer.add_geometry(shown)
    viewer.run()
    viewer.destroy_window()


def _for_display(cloud: PointCloud) -> PointCloud:
    """Finite, three-dimensional, and near the origin, since the viewer works in 32 bits."""
    finite = np.isfinite(cloud.points).all(axis=1)
    if not finite.any() or cloud.points.shape[1] > 3:
        raise ArgumentError("the viewer needs some finite points in at most 3 dimensions")
    cloud = cloud if finite.all() else cloud[finite]
    points = np.pad(cloud.points - cloud.points.mean(axis=0), ((0, 0), (0, 3 - cloud.points.shape[1])))
    normals = None if cloud.normals is None else np.nan_to_num(cloud.normals)
    return PointCloud(points, normals, None if cloud.colors is None else cloud.colors[:, :3], cloud.faces)
