"""The estimator of Funke, Malamatos, Matijevic and Wolpert (2006), section 2.

Space is cut into a constant number of cones around a point, and the nearest point in each is found. Two of those
form a triangle with the point that is small and not skinny, and its normal is the estimate. The paper leaves the
choice open: here it is the triangle with the least circumradius, among those that have no angle under 20 degrees.
"""

import math

import numpy as np

from pcloud.base.arrays import Floats
from pcloud.compiling.compile import inline, kernel
from pcloud.core.fan import ConeFan
from pcloud.core.vectors import Vector, cross, dot, unit
from pcloud.normals.fits import Fits, Settings, blank_fits, confidence_of
from pcloud.normals.plane import COLLINEAR, upward
from pcloud.search.cone_index import ConeIndex

_CONES = 24
_SKINNY = math.sin(math.radians(20)) ** 2
_CHUNK = 1 << 16


def fit_triangles(points: Floats, at: Floats | None, settings: Settings, details: bool) -> Fits:
    places, index, fan = points if at is None else at, ConeIndex(points, workers=settings.workers), ConeFan(3, _CONES)
    padded, fits = np.vstack([points, np.full(3, np.nan)]), blank_fits(len(places), True)
    for start in range(0, len(places), _CHUNK):
        rows = slice(start, start + _CHUNK)
        nearest = index.query_fan(places[rows], fan, max_distance=settings.max_radius, workers=settings.workers)[1]
        _fit_chunk(padded[nearest[..., 0]] - places[rows, None], fits.normals[rows], fits.details[rows])
    fits.details[:, -1] = confidence_of(fits.details[:, -1])
    return fits if details else fits._replace(details=fits.details[:, :0].copy())


@kernel
def _fit_chunk(offsets: Floats, normals: Floats, details: Floats) -> None:
    """The expected error is the angle to the best triangle on two other neighbours. A triangle has no curvature."""
    for row in range(len(offsets)):
        first, second = _best_pair(offsets[row], -1, -1)
        if first < 0:
            continue
        normal = _normal(offsets[row], first, second)
        normals[row, 0], normals[row, 1], normals[row, 2] = upward(normal)
        sides = _side(offsets[row], first), _side(offsets[row], second)
        details[row, 1] = math.sqrt(max(dot(sides[0], sides[0]), dot(sides[1], sides[1])))
        first, second = _best_pair(offsets[row], first, second)
        details[row, 2] = math.acos(
            min(abs(dot(normal, _normal(offsets[row], first, second))), 1.0) if first >= 0 else 0.0
        )


@inline
def _best_pair(offsets: Floats, taken: int, also_taken: int) -> tuple[int, int]:
    """Where all triangles are skinny, the least skinny one; where all are lines, -1."""
    best, best_rank = (-1, -1), (COLLINEAR, 0.0)
    for first in range(len(offsets)):
        for second in range(first):
            if first in (taken, also_taken) or second in (taken, also_taken):
                continue
            one, other = _side(offsets, first), _side(offsets, second)
            a, b, along = dot(one, one), dot(other, other), dot(one, other)
            c, sine = a + b - 2 * along, 1 - (along / a) * (along / b)
            least_sine = sine * min(a, b, c) / c  # Squared, as all of these are. It is NaN for an empty cone.
            rank = min(least_sine, _SKINNY), -c / sine
            if least_sine > COLLINEAR and rank > best_rank:
                best, best_rank = (first, second), rank
    return best


@inline
def _side(offsets: Floats, number: int) -> Vector:
    return offsets[number, 0], offsets[number, 1], offsets[number, 2]


@inline
def _normal(offsets: Floats, first: int, second: int) -> Vector:
    return unit(cross(unit(_side(offsets, first)), unit(_side(offsets, second))))
