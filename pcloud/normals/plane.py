"""The least-squares plane through weighted neighbours (Pearson, 1901; Hoppe et al., 1992).

Its normal is the eigenvector of the least eigenvalue of their covariance, C = sum w (p - c)(p - c)' / sum w.
With eigenvalues a <= b <= c and n points, noise tilts it with a variance of about a b / ((b - a)² (n - 3)).
"""

import math
from typing import NamedTuple

from pcloud.base.arrays import Floats
from pcloud.compiling.compile import helper, inline
from pcloud.compiling.lanes import WIDTH, Lanes, load, multiply_add, splat, total
from pcloud.core.vectors import Vector, cross, dot, moved, scaled, unit
from pcloud.search.ball import Ball

#: Points whose variance across is less than this share of that along them lie on one line.
COLLINEAR = 1e-8
#: A component of a unit normal up to this size is rounding error.
NEGLIGIBLE = 1e-9
#: Even a round patch without noise may be this far off, since the surface can bend between its points.
_LEAST_VARIANCE = 1e-4
#: Distances are compared from this far off the apex, in radii, so that the points of a grid do not tie.
OFF_CENTRE = (1.1e-3, 0.7e-3, 1.7e-3)
NOWHERE = (math.nan, math.nan, math.nan)


class Eigenvalues(NamedTuple):
    """Of a covariance: the variances across the plane, and along its narrow and its long way."""

    least: float
    middle: float
    largest: float


class Plane(NamedTuple):
    normal: Vector
    centre: Vector  # from the apex
    eigenvalues: Eigenvalues
    support: float  # how many points of equal weight would be as good


@inline
def has_width(plane: Plane) -> bool:
    """False for a point and for an exact line."""
    return plane.eigenvalues.middle > COLLINEAR * plane.eigenvalues.largest and plane.eigenvalues.largest > 0


@inline
def is_plane(plane: Plane) -> bool:
    """Also false for a rod: a noisy line, which is as thick as it is wide. And for a lattice with no thinnest way."""
    least, middle, largest = plane.eigenvalues
    is_rod = middle < 0.01 * largest and least > 0.1 * middle
    return has_width(plane) and not is_rod and not math.isnan(plane.normal[0])


@inline
def tilt_variance(plane: Plane) -> float:
    """How uncertain the normal is, in squared radians, if the least eigenvalue is noise."""
    least, middle, largest = plane.eigenvalues
    gap = max(middle - least, 1e-3 * middle)
    return (least / gap) * (middle / gap) / max(plane.support - 3, 0.1) + _LEAST_VARIANCE * largest / middle


@inline
def changed(normal: Vector, proposed: Vector) -> Vector:
    """The proposed direction as an upward unit vector. If only float32's rounding parts them, an exact normal stays."""
    across = cross(normal, proposed)
    return upward(unit(proposed)) if dot(across, across) > 1e-10 * dot(proposed, proposed) else normal


@inline
def upward(normal: Vector) -> Vector:
    """The sign with z positive; for a wall, with y positive; and then x. Rounding does not decide."""
    x, y, z = normal
    z = 0.0 if abs(z) <= NEGLIGIBLE else z
    y = 0.0 if z == 0 and abs(y) <= NEGLIGIBLE else y
    sign = math.copysign(1.0, z if z else y if y else x)
    return sign * x + 0.0, sign * y + 0.0, sign * z + 0.0


@inline
def offset_of(ball: Ball, item: int) -> Vector:
    return ball.offsets[0, item], ball.offsets[1, item], ball.offsets[2, item]


@inline
def offsets_along(ball: Ball, start: int, direction: Vector) -> Lanes:
    """The components along a direction of eight neighbours."""
    x, y, z = _offsets(ball, start)
    return multiply_add(z, direction[2], multiply_add(y, direction[1], x * direction[0]))


@inline
def _offsets(ball: Ball, start: int) -> tuple[Lanes, Lanes, Lanes]:
    return load(ball.offsets, (0, start)), load(ball.offsets, (1, start)), load(ball.offsets, (2, start))


@inline
def tangents(normal: Vector) -> tuple[Vector, Vector]:
    """Two unit vectors at right angles to each other and to the normal, the same for either sign."""
    x, y, z = normal if normal[2] >= 0 else (-normal[0], -normal[1], -normal[2])
    bend = -1 / (1 + z)
    return (1 + x * x * bend, x * y * bend, -x), (x * y * bend, 1 + y * y * bend, -y)


