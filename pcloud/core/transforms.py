"""Similarities as 4x4 matrices: a turn, one factor for all axes, and a shift."""

import numpy as np
from numpy.typing import ArrayLike

from pcloud.base.arrays import Floats
from pcloud.base.checks import float_array
from pcloud.base.errors import ArgumentError

#: A matrix that was written with four decimals is this far from a similarity.
ROUNDING = 5e-4


def check_similarity(name: str, given: ArrayLike) -> Floats:
    matrix = float_array(name, given).copy()
    if matrix.shape != (4, 4):
        raise ArgumentError(f"{name} must have shape (4, 4), not {matrix.shape}")
    if not np.isfinite(matrix).all():
        raise ArgumentError(f"{name} holds NaN or inf")
    if np.abs(matrix[3] - [0, 0, 0, 1]).max() > 1e-9:
        hint = "; it seems to be transposed" if matrix[3, 3] == 1 and not matrix[:3, 3].any() else ""
        raise ArgumentError(f"the last row of {name} must be 0 0 0 1{hint}")
    most, _, least = np.linalg.svd(matrix[:3, :3], compute_uv=False)
    if not least > (1 - ROUNDING) * most:
        raise ArgumentError(f"{name} is no similarity: it stretches by {least:.4g} one way and by {most:.4g} another")
    if np.linalg.det(matrix[:3, :3] / most) < 0:
        raise ArgumentError(f"{name} mirrors; only a turn, a shift and one factor for all axes are possible")
    return matrix


def exact_similarity(matrix: Floats) -> Floats:
    """Without the rounding of a written matrix."""
    factor = factor_of(matrix)
    return similarity(rotation_of(matrix) * (1.0 if abs(factor - 1) < ROUNDING else factor), matrix[:3, 3])


def rotation_of(matrix: Floats) -> Floats:
    left, _, right = np.linalg.svd(matrix[:3, :3])
    return left @ right


def factor_of(matrix: Floats) -> float:
    return float(np.linalg.norm(matrix[:3, :3]) / np.sqrt(3))


def similarity(linear: Floats | None = None, shift: ArrayLike = 0.0) -> Floats:
    """For a stack of (3, 3) matrices, a stack."""
    linear = np.eye(3) if linear is None else linear
    matrix = np.zeros((*linear.shape[:-2], 4, 4))
    matrix[..., :3, :3], matrix[..., :3, 3], matrix[..., 3, 3] = linear, shift, 1
    return matrix


def inverse(matrix: Floats) -> Floats:
    linear = np.linalg.inv(matrix[..., :3, :3]).astype(np.float64)
    return similarity(linear, -(linear @ matrix[..., :3, 3:])[..., 0])


def moved_points(matrix: Floats, points: Floats) -> Floats:
    """For a stack of matrices, a stack."""
    with np.errstate(invalid="ignore"):
        return points @ matrix[..., :3, :3].mT + matrix[..., None, :3, 3]


def turned_vectors(matrix: Floats, vectors: Floats) -> Floats:
    """They keep their lengths."""
    with np.errstate(invalid="ignore"):
        return vectors @ rotation_of(matrix).T
