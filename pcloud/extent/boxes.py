"""Oriented bounding boxes of little volume.

As in Barequet and Har-Peled (2001), the search runs on a few extreme points, over directions for one axis.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pcloud.base.arrays import CloudLike, Floats
from pcloud.base.checks import finite_points, real_number
from pcloud.base.errors import ArgumentError
from pcloud.core.cloud import points_of
from pcloud.core.fan import ConeFan
from pcloud.extent.frame import Frame, fit_frame, orthonormal
from pcloud.extent.kernels import epsilon_kernel
from pcloud.extent.rectangles import boxes_along
from pcloud.signs.orientation import check_up
from pcloud.signs.up import upright_frame

_MOST_FACETS, _MOST_EDGES, _STARTS, _ROUNDS = 400, 40, 6, 14
_SLENDEREST = 1e4
#: An axis takes the sign that points this way. Any rule flips somewhere; this one at no usual angle.
_POSITIVE = np.array([0.8414, 0.3361, 0.1445])


class Box(NamedTuple):
    """A box that holds the finite points. Without any, the centre is NaN.

    Attributes:
        center: (d,).
        axes: (d, d) orthonormal rows, right-handed, in the order of the extents. Their signs depend only on
            their directions, so they stay from one frame of a video to the next.
        extents: (d,) the full lengths of the sides, longest first; but an upright box has its height last.
        volume: The product of the extents.
    """

    center: Floats
    axes: Floats
    extents: Floats
    volume: float


def oriented_box(cloud: CloudLike, *, eps: float = 0.01, workers: int = -1, up: ArrayLike | None = None) -> Box:
    """Find a small box around a cloud in up to 3 dimensions.

    In the plane, and for a flat cloud, its area is at most 1+eps times the least. In space that is
    proven only against boxes that share the axis which a search finds: it tries the hull's faces,
    pairs of its edges and a fan of directions, and refines the best.

    With ``up``, a direction or an axis such as "z", the box stands upright: that is its last axis, and its last extent
    is the height.

    Examples:
        >>> round(oriented_box([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]).volume, 9)
        8.0
    """
    points = finite_points(points_of(cloud))
    eps = real_number("eps", eps, positive=True)
    if (dim := points.shape[1]) > 3:
        raise ArgumentError(f"a box needs points in at most 3 dimensions, not {dim}")
    sky = None if up is None else check_up(up)
    if sky is not None and dim != 3:
        raise ArgumentError(f"an upright box needs points in 3 dimensions, not {dim}")
    if not len(points):
        return Box(np.full(dim, np.nan), np.eye(dim), np.zeros(dim), 0.0)
    if sky is not None:
        return _upright_box(points, sky, eps, workers)
    kernel = points[epsilon_kernel(points, (1 + eps) ** (1 / dim) - 1, workers=workers)]
    frame = fit_frame(kernel)
    axes, local = frame.axes.copy(), np.zeros((len(kernel), 3))
    local[:, :dim] = (kernel - frame.origin) @ axes.T
    if frame.rank > 1:
        squeeze = _squeeze(np.ptp(local[:, : frame.rank], axis=0))
        local[:, : frame.rank] *= squeeze
        found = _search(local, workers) if frame.rank == 3 else boxes_along(local, np.eye(3)[2:], workers)[1][0, :2, :2]
        thinnest_first = found[np.argsort(np.ptp(local[:, : frame.rank] @ found.T, axis=0))]
        axes[: frame.rank] = orthonormal(thinnest_first * squeeze, longest_first=False) @ axes[: frame.rank]
    heights = axes @ (points - frame.origin).T
    low, high = heights.min(axis=1), heights.max(axis=1)
    centre = frame.origin + (low + high) / 2 @ axes
    extents = np.where(np.arange(dim) < frame.rank, high - low, 0.0)
    order = np.argsort(-extents, kind="stable")
    axes = axes[order] * np.where(axes[order] @ _POSITIVE[:dim] < 0, -1, 1)[:, None] + 0.0
    axes[-1] *= np.sign(np.linalg.det(axes))
    return Box(centre, axes, extents[order], float(extents.prod()))


def _upright_box(points: Floats, sky: Floats, eps: float, workers: int) -> Box:
    axes = upright_frame(sky)
    local = (points - points[0]) @ axes.T
    plan, low, high = oriented_box(local[:, :2], eps=eps, workers=workers), local[:, 2].min(), local[:, 2].max()
    centre, extents = points[0] + np.append(plan.center, (low + high) / 2) @ axes, np.append(plan.extents, high - low)
    return Box(centre, np.vstack([plan.axes @ axes[:2], sky]), extents, float(extents.prod()))


def _squeeze(sizes: Floats) -> Floats:
    """Factors that shorten axes which are far longer than the next, so that turning does not swamp the short ones.

    The box of so slender a cloud is only sheared a little along them, and that survives the squeeze.
    """
    order, factors = np.argsort(sizes), np.ones(len(sizes))
    factors[order[1:]] = np.cumprod(np.minimum(_SLENDEREST * sizes[order[:-1]] / sizes[order[1:]], 1))
    return factors


def _unit(vectors: Floats) -> Floats:
    lengths = np.linalg.norm(vectors, axis=1)
    return vectors[lengths > 0] / lengths[lengths > 0, None]


def _first_guesses(points: Floats, frame: Frame) -> Floats:
    from scipy.spatial import ConvexHull

    corners = points[ConvexHull(frame.localize(points).T, qhull_options="QJ").simplices]
    sides = corners - np.roll(corners, 1, axis=1)
    faces, edges = np.cross(sides[:, 0], sides[:, 1]), sides.reshape(-1, 3)
    faces = faces[np.argsort(-np.linalg.norm(faces, axis=1))[:_MOST_FACETS]]
    edges = edges[np.argsort(-np.linalg.norm(edges, axis=1))[:_MOST_EDGES:2]]
    fan = ConeFan(3, 380).axes
    fan = fan[fan.sum(axis=1) >= 0]
    return _unit(
        np.vstack([faces, np.cross(edges[:, None], edges)[np.triu_indices(len(edges), 1)], fan, fan @ frame.matrix])
    )


def _search(points: Floats, workers: int) -> Floats:
    """Each round tilts each axis of the best boxes, by steps that suit their proportions."""
    extents, frames = boxes_along(points, _first_guesses(points, fit_frame(points)), workers)
    starts: list[int] = []
    for guess in np.argsort(extents.prod(axis=1)):
        if all(np.abs(frames[guess] @ frames[other].T).max(axis=1).min() < 0.99 for other in starts):
            starts.append(guess)
            if len(starts) == _STARTS:
                break
    extents, frames, steps = extents[starts], frames[starts], np.full(len(starts), 0.05)
    random, rows = np.random.default_rng(0), np.arange(len(starts))
    for _ in range(_ROUNDS):
        ratios = np.minimum(extents[:, :, None] / extents[:, None], 1)
        tilts = random.normal(size=(len(starts), 4, 3, 3)) * (steps[:, None, None] * ratios)[:, None]
        tilts[:, 0] = 0
        tried = boxes_along(points, _unit(((np.eye(3) + tilts) @ frames[:, None]).reshape(-1, 3)), workers)
        best = 12 * rows + tried[0].prod(axis=1).reshape(len(starts), 12).argmin(axis=1)
        steps *= np.where(tried[0][best].prod(axis=1) < extents.prod(axis=1) * (1 - 1e-4), 0.9, 0.55)
        extents, frames = tried[0][best], tried[1][best]
    return frames[extents.prod(axis=1).argmin()]
