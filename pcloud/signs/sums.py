"""Sums over parts of a surface, weighted by area, and the shape that they tell. They add up across tiles."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pcloud.base.arrays import Bools, Floats
from pcloud.compiling.compile import kernel
from pcloud.signs.facing import face_up

#: The columns. Those from NORMAL on change their sign with the normals.
COUNT, AREA, _SQUARE, _LEVEL, _PLACE, LAYERS, NORMAL, _FLUX, AGREEMENT, LOPSIDED = 0, 1, 2, 3, 4, 7, 12, 15, 16, 17
SUM_COLUMNS = 18
#: A piece whose mean normal is this near vertical is open ground, and faces up.
_GROUND = 0.75
#: A piece with less flux than this, in its radius, is flat.
_FLAT = 1.5e-3


class Frame(NamedTuple):
    """What keeps the sums exact at a survey offset, and finite in any unit."""

    origin: Floats
    size: float  # areas are counted in its square


def frame_of(points: Floats) -> Frame:
    """From finite points."""
    some = points[:: 1 + len(points) // 1000] if len(points) else np.zeros((1, 3))
    return Frame(np.median(some, axis=0), float(np.ptp(some, axis=0).max()) or 1.0)


class Shapes(NamedTuple):
    """Means over each part."""

    centres: Floats
    radii: Floats
    normals: Floats  # short on a closed part, and of length 1 on a flat one
    levels: Floats  # the size of the normal's z
    fluxes: Floats  # of the place, about the centre: positive if a solid's normals face out

    @property
    def uprightness(self) -> Floats:
        """1 for a height field that faces up, -1 if it faces down, and 0 where overhangs balance it."""
        return self.normals[:, 2] / np.maximum(self.levels, 1e-9)

    def facing(self, place: Floats) -> Floats:
        """Positive for the parts whose normals, on the whole, face a place."""
        return np.sum((place - self.centres) * self.normals, axis=1) - self.fluxes


def part_sums(coords: Floats, normals: Floats, areas: Floats, parts: NDArray[np.int32], origin: Floats) -> Floats:
    """For (3, n) coordinates. The area is 0 where there is no normal, and ``origin`` is any place near the cloud."""
    sums = np.zeros((parts.max(initial=-1) + 1, SUM_COLUMNS))
    _add_up(np.ascontiguousarray(coords), normals, areas, parts, origin.copy(), sums)
    return sums


def merged_sums(sums: Floats, wholes: NDArray[np.int32], signs: NDArray[np.int8], count: int) -> Floats:
    turned = (column * signs if number >= NORMAL else column for number, column in enumerate(sums.T))
    return np.column_stack([np.bincount(wholes, column, count) for column in turned]).astype(np.float64)


def shapes_of(sums: Floats) -> Shapes:
    means = sums / np.maximum(sums[:, AREA, None], 1e-280)
    centres, normals = means[:, _PLACE : _PLACE + 3], means[:, NORMAL : NORMAL + 3]
    radii = np.sqrt(np.abs(means[:, _SQUARE] - np.sum(centres**2, axis=1)))
    return Shapes(centres, radii, normals, means[:, _LEVEL], means[:, _FLUX] - np.sum(centres * normals, axis=1))


def is_level(shapes: Shapes) -> Bools:
    return np.abs(shapes.normals[:, 2]) > _GROUND


def is_open_ground(shapes: Shapes) -> Bools:
    is_flat = np.abs(shapes.fluxes) <= _FLAT * shapes.radii * np.sum(shapes.normals**2, axis=1)
    return is_level(shapes) | is_flat


def outward_signs(shapes: Shapes) -> Floats:
    """A solid's flux through its own surface is positive. A piece that is flat, or is ground, faces up."""
    up = shapes.normals.copy()
    face_up(up)
    return np.where(np.where(is_open_ground(shapes), np.sum(shapes.normals * up, axis=1), shapes.fluxes) < 0, -1.0, 1.0)


@kernel
def _add_up(
    coords: Floats, normals: Floats, areas: Floats, parts: NDArray[np.int32], origin: Floats, sums: Floats
) -> None:
    for row, area in enumerate(areas):
        if area > 0:
            part = sums[parts[row]]
            part[COUNT] += 1
            part[AREA] += area
            part[_LEVEL] += area * abs(normals[row, 2])
            for axis in range(3):
                place, normal = coords[axis, row] - origin[axis], normals[row, axis]
                part[_PLACE + axis] += area * place
                part[NORMAL + axis] += area * normal
                part[_FLUX] += area * place * normal
                part[_SQUARE] += area * place * place
