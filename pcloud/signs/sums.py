"""Sums over parts of a surface, weighted by area, and the shape that they tell. They add up across tiles."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pcloud.base.arrays import Bools, Floats
from pcloud.compiling.compile import kernel
from pcloud.signs.facing import face_up

#: The columns. TRUSTED counts each point by how good its normal is, and DOUBTED by how unsure its stored side is.
#: Those from NORMAL on change their sign with the normals.
COUNT, AREA, _SQUARE, TRUSTED, _PLACE, LAYERS, DOUBTED, NORMAL, _FLUX, AGREEMENT, LOPSIDED = (
    0,
    1,
    2,
    3,
    4,
    7,
    14,
    15,
    18,
    19,
    20,
)
SUM_COLUMNS = 21
#: A piece whose mean normal is this near vertical is open ground, and faces up.
_GROUND = 0.75
#: A piece with less flux than this, in its radius, is flat.
_FLAT = 1.5e-3


class Frame(NamedTuple):
    """What all tiles measure from. It keeps the sums exact at a survey offset, and finite in any unit."""

    origin: Floats
    size: float  # areas are counted in its square
    corner: Floats  # the lowest of the cloud's box
    up: Floats


def frame_of(sample: Floats, corner: Floats, up: Floats) -> Frame:
    some = sample[:1000] if len(sample) else np.zeros((1, 3))
    return Frame(np.median(some, axis=0), float(np.ptp(some, axis=0).max()) or 1.0, corner, up)


class Shapes(NamedTuple):
    """Means over each part."""

    centres: Floats
    radii: Floats
    normals: Floats  # short on a closed part, and of length 1 on a flat one
    fluxes: Floats  # of the place, about the centre: positive if a solid's normals face out


def part_sums(coords: Floats, normals: Floats, areas: Floats, parts: NDArray[np.int32], origin: Floats) -> Floats:
    """For (3, n) coordinates. The area is 0 where there is no normal, and ``origin`` is any place near the cloud."""
    sums = np.zeros((parts.max(initial=-1) + 1, SUM_COLUMNS))
    _add_up(np.ascontiguousarray(coords), normals, areas, parts, origin.copy(), sums)
    return sums


def merged_sums(sums: Floats, components: NDArray[np.int32], signs: NDArray[np.int8], count: int) -> Floats:
    turned = (column * signs if number >= NORMAL else column for number, column in enumerate(sums.T))
    return np.column_stack([np.bincount(components, column, count) for column in turned]).astype(np.float64)


def shapes_of(sums: Floats) -> Shapes:
    means = sums / np.maximum(sums[:, AREA, None], 1e-280)
    centres, normals = means[:, _PLACE : _PLACE + 3], means[:, NORMAL : NORMAL + 3]
    radii = np.sqrt(np.abs(means[:, _SQUARE] - np.sum(centres**2, axis=1)))
    return Shapes(centres, radii, normals, means[:, _FLUX] - np.sum(centres * normals, axis=1))


def is_level(shapes: Shapes, up: Floats) -> Bools:
    return np.abs(shapes.normals @ up) > _GROUND


def is_open_ground(shapes: Shapes, up: Floats) -> Bools:
    is_flat = np.abs(shapes.fluxes) <= _FLAT * shapes.radii * np.sum(shapes.normals**2, axis=1)
    return is_level(shapes, up) | is_flat


def outward_signs(shapes: Shapes, up: Floats) -> Floats:
    """A solid's flux through its own surface is positive. A piece that is flat, or is ground, faces up."""
    face_up(upward := shapes.normals.copy(), up)
    deciding = np.where(is_open_ground(shapes, up), np.sum(shapes.normals * upward, axis=1), shapes.fluxes)
    return np.where(deciding < 0, -1.0, 1.0)


@kernel
def _add_up(
    coords: Floats, normals: Floats, areas: Floats, parts: NDArray[np.int32], origin: Floats, sums: Floats
) -> None:
    for row, area in enumerate(areas):
        if area > 0:
            part = sums[parts[row]]
            part[COUNT] += 1
            part[AREA] += area
            for axis in range(3):
                place, normal = coords[axis, row] - origin[axis], normals[row, axis]
                part[_PLACE + axis] += area * place
                part[NORMAL + axis] += area * normal
                part[_FLUX] += area * place * normal
                part[_SQUARE] += area * place * place
