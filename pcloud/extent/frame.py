"""An affine frame in which a cloud is fat, however thin it is in space."""

from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Floats, Ints

_ROUNDING = 4 * np.finfo(np.float64).eps


class Frame(NamedTuple):
    """It maps a large simplex of the cloud's points to a regular one around the origin."""

    corners: Ints  # (rank + 1,) rows of the simplex
    origin: Floats  # its first corner
    axes: Floats  # (d, d) orthonormal rows: those that span the cloud, and then the rest
    matrix: Floats  # (rank, d)
    shift: Floats  # (rank,)
    tolerance: float  # a cloud that is thinner than this is flat but for rounding

    @property
    def rank(self) -> int:
        return len(self.matrix)

    def localize(self, points: Floats) -> Floats:
        """Give the (rank, n) coordinates."""
        return self.matrix @ (points - self.origin).T - self.shift[:, None]


def fit_frame(points: Floats) -> Frame:
    """Of at least one finite point. Each corner is the farthest point from the span of those before."""
    dim = points.shape[1]
    tolerance = float(_ROUNDING * np.sqrt(points.shape[1]) * np.abs(points).max())
    corners = [int(np.abs(points - points[0]).argmax()) // dim]
    axes = np.empty((0, dim))
    rest = (points - points[corners[0]]).T.copy()
    heights: list[float] = []
    while len(axes) < dim:
        size = np.abs(rest).max()
        far = int(np.sum((rest / (size or 1)) ** 2, axis=0).argmax())
        axis = (rest[:, far] - (axes @ rest[:, far]) @ axes) / (size or 1)
        if (height := size * np.linalg.norm(axis)) <= tolerance:
            break
        corners = [*corners, far]
        heights = [*heights, height]
        axes = np.vstack([axes, axis * (size / height)])
        rest -= np.outer(axes[-1], axes[-1] @ rest)
    scaled = axes / np.reshape(heights, (-1, 1))
    simplex = scaled @ (points[corners] - points[corners[0]]).T
    centred = simplex - simplex.mean(axis=1, keepdims=True)
    whiten = np.linalg.inv(np.linalg.cholesky(centred @ centred.T / len(corners)))
    others = np.linalg.qr(axes.T, mode="complete")[0].T[len(axes) :]
    shift = whiten @ simplex.mean(axis=1)
    return Frame(np.array(corners), points[corners[0]], np.vstack([axes, others]), whiten @ scaled, shift, tolerance)
