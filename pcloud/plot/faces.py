"""Drawing a mesh's faces with a depth buffer, which Matplotlib lacks."""

import math
from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Floats, Ints
from pcloud.compiling.compile import kernel

_PIXELS = 800


class Raster(NamedTuple):
    """What each pixel shows, with the first row at the bottom."""

    faces: Ints  # (rows, columns) the nearest face, or -1
    shares: Floats  # (rows, columns, 3) of its corners
    extent: tuple[float, float, float, float]  # left, right, bottom and top


def rasterise(seen: Floats, faces: Ints) -> Raster:
    """``seen`` holds each vertex as a camera projects it: right, up, and toward the eye."""
    is_drawn = np.isfinite(seen[faces]).all(axis=(1, 2))
    corners = seen[faces[is_drawn]].reshape(-1, 3) if is_drawn.any() else np.zeros((1, 3))
    low, size = corners.min(axis=0), np.ptp(corners[:, :2], axis=0)
    pixel = size.max() / _PIXELS or 1.0
    columns, rows = (size / pixel).astype(int) + 1
    extent = low[0], low[0] + columns * pixel, low[1], low[1] + rows * pixel
    raster = Raster(np.full((rows, columns), -1), np.zeros((rows, columns, 3)), extent)
    _fill(
        (seen - low) / pixel,
        np.ascontiguousarray(faces),
        np.flatnonzero(is_drawn),
        np.full((rows, columns), -np.inf),
        raster,
    )
    return raster


@kernel
def _fill(seen: Floats, faces: Ints, drawn: Ints, depths: Floats, raster: Raster) -> None:
    for face in drawn:
        a, b, c = seen[faces[face, 0]], seen[faces[face, 1]], seen[faces[face, 2]]
        area = (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])
        for y in range(math.ceil(min(a[1], b[1], c[1])), int(max(a[1], b[1], c[1])) + 1):
            for x in range(math.ceil(min(a[0], b[0], c[0])), int(max(a[0], b[0], c[0])) + 1):
                of_a = ((b[0] - x) * (c[1] - y) - (b[1] - y) * (c[0] - x)) / area
                of_b = ((c[0] - x) * (a[1] - y) - (c[1] - y) * (a[0] - x)) / area
                of_c = 1 - of_a - of_b
                depth = of_a * a[2] + of_b * b[2] + of_c * c[2]
                if min(of_a, of_b, of_c) > -1e-9 and depth > depths[y, x]:
                    depths[y, x], raster.faces[y, x] = depth, face
                    raster.shares[y, x, 0], raster.shares[y, x, 1], raster.shares[y, x, 2] = of_a, of_b, of_c
