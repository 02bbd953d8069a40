"""Clouds and meshes coloured by their normals or by other values."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pcloud.base.arrays import Array, CloudLike, Floats, unit_rows
from pcloud.base.errors import ArgumentError
from pcloud.core.cloud import PointCloud, as_rows, image_shape, points_of
from pcloud.core.meshes import has_surface
from pcloud.plot.camera import Camera, View, aim_camera
from pcloud.plot.canvas import LIGHT, Pixels, draw_colored, draw_faces, draw_points, new_axes
from pcloud.plot.palettes import BEHIND, FRONT, LABEL_COLORS, label_colors, literal, plain_scale

#: If under this share of the points has a label, those are drawn over the rest.
_FEW = 0.1
#: Gives colours from normals, the same as the camera sees them, and how far the surface faces the eye.
_Paint = Callable[[Floats, Floats, Floats], Floats]


def _draw(given: CloudLike, normals: ArrayLike | None, camera: Camera, ax: Any, paint: _Paint) -> Any:
    """A mesh is drawn as faces, across which the normals blend."""
    cloud, points = PointCloud.of(given), points_of(given, dim=3)
    vectors = cloud.normals if normals is None else points_of(normals, "normals", 3)
    if vectors is not None and len(vectors) != len(points):
        raise ArgumentError(f"there are {len(vectors)} normals for {len(points)} points")

    def paint_faces(pixels: Pixels) -> Floats:
        blended = pixels.sides if vectors is None else unit_rows(pixels.blend(vectors))
        facing = np.sign(camera.facing(pixels.blend(points), pixels.sides) * np.sum(pixels.sides * blended, axis=1))
        return paint(blended, blended @ camera.frame.T, facing)

    if has_surface(cloud):
        draw_faces(ax := new_axes(ax), camera, cloud, paint_faces)
    elif vectors is None:
        raise ArgumentError("the cloud has no normals of its own; pass those of estimate_normals")
    else:
        facing = camera.facing(points, vectors)
        colors = paint(vectors, vectors @ camera.frame.T, facing)
        draw_points(ax := new_axes(ax), camera, points, colors.__getitem__, facing < 0)
    return ax


def normals(
    cloud: CloudLike,
    normals: ArrayLike | None = None,
    *,
    viewpoint: ArrayLike | None = None,
    ax: Any = None,
    camera: View = None,
) -> Any:
    """Colour each point by its normal: x is red, y green and z blue. A point without one is black.

    Unless given, the normals are the cloud's own, or those of a mesh's faces.
    """
    aimed = aim_camera(cloud, camera, viewpoint)
    ax = _draw(cloud, normals, aimed, ax, lambda vectors, _seen, _facing: 0.5 + 0.5 * vectors)
    ax.set_title("Normals as colour (black: none)")
    return ax


def shaded(
    cloud: CloudLike,
    normals: ArrayLike | None = None,
    *,
    viewpoint: ArrayLike | None = None,
    ax: Any = None,
    camera: View = None,
) -> Any:
    """Light the cloud by its normals, in orange where they face away from the eye. They are as for ``normals``."""

    def paint(_vectors: Floats, seen: Floats, facing: Floats) -> Floats:
        return np.where(facing[:, None] < -0.1, BEHIND, FRONT) * (0.2 + 0.8 * np.abs(seen @ LIGHT))[:, None]

    ax = _draw(cloud, normals, aim_camera(cloud, camera, viewpoint), ax, paint)
    ax.set_title("Lit by the normals (orange: seen from behind)")
    return ax


def values(
    cloud: CloudLike,
    values: ArrayLike,
    *,
    label: str = "",
    ax: Any = None,
    names: Sequence[str] | None = None,
    camera: View = None,
) -> Any:
    """Colour each point by a number, or by a label if they are whole numbers. NaN and -1 are grey.

    ``names`` gives the words that the legend shows for the labels 0, 1 and so on. A colour bar has a pointed end
    where values lie beyond it.
    """
    numbers, aimed, ax = one_for_each(cloud, values), aim_camera(cloud, camera), new_axes(ax)
    if numbers.dtype.kind == "f":
        scale = plain_scale(numbers)
        draw_colored(ax, aimed, PointCloud.of(cloud), numbers, scale.colors)
        scale.add_bar(ax, label)
        return ax
    is_named = (numbers >= 0) & np.isfinite(points_of(cloud)).all(axis=1)
    marked = is_named if is_named.sum() < _FEW * len(numbers) else None
    draw_colored(ax, aimed, PointCloud.of(cloud), numbers.astype(np.int64), label_colors, blend=False, marked=marked)
    kinds = np.unique(numbers[is_named]).astype(np.int64)
    if len(kinds) > LABEL_COLORS:
        ax.legend(
            [], [], title=literal(f"{label}: {len(kinds):,} labels; colours repeat".lstrip(": ")), loc="upper right"
        )
    elif len(kinds):
        marks = [ax.scatter([], [], color=color) for color in label_colors(kinds)]
        words = [literal(names[kind]) if names else str(kind) for kind in kinds]
        ax.legend(marks, words, title=literal(label), loc="upper right")
    return ax


def one_for_each(cloud: CloudLike, values: ArrayLike) -> Array:
    numbers, count = np.asarray(as_rows(values, image_shape(cloud))), len(points_of(cloud))
    if numbers.shape != (count,):
        raise ArgumentError(f"values must have shape ({count},), not {numbers.shape}")
    return numbers
