"""Putting points or faces on Matplotlib's axes, near ones over far ones."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pcloud.base.arrays import Array, Bools, Floats, Ints, unit_rows
from pcloud.base.errors import import_extra
from pcloud.core.cloud import PointCloud, area_vectors
from pcloud.core.meshes import has_surface
from pcloud.plot.camera import Camera, shown_rows
from pcloud.plot.faces import rasterise

#: As the camera sees it: from the upper left.
LIGHT = np.array([-0.35, 0.45, 0.82])
_MOST_POINTS = 300_000


class Pixels(NamedTuple):
    """Those that show a face."""

    corners: Ints  # (m, 3) the face's vertices
    shares: Floats  # (m, 3)
    sides: Floats  # (m, 3) the face's unit normal

    def blend(self, values: Array) -> Floats:
        return np.einsum("nc,nc...->n...", self.shares, values[self.corners])

    def nearest(self, values: Array) -> Array:
        return values[self.corners[np.arange(len(self.corners)), self.shares.argmax(axis=1)]]


def new_axes(ax: Any) -> Any:
    if ax is None:
        ax = import_extra("matplotlib.pyplot", "plot", "Plotting").subplots(figsize=(7, 7), layout="constrained")[1]
    ax.set_aspect("equal", adjustable="datalim")
    return ax


def draw_faces(ax: Any, camera: Camera, mesh: PointCloud, paint: Callable[[Pixels], Floats]) -> None:
    """``paint`` gives (m, 3) colours."""
    assert mesh.faces is not None
    raster = rasterise(camera.project(mesh.points), mesh.faces)
    is_shown, image = raster.faces >= 0, np.zeros((*raster.faces.shape, 4))
    corners = mesh.faces[raster.faces[is_shown]]
    colors = paint(Pixels(corners, raster.shares[is_shown], unit_rows(area_vectors(mesh.points[corners]))))
    image[is_shown, :3], image[..., 3] = np.nan_to_num(colors).clip(0, 1), is_shown
    ax.imshow(image, origin="lower", extent=raster.extent)
    ax.set_axis_off()


def draw_colored(
    ax: Any,
    camera: Camera,
    cloud: PointCloud,
    values: Array,
    to_rgb: Callable[[Array], Floats],
    *,
    blend: bool = True,
    marked: Bools | None = None,
) -> None:
    """Faces are lit just enough to show their shape."""
    if not has_surface(cloud):
        draw_points(ax, camera, cloud.points, lambda rows: to_rgb(values[rows]), marked=marked)
        return

    def paint(pixels: Pixels) -> Floats:
        light = 0.65 + 0.35 * np.abs(pixels.sides @ (LIGHT @ camera.frame))
        return to_rgb(pixels.blend(values) if blend else pixels.nearest(values)) * light[:, None]

    draw_faces(ax, camera, cloud, paint)


def draw_points(
    ax: Any,
    camera: Camera,
    points: Floats,
    paint: Callable[[Ints], Floats],
    backs: Bools | None = None,
    marked: Bools | None = None,
) -> None:
    """Far points first, with dots about large enough to close a surface. ``paint`` gives the colours of some rows.

    The ``backs`` face away, and are left out where others cover them. The ``marked`` are never covered.
    """
    marked = np.zeros(len(points), dtype=bool) if marked is None else marked
    rows = np.union1d(shown_rows(points, _MOST_POINTS), np.flatnonzero(marked)[:_MOST_POINTS])
    seen, count = camera.project(points[rows]), len(rows)
    rows, seen = rows[np.isfinite(seen[:, 0])], seen[np.isfinite(seen[:, 0])]
    inches = min(ax.figure.get_size_inches() * ax.get_position().size)
    size = float(np.clip(11_000 * inches**2 / max(len(rows), 1), 3.0, 8 * inches))
    if len(rows) > 1000 and points.shape[1] > 2:
        inside, front = _in_front(seen, np.zeros(len(rows), dtype=bool) if backs is None else backs[rows])
        rows, seen = rows[inside & front], seen[inside & front]
        if beyond := 1 - inside.sum() / count:
            ax.text(0, 0, f"{100 * beyond:.2g}% of the points lie beyond the picture", transform=ax.transAxes, size=8)
    order = np.lexsort((seen[:, 2], marked[rows]))
    if points.shape[1] > 2:
        ax.set_axis_off()
    colors = np.nan_to_num(paint(rows[order])).clip(0, 1)
    ax.scatter(
        *seen[order, :2].T,
        c=colors,
        s=np.where(marked[rows[order]], max(size, 12), size) if marked.any() else size,
        linewidths=0,
        rasterized=True,
    )


def _in_front(seen: Floats, backs: Bools) -> tuple[Bools, Bools]:
    """The points in a frame that leaves out the few far ones, which would shrink the rest; and those not covered."""
    from scipy.ndimage import maximum_filter

    low, high = np.quantile(seen[:, :2], [0.02, 0.98], axis=0)
    side, cells = 1.5 * (high - low).max() or 1.0, min(int(np.sqrt(len(seen)) / 3), 90)
    across = np.floor((seen[:, :2] - (low + high) / 2) / side * cells + cells / 2)
    inside = ((across >= 0) & (across < cells)).all(axis=1)
    cell = np.where(inside, across @ [cells, 1], 0).astype(np.int64)
    nearest = np.full(cells**2, -np.inf)
    np.maximum.at(nearest, cell[inside], seen[inside, 2])
    nearest = maximum_filter(nearest.reshape(cells, cells), 3).ravel()  # Or backs would show through small gaps.
    return inside, ~backs | (seen[:, 2] > nearest[cell] - 4 * side / cells)
