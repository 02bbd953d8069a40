"""Clouds coloured by their normals or by other values."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pcloud.base.arrays import Array, CloudLike, Floats
from pcloud.base.errors import ArgumentError
from pcloud.core.cloud import PointCloud, area_vectors, as_rows, image_shape, points_of
from pcloud.plot.camera import aim_camera, new_axes, scatter
from pcloud.plot.faces import rasterise

_LIGHT = np.array([-0.35, 0.45, 0.82])


#: Gives colours from normals, the same as the camera sees them, and how far the surface faces the eye.
_Paint = Callable[[Floats, Floats, Floats], Floats]


def _draw(cloud: CloudLike, normals: ArrayLike, viewpoint: ArrayLike | None, ax: Any, paint: _Paint) -> Any:
    """A mesh is drawn as faces, across which the normals blend."""
    points, vectors = points_of(cloud, dim=3), points_of(normals, "normals", 3)
    if len(vectors) != len(points):
        raise ArgumentError(f"there are {len(vectors)} normals for {len(points)} points")
    ax, faces = new_axes(ax), PointCloud.of(cloud).faces
    if faces is None or not (sides := area_vectors(points[faces])).any():
        camera = aim_camera(points, viewpoint)
        seen = vectors @ camera.frame.T
        scatter(ax, camera, points, np.nan_to_num(paint(vectors, seen, seen[:, 2])).clip(0, 1), backs=seen[:, 2] < 0)
        return ax
    camera = aim_camera(PointCloud(points, faces=faces).sample(20_000).points, viewpoint)
    raster = rasterise(camera.project(points), faces)
    is_shown, image = raster.faces >= 0, np.zeros((*raster.faces.shape, 4))
    shown = raster.faces[is_shown]
    blended = np.einsum("nc,ncd->nd", raster.shares[is_shown], vectors[faces[shown]])
    blended /= np.maximum(np.linalg.norm(blended, axis=1, keepdims=True), 1e-300)
    facing = np.sign(sides[shown] @ camera.frame[2]) * np.sign(np.sum(sides[shown] * blended, axis=1))
    image[is_shown, :3], image[..., 3] = (
        np.nan_to_num(paint(blended, blended @ camera.frame.T, facing)).clip(0, 1),
        is_shown,
    )
    ax.imshow(image, origin="lower", extent=raster.extent)
    ax.set_axis_off()
    return ax


def normals(cloud: CloudLike, normals: ArrayLike, *, viewpoint: ArrayLike | None = None, ax: Any = None) -> Any:
    """Colour each point by its normal: x is red, y green and z blue. A point without one is black."""
    ax = _draw(cloud, normals, viewpoint, ax, lambda vectors, _seen, _facing: 0.5 + 0.5 * vectors)
    ax.set_title("Normals as colour (black: none)")
    return ax


def shaded(cloud: CloudLike, normals: ArrayLike, *, viewpoint: ArrayLike | None = None, ax: Any = None) -> Any:
    """Light the cloud by its normals, in orange where they face away from the eye."""

    def paint(_vectors: Floats, seen: Floats, facing: Floats) -> Floats:
        tint = np.where(facing[:, None] < -0.1, [1.0, 0.6, 0.25], [0.8, 0.86, 0.95])
        return tint * (0.2 + 0.8 * np.abs(seen @ _LIGHT))[:, None]

    ax = _draw(cloud, normals, viewpoint, ax, paint)
    ax.set_title("Lit by the normals (orange: seen from behind)")
    return ax


def values(
    cloud: CloudLike, values: ArrayLike, *, label: str = "", ax: Any = None, names: Sequence[str] | None = None
) -> Any:
    """Colour each point by a number, or by a label if they are whole numbers. NaN and -1 are grey.

    ``names`` gives the words that the legend shows for the labels 0, 1 and so on.
    """
    points, numbers, ax = points_of(cloud), _one_for_each(cloud, values), new_axes(ax)
    from matplotlib import colormaps

    if numbers.dtype.kind == "f":
        finite = numbers[np.isfinite(numbers)]
        draw_numbers(ax, cloud, numbers, label, "viridis", np.quantile(finite, [0, 0.995]) if len(finite) else (0, 1))
        return ax
    palette = np.array([*map(colormaps["tab10"], (4, 3, 0, 2, 1, 5, 6, 8, 9)), (0.8, 0.8, 0.8, 1)])
    shades = np.where(numbers < 0, -1, numbers.astype(np.int64) % (len(palette) - 1))
    scatter(ax, aim_camera(points), points, palette[shades])
    if 0 < len(kinds := np.unique(numbers[numbers >= 0]).astype(np.int64)) < len(palette):
        for kind in kinds:
            ax.scatter([], [], color=palette[kind % (len(palette) - 1)], label=names[kind] if names else str(kind))
        ax.legend(title=label, loc="upper right")
    return ax


def draw_numbers(ax: Any, cloud: CloudLike, values: ArrayLike, label: str, scale: str, limits: Any) -> Any:
    """Gives the colour bar."""
    from matplotlib import colormaps

    points, colors = points_of(cloud), colormaps[scale].with_extremes(bad="lightgrey")
    style = {"cmap": colors, "vmin": limits[0], "vmax": limits[1], "plotnonfinite": True}
    dots = scatter(ax, aim_camera(points), points, _one_for_each(cloud, values), **style)
    return ax.figure.colorbar(dots, ax=ax, label=label, shrink=0.6)


def _one_for_each(cloud: CloudLike, values: ArrayLike) -> Array:
    numbers, count = np.asarray(as_rows(values, image_shape(cloud))), len(points_of(cloud))
    if numbers.shape != (count,):
        raise ArgumentError(f"values must have shape ({count},), not {numbers.shape}")
    return numbers