@helper
def fit_plane(ball: Ball, weights: Floats) -> Plane:
    """Moments are taken about the apex, so they stay exact far from the origin."""
    mass = mass_squared = sum_x = sum_y = sum_z = xx = xy = xz = yy = yz = zz = splat(0.0)
    # Two passes, since eleven sums would not fit in the registers.
    for start in range(0, ball.state.count, WIDTH):
        weight, (x, y, z) = load(weights, start), _offsets(ball, start)
        mass, mass_squared = mass + weight, multiply_add(weight, weight, mass_squared)
        sum_y, sum_z = multiply_add(weight, y, sum_y), multiply_add(weight, z, sum_z)
        sum_x, xx = multiply_add(weight, x, sum_x), multiply_add(weight * x, x, xx)
    for start in range(0, ball.state.count, WIDTH):
        weight, (x, y, z) = load(weights, start), _offsets(ball, start)
        xy, yy = multiply_add(weight * y, x, xy), multiply_add(weight * y, y, yy)
        xz = multiply_add(weight * z, x, xz)
        yz = multiply_add(weight * z, y, yz)
        zz = multiply_add(weight * z, z, zz)
    share = 1 / total(mass)
    x, y, z = total(sum_x) * share, total(sum_y) * share, total(sum_z) * share
    diagonal = total(xx) * share - x * x, total(yy) * share - y * y, total(zz) * share - z * z
    mixed = total(xy) * share - x * y, total(xz) * share - x * z, total(yz) * share - y * z
    normal, (least, middle, largest) = decompose(diagonal, mixed)
    return Plane(normal, (x, y, z), Eigenvalues(least, middle, largest), 1 / (share * share * total(mass_squared)))


@inline
def decompose(diagonal: Vector, mixed: Vector) -> tuple[Vector, Vector]:
    """The least eigenvector and the three eigenvalues of a covariance matrix."""
    trace = diagonal[0] + diagonal[1] + diagonal[2]
    scale = 1 / trace
    xx, yy, zz = diagonal[0] * scale, diagonal[1] * scale, diagonal[2] * scale
    xy, xz, yz = mixed[0] * scale, mixed[1] * scale, mixed[2] * scale
    minor_z, minor_y, minor_x = xx * yy - xy * xy, xx * zz - xz * xz, yy * zz - yz * yz
    minors = minor_x + minor_y + minor_z
    # By elimination, as cofactors would lose the determinant of a skinny cloud to rounding.
    determinant = (minor_z * minor_y - (xx * yz - xy * xz) ** 2) / xx if xx > 1e-30 else 0.0
    least = _least_root(minors, determinant)
    rest = 1 - least
    product = max(minors - least * rest, 0.0)
    most = 0.5 * (rest + math.sqrt(max(rest * rest - 4 * product, 0.0)))
    normal = _null_vector((xx - least, yy - least, zz - least), (xy, xz, yz))
    return normal, (least * trace, max(product / most, least) * trace, most * trace)


@inline
def from_frame(vector: Vector, normal: Vector) -> Vector:
    east, north = tangents(normal)
    return moved(moved(scaled(normal, vector[2]), east, vector[0]), north, vector[1])


@inline
def _least_root(minors: float, determinant: float) -> float:
    """Of x^3 - x^2 + minors x - determinant, by Laguerre's method, which climbs to it from 0."""
    root = 0.0
    for _ in range(40):
        value = determinant - root * (minors + root * (root - 1))
        slope = minors + root * (3 * root - 2)
        if not (value > 0 and slope > 0):
            break
        step = 3 * value / (slope + 2 * math.sqrt(max(slope * slope + 3 * value * (3 * root - 1), 0.0)))
        root += step
        if step < 1e-3 * slope:
            break
    return root


@inline
def _null_vector(diagonal: Vector, mixed: Vector) -> Vector:
    """The longest column of the adjugate, scaled to length 1."""
    (xx, yy, zz), (xy, xz, yz) = diagonal, mixed
    minor_x, minor_y, minor_z = yy * zz - yz * yz, xx * zz - xz * xz, xx * yy - xy * xy
    if minor_x > max(minor_y, minor_z):
        x, y, z = minor_x, xz * yz - xy * zz, xy * yz - xz * yy
    elif minor_y > minor_z:
        x, y, z = xz * yz - xy * zz, minor_y, xy * xz - xx * yz
    else:
        x, y, z = xy * yz - xz * yy, xy * xz - xx * yz, minor_z
    return unit((x, y, z))
