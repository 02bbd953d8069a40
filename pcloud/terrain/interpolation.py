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
from pcloud.terrain.lowest import Cells

#: e, in metres.
_SOFTENING = 0.5
_CONES = 6


class Clearance(NamedTuple):
    """(m,) each; NaN for a place without neighbours."""

    height: Floats  # of the place above the plane
    slope: Floats  # rise over run
    roughness: Floats  # the RMS of the neighbours about the plane
    gap: Floats  # in plan, to the nearest neighbour
    spacing: Floats  # of the scan around that neighbour


def clearance_from(ground: Floats, places: Floats, neighbours: Ints, lists: Ints, workers: int) -> Clearance:
    """``lists`` names each place's row of ``neighbours``. Those are rows of the (n, 4) ground, or n for none."""
    found, places = np.empty((len(places), len(Clearance._fields))), np.ascontiguousarray(places[:, :3])

    def work(start: int, stop: int) -> None:
        _fit(ground, places[start:stop], neighbours, lists[start:stop], found[start:stop])

    run_blocks(work, len(places), 8 * BLOCK, workers)
    return Clearance(*found.T)


def clearance_over(ground: Floats, places: Floats, cells: Cells, workers: int) -> Clearance:
    """From the two nearest ground points in each cone of a fan, so that the plane spans a gap such as a building's."""
    index = ConeIndex(ground[:, :2], workers=workers)
    rows = index.query_fan(cells.centres, ConeFan(2, _CONES), 2, workers=workers)[1]
    return clearance_from(ground, places, rows.reshape(len(rows), -1), cells.of_row, workers)


@kernel
def _fit(ground: Floats, places: Floats, neighbours: Ints, lists: Ints, found: Floats) -> None:
    for query in range(len(places)):
        mass = x = y = z = xx = xy = yy = xz = yz = zz = 0.0
        nearest = spacing = math.inf
        for row in neighbours[lists[query]]:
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
        found[query, 0], found[query, 1] = east * x + north * y - z, math.sqrt(east * east + north * north)
        found[query, 2] = math.sqrt(abs(zz - east * xz - north * yz))
        found[query, 3], found[query, 4] = math.sqrt(nearest), spacing


@inline
def _offset(ground: Floats, row: int, places: Floats, query: int) -> tuple[float, float, float]:
    return ground[row, 0] - places[query, 0], ground[row, 1] - places[query, 1], ground[row, 2] - places[query, 2]
