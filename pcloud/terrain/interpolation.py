"""The terrain at a place, as a plane through ground points around it.

It is moving least squares (Lancaster and Salkauskas, 1981) of the height over the plan, with the weights
(d² + e²)^(-3/2) at a distance d.
"""

import math
from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Floats, Ints
from pcloud.compiling.compile import inline, kernel
from pcloud.compiling.threads import run_blocks
from pcloud.core.fan import ConeFan
from pcloud.search.batches import BLOCK
from pcloud.search.cone_index import ConeIndex

#: e, in metres.
_SOFTENING = 0.5
_CONES, _AT_ONCE = 6, 1 << 20


class Clearance(NamedTuple):
    """(m,) each; NaN for a place without neighbours."""

    height: Floats  # of the place above the plane
    slope: Floats  # rise over run
    roughness: Floats  # the RMS of the neighbours about the plane
    gap: Floats  # in plan, to the nearest neighbour
    spacing: Floats  # of the scan around that neighbour


def clearance_from(ground: Floats, places: Floats, neighbours: Ints, workers: int) -> Clearance:
    """``neighbours`` are rows of the (n, 4) ground, or n for none."""
    found, places = np.empty((len(places), len(Clearance._fields))), np.ascontiguousarray(places[:, :3])
    run_blocks(lambda a, b: _fit(ground, places[a:b], neighbours[a:b], found[a:b]), len(places), BLOCK, workers)
    return Clearance(*found.T)


def clearance_over(ground: Floats, places: Floats, workers: int) -> Clearance:
    """From the nearest ground point in each cone of a fan, so that the plane spans a gap, such as a building's."""
    index, fan = ConeIndex(ground[:, :2], workers=workers), ConeFan(2, _CONES)
    found = np.empty((len(Clearance._fields), len(places)))
    for start in range(0, len(places), _AT_ONCE):
        part = places[start : start + _AT_ONCE]
        plan = part[:, :2] + 1e-7  # A point at the apex would be in no cone.
        rows = index.query_fan(plan, fan, 2, workers=workers)[1].reshape(len(part), -1)
        found[:, start : start + _AT_ONCE] = clearance_from(ground, part, rows, workers)
    return Clearance(*found)


@kernel
def _fit(ground: Floats, places: Floats, neighbours: Ints, found: Floats) -> None:
    for query in range(len(places)):
        mass = x = y = z = xx = xy = yy = xz = yz = zz = 0.0
        nearest = spacing = math.inf
        for row in neighbours[query]:
            if row < len(ground):
                u, v, w = _offset(ground, row, places, query)
                square = u * u + v * v
                weight = 1 / ((square + _SOFTENING**2) * math.sqrt(square + _SOFTENING**2))
                mass, x, y, z = mass + weight, x + weight * u, y + weight * v, z + weight * w
                xx, xy, yy = xx + weight * u * u, xy + weight * u * v, yy + weight * v * v
                xz, yz, zz = xz + weight * u * w, yz + weight * v * w, zz + weight * w * w
                if square < nearest:
                    nearest, spacing = square, ground[row, 3]
        x, y, z = x / mass, y / mass, z / mass
        xx, xy, yy = xx / mass - x * x, xy / mass - x * y, yy / mass - y * y
        xz, yz, zz = xz / mass - x * z, yz / mass - y * z, zz / mass - z * z
        ridge = 0.003 * (xx + yy) + 1e-6  # A slope that the neighbours cannot show, as across a line, is 0.
        determinant = (xx + ridge) * (yy + ridge) - xy * xy
        east, north = (xz * (yy + ridge) - yz * xy) / determinant, (yz * (xx + ridge) - xz * xy) / determinant
        found[query, 0], found[query, 1] = east * x + north * y - z, math.hypot(east, north)
        found[query, 2] = math.sqrt(abs(zz - east * xz - north * yz))
        found[query, 3], found[query, 4] = math.sqrt(nearest), spacing


@inline
def _offset(ground: Floats, row: int, places: Floats, query: int) -> tuple[float, float, float]:
    return ground[row, 0] - places[query, 0], ground[row, 1] - places[query, 1], ground[row, 2] - places[query, 2]
