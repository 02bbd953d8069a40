"""Clouds coloured by their normals or by other values."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pcloud.base.arrays import CloudLike, Floats
from pcloud.base.checks import point_array
from pcloud.base.errors import ArgumentError
from pcloud.core.cloud import PointCloud, points_of
from pcloud.plot.camera import aim_camera, new_axes, scatter

_LIGHT = np.array([-0.35, 0.45, 0.82])


def _with_normals(cloud: CloudLike, normals: ArrayLike) -> tuple[Floats, Floats]:
    points, vectors = points_of(cloud, dim=3), point_array("normals", normals, 3)
    if len(vectors) != len(points):
        raise ArgumentError(f"there are {len(vectors)} normals for {len(points)} points")
    if (faces := PointCloud.of(cloud).faces) is not None and len(faces) and points[faces].std(axis=1).any():
        surface = PointCloud(points, faces=faces, attributes={"normal": vectors}).sample(250_000)
        return surface.points, surface.attributes["normal"]
    return points, vectors


def normals(cloud: CloudLike, normals: ArrayLike, *, viewpoint: ArrayLike | None = None, ax: Any = None) -> Any:
    """Colour each point by its normal: x is red, y green and z blue. A point without one is black."""
    (points, vectors), ax = _with_normals(cloud, normals), new_axes(ax)
    camera = aim_camera(points, viewpoint)
    scatter(ax, camera, points, np.nan_to_num(0.5 + 0.5 * vectors).clip(0, 1), backs=vectors @ camera.frame[2] < 0)
    ax.set_title("Normals as colour (black: none)")
    return ax


def shaded(cloud: CloudLike, normals: ArrayLike, *, viewpoint: ArrayLike | None = None, ax: Any = None) -> Any:
    """Light the cloud by its normals, in orange where they face away from the eye."""
    (points, vectors), ax = _with_normals(cloud, normals), new_axes(ax)
    camera = aim_camera(points, viewpoint)
    seen = vectors @ camera.frame.T
    tint = np.where(seen[:, 2:] < -0.1, [1.0, 0.6, 0.25], [0.8, 0.86, 0.95])
    scatter(
        ax,
        camera,
        points,
        np.nan_to_num(tint * (0.2 + 0.8 * np.abs(seen @ _LIGHT))[:, None]).clip(0, 1),
        backs=seen[:, 2] < 0,
    )
    ax.set_title("Lit by the normals (orange: seen from behind)")
    return ax


def values(cloud: CloudLike, values: ArrayLike, *, label: str = "", ax: Any = None) -> Any:
    """Colour each point by a number, or by a label if they are whole numbers. NaN and -1 are grey."""
    points, numbers, ax = points_of(cloud), np.asarray(values), new_axes(ax)
    if numbers.shape != (len(points),):
        raise ArgumentError(f"values must have shape ({len(points)},), not {numbers.shape}")
    from matplotlib import colormaps

    if numbers.dtype.kind == "f":
        finite = numbers[np.isfinite(numbers)]
        low, high = np.quantile(finite, [0, 0.995]) if len(finite) else (0, 1)
        scale = colormaps["viridis"].with_extremes(bad="lightgrey")
        dots = scatter(ax, aim_camera(points), points, numbers, cmap=scale, vmin=low, vmax=high, plotnonfinite=True)
        ax.figure.colorbar(dots, ax=ax, label=label, shrink=0.6)
        return ax
    palette = np.array([*map(colormaps["tab10"], (4, 3, 0, 2, 1, 5, 6, 8, 9)), (0.8, 0.8, 0.8, 1)])
    shades = np.where(numbers < 0, -1, numbers.astype(np.int64) % (len(palette) - 1))
    scatter(ax, aim_camera(points), points, palette[shades])
    if 0 < len(kinds := np.unique(numbers[numbers >= 0])) < len(palette):
        for kind in kinds:
            ax.scatter([], [], color=palette[int(kind) % (len(palette) - 1)], label=str(kind))
        ax.legend(title=label, loc="upper right")
    return ax
