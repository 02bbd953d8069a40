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
    flat: Floats  # (d - rank, d) heights along these are at most 1 where the cloud is flat but for rounding

    @property
    def rank(self) -> int:
        return len(self.matrix)

    def localize(self, points: Floats) -> Floats:
        """Give the (rank, n) coordinates."""
        return self.matrix @ (points - self.origin).T - self.shift[:, None]


def fit_frame(points: Floats) -> Frame:
    """Of at least one finite point. Each corner is the farthest point from the span of those before.

    Each coordinate is measured against its own size, as its rounding is, so a large one cannot hide a small one.
    """
    dim = points.shape[1]
    units = np.ldexp(1.0, np.frexp(np.abs(points).max(axis=0))[1].clip(-900))
    tolerance, scaled = _ROUNDING * np.sqrt(dim), points / units
    corners = [int(np.abs(scaled - scaled[0]).argmax()) // dim]
    axes = np.empty((0, dim))
    rest = (scaled - scaled[corners[0]]).T.copy()
    heights: list[float] = []
    while len(axes) < dim:
        far = int(np.sum(rest**2, axis=0).argmax())
        axis = rest[:, far] - (axes @ rest[:, far]) @ axes
        if (height := float(np.linalg.norm(axis))) <= tolerance:
            break
        corners, heights, axes = [*corners, far], [*heights, height], np.vstack([axes, axis / height])
        rest -= np.outer(axes[-1], axes[-1] @ rest)
    matrix = axes / np.reshape(heights, (-1, 1)) / units
    sides = points[corners] - points[corners[0]]
    simplex = matrix @ sides.T
    centred = simplex - simplex.mean(axis=1, keepdims=True)
    whiten = np.linalg.inv(np.linalg.cholesky(centred @ centred.T / len(corners)))
    flat = np.linalg.qr(axes.T, mode="complete")[0].T[len(axes) :] / (tolerance * units)
    normals = orthonormal(flat)
    basis = np.vstack([orthonormal(sides[1:], normals), normals])
    return Frame(np.array(corners), points[corners[0]], basis, whiten @ matrix, whiten @ simplex.mean(axis=1), flat)


def orthonormal(vectors: Floats, known: Floats | None = None, *, longest_first: bool = True) -> Floats:
    """By Gram and Schmidt, which unlike reflections keeps tiny components; also at right angles to the ``known``."""
    basis, rest = np.empty((0, vectors.shape[1])) if known is None else known, vectors
    for _ in vectors:
        rest = rest - (rest @ basis.T) @ basis
        rest = rest - (rest @ basis.T) @ basis
        sizes = np.abs(rest).max(axis=1)
        chosen = int(sizes.argmax()) if longest_first else 0
        axis = rest[chosen] / sizes[chosen] if sizes[chosen] else np.linalg.svd(basis)[2][-1]
        axis = axis - (basis @ axis) @ basis
        basis, rest = np.vstack([basis, axis / np.linalg.norm(axis)]), np.delete(rest, chosen, axis=0)
    return basis[len(basis) - len(vectors) :]
