"""Which way is out, for each piece whose signs already agree. The sums can be added up across tiles."""

import numpy as np
from numpy.typing import NDArray

from pcloud.base.arrays import Bools, Floats, read_only
from pcloud.compiling.compile import kernel
from pcloud.signs.orientation import face_up

#: The columns of the sums, each weighted by area: 1, the place, the normal, their product, and the place squared.
_AREA, _PLACE, _NORMAL, _FLUX, _SQUARE = 0, slice(1, 4), slice(4, 7), 7, 8
SUM_COLUMNS = 9
#: A piece whose mean normal is this near vertical is open ground, and faces up.
_GROUND = 0.75


def piece_sums(points: Floats, normals: Floats, areas: Floats, pieces: NDArray[np.int32], origin: Floats) -> Floats:
    """The area is 0 where there is no normal. ``origin`` is any place near the cloud."""
    sums = np.zeros((pieces.max(initial=-1) + 1, SUM_COLUMNS))
    _add_up(read_only(points), normals, areas, pieces, origin.copy(), sums)
    return sums


def without_strays(areas: Floats) -> Floats:
    """A stray point stands for a huge area, which must not decide."""
    return np.minimum(areas, 20 * np.median(areas[areas > 0][:: 1 + len(areas) // 10_000])) if areas.any() else areas


def turn_sums(sums: Floats, signs: NDArray[np.int8]) -> None:
    sums[:, _NORMAL.start : _FLUX + 1] *= signs[:, None]


def faces_inward(sums: Floats) -> Bools:
    """A solid's flux through its own surface is positive. A piece that is flat, or is ground, faces up."""
    means = sums / np.maximum(sums[:, :1], np.finfo(np.float64).tiny)
    centre = means[:, _PLACE]
    direction = means[:, _NORMAL]
    up = means[:, _NORMAL].copy()
    flux = means[:, _FLUX] - np.sum(centre * direction, axis=1)
    radius = np.sqrt(np.abs(means[:, _SQUARE] - np.sum(centre**2, axis=1)))
    is_open = (np.abs(direction[:, 2]) > _GROUND) | (np.abs(flux) < 1.5e-3 * radius * np.sum(direction**2, axis=1))
    face_up(up)
    return np.where(is_open, np.sum(direction * up, axis=1), flux) < 0


@kernel
def _add_up(
    points: Floats, normals: Floats, areas: Floats, pieces: NDArray[np.int32], origin: Floats, sums: Floats
) -> None:
    for row, area in enumerate(areas):
        piece = sums[pieces[row]]
        piece[_AREA] += area
        for axis in range(3 if area else 0):
            place, normal = points[row, axis] - origin[axis], normals[row, axis]
            piece[1 + axis] += area * place
            piece[4 + axis] += area * normal
            piece[_FLUX] += area * place * normal
            piece[_SQUARE] += area * place * place
