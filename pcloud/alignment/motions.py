"""Small motions: three turns about the origin, three shifts, and a growth. Gauss-Newton steps are made of them."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from pcloud.base.arrays import Floats
from pcloud.core.transforms import similarity

MOTIONS = 7
#: A held pose does not move where less than this share of a motion's square is along the normals.
_HELD = 0.012
#: For each, the (3, 4) matrix that gives a point's velocity from (x, y, z, 1).
_VELOCITIES = np.zeros((MOTIONS, 3, 4))
_VELOCITIES[:3, :, :3] = np.cross(np.eye(3)[:, None], np.eye(3)).mT
_VELOCITIES[3:6, :, 3], _VELOCITIES[6, :, :3] = np.eye(3), np.eye(3)


def jacobians(points: Floats, normals: Floats) -> Floats:
    """(n, 7) how fast each motion lifts each point along its normal."""
    (x, y, z), (a, b, c) = points.T, normals.T
    return np.array([y * c - z * b, z * a - x * c, x * b - y * a, a, b, c, x * a + y * b + z * c]).T


def moments_of(points: Floats, weights: Floats) -> Floats:
    """(4, 4) of (x, y, z, 1)."""
    extended = np.column_stack([points, np.ones(len(points))])
    return extended.T @ (extended * weights[:, None])


def metric_of(moments: Floats) -> Floats:
    """(..., 7, 7) the squared distance that a motion carries points with these moments."""
    return np.einsum("aik,bil,...kl->...ab", _VELOCITIES, _VELOCITIES, moments, optimize=False)


def as_matrix(motion: Floats, pivot: Floats) -> Floats:
    """The similarity that moves the pivot as the small motion does. It takes stacks, of six numbers or seven."""
    turn, growth = motion[..., :3], motion[..., 6:].sum(axis=-1, keepdims=True)
    linear = Rotation.from_rotvec(turn).as_matrix() * np.exp(growth)[..., None]
    goal = pivot + np.cross(turn, pivot) + motion[..., 3:6] + growth * pivot
    return similarity(linear, goal - (linear @ pivot[..., None])[..., 0])


class Freedom(NamedTuple):
    """How a pose may change."""

    motions: int  # how many of the small ones
    is_held: bool = False  # whether it stays put in the directions in which it could slide


RIGID, WITH_SCALE = Freedom(6), Freedom(MOTIONS)


def gauss_newton_step(hessian: Floats, gradient: Floats, moments: Floats, freedom: Freedom, damping: float) -> Floats:
    """The matrix of one step. Motions are measured by how far they carry the points, so no unit or origin matters."""
    count, metric = freedom.motions, metric_of(moments)[..., : freedom.motions, : freedom.motions]
    sizes = np.sqrt(np.diagonal(metric, axis1=-2, axis2=-1))[..., None] + 1e-150
    whitening = np.linalg.inv(np.linalg.cholesky(metric / sizes / sizes.mT + 1e-9 * np.eye(count))) / sizes.mT
    grips, modes = np.linalg.eigh(whitening @ hessian[..., :count, :count] @ whitening.mT)
    gains = grips**3 / (grips**4 + _HELD**4) if freedom.is_held else 1 / (np.abs(grips) + damping)
    modes = whitening.mT @ modes
    motion = -(modes @ (gains[..., None] * (modes.mT @ gradient[..., :count, None])))[..., 0]
    motion[..., 6:] = motion[..., 6:].clip(-0.2, 0.2)
    return as_matrix(motion, moments[..., :3, 3] / (moments[..., 3:, 3] + 1e-150))
