"""The width of a cloud: the gap between the closest two parallel planes that hold it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import CloudLike, Floats
from pcloud.base.checks import finite_points, real_number
from pcloud.base.errors import LimitError
from pcloud.core.cloud import points_of
from pcloud.extent.frame import Frame, fit_frame
from pcloud.extent.kernels import epsilon_kernel

_MOST_FACETS = 500_000


class Width(NamedTuple):
    """The cloud's extent along a unit vector."""

    value: float
    direction: Floats


def width(cloud: CloudLike, *, eps: float = 0.01, workers: int = -1) -> Width:
    """Find a direction in which the finite points extend at most 1+eps times their least.

    Examples:
        >>> round(width([[0, 0], [4, 0], [2, 1]]).value, 6)
        1.0
    """
    points = finite_points(points_of(cloud))
    half = math.sqrt(1 + real_number("eps", eps, positive=True)) - 1
    if not len(points):
        return Width(0.0, np.eye(points.shape[1])[-1])
    kernel = points[epsilon_kernel(points, half, workers=workers)]
    frame = fit_frame(kernel)
    if frame.rank < points.shape[1]:
        return Width(0.0, frame.axes[-1])
    direction = _narrowest_direction(kernel, frame, half) if frame.rank > 1 else np.ones(1)
    direction = direction * np.sign(direction[np.abs(direction).argmax()]) + 0.0
    return Width(float(np.ptp((points - frame.origin) @ direction)), direction)


def _narrowest_direction(points: Floats, frame: Frame, eps: float) -> Floats:
    """The width is the distance from 0 to the boundary of all differences of points.

    A polytope of some differences gives a lower bound, and grows where its facets come too near.
    """
    from scipy.spatial import ConvexHull

    local, count = frame.localize(points).T, frame.rank + 1
    differences = (local[frame.corners, None] - local[frame.corners])[~np.eye(count, dtype=bool)]
    best, direction = math.inf, frame.axes[-1]
    while True:
        hull = ConvexHull(differences, qhull_options="QJ")
        if len(hull.equations) > _MOST_FACETS:
            raise LimitError(f"the width would take over {_MOST_FACETS:,} facets at this eps; allow a larger one")
        normals, offsets = hull.equations[:, :-1], -hull.equations[:, -1]
        stretches = np.linalg.norm(normals @ frame.matrix, axis=1)
        near = np.argsort(offsets / stretches)[: 8 + min(len(differences), 2**23 // len(points))]
        heights = normals[near] @ local.T
        widths = np.ptp(heights, axis=1) / stretches[near]
        if widths.min() < best:
            best, direction = widths.min(), normals[near[widths.argmin()]] @ frame.matrix
        short = offsets[near] / stretches[near] * (1 + eps + 1e-7) < best
        if not short.any():
            return direction / np.linalg.norm(direction)
        ends = np.unique(np.column_stack([heights.argmax(axis=1), heights.argmin(axis=1)])[short], axis=0)
        differences = np.vstack(
            [differences, local[ends[:, 0]] - local[ends[:, 1]], local[ends[:, 1]] - local[ends[:, 0]]]
        )
