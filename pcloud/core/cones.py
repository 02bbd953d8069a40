"""Round and simplicial cones of directions."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from pcloud.base.arrays import Floats
from pcloud.base.checks import float_array
from pcloud.base.errors import ArgumentError

#: Cones are closed. A point this many radians outside still counts, so that rounding cannot drop
#: the grid points that lie exactly on a 45-degree boundary.
BOUNDARY_SLACK = 1e-14

_FLATTEST = 1e-12


def unit_vectors(name: str, vectors: Floats) -> Floats:
    """Scale along the last axis to length 1, however large or small the input is."""
    size = np.abs(vectors).max(axis=-1, keepdims=True)
    if not (np.isfinite(size) & (size > 0)).all():
        raise ArgumentError(f"{name} must be finite and not zero")
    scaled = vectors / size
    scaled /= np.sqrt(np.einsum("...i,...i->...", scaled, scaled))[..., None]
    return scaled


class Cone:
    """All directions within ``half_angle`` radians of ``axis``, the boundary included.

    Args:
        axis: (d,), or (m, d) for one cone per query. Its length does not matter.
        half_angle: From 0 (a ray) to pi (every direction); a number, or (m,) for one per query.

    Examples:
        >>> Cone([0, 0, 2], np.radians(30)).axis
        array([0., 0., 1.])
    """

    def __init__(self, axis: ArrayLike, half_angle: ArrayLike) -> None:
        axes, angles = float_array("axis", axis), float_array("half_angle", half_angle)
        if axes.ndim not in (1, 2) or axes.shape[-1] == 0:
            raise ArgumentError(f"axis must have shape (d,) or (m, d), not {axes.shape}")
        if angles.ndim > 1 or (angles.ndim == 1 and axes.ndim == 2 and len(angles) != len(axes)):
            raise ArgumentError(f"half_angle must be one number or one for each axis, not of shape {angles.shape}")
        if not ((angles >= 0) & (angles <= np.pi)).all():
            raise ArgumentError("half_angle must be from 0 to pi, in radians; np.radians converts degrees")
        self.axis: Floats = unit_vectors("axis", axes)
        self.half_angle: float | Floats = angles.copy() if angles.ndim else float(angles)

    @property
    def dim(self) -> int:
        """The dimension of the space."""
        return int(self.axis.shape[-1])

    def __repr__(self) -> str:
        return f"Cone(axis={self.axis!r}, half_angle={self.half_angle!r})"


class SimplicialCone:
    """All non-negative combinations of d independent rays in d dimensions, the boundary included.

    Args:
        rays: (d, d) with one ray in each row, or (m, d, d) for one cone per query.

    Examples:
        >>> SimplicialCone([[1, 0], [0, 1]]).dim    # the first quadrant
        2
    """

    def __init__(self, rays: ArrayLike) -> None:
        array = float_array("rays", rays)
        if array.ndim not in (2, 3) or array.shape[-1] != array.shape[-2] or array.shape[-1] == 0:
            raise ArgumentError(f"rays must have shape (d, d) or (m, d, d), not {array.shape}")
        self.rays: Floats = unit_vectors("every ray", array)
        try:
            inverse = np.linalg.inv(self.rays)
        except np.linalg.LinAlgError:
            inverse = np.full_like(self.rays, np.inf)
        if not (np.abs(inverse) < 1 / _FLATTEST).all():
            raise ArgumentError("the rays must be linearly independent; these span a flat cone")
        #: Unit normals of the facets, pointing inward; facet i lies opposite ray i.
        self._facets: Floats = unit_vectors("rays", np.ascontiguousarray(inverse.swapaxes(-1, -2)))

    @property
    def dim(self) -> int:
        """The dimension of the space."""
        return int(self.rays.shape[-1])

    def __repr__(self) -> str:
        return f"SimplicialCone(rays={self.rays!r})"
