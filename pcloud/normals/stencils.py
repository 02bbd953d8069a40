"""The surface around a cell, from the fits at the nearest cell means: a normal that varies linearly, and its residuals.

The normals n_j at the means c_j are fitted by n + G (c_j - c), with weights that fall to 0 at the ninth mean, so that
no tie between distances matters. Offsets count from the cell's own mean, in distances of that ninth.
"""

from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Floats, Ints, Singles
from pcloud.compiling.compile import helper, inline
from pcloud.compiling.lanes import (
    WIDTH,
    Lanes,
    bits,
    copysign,
    count_bits,
    load,
    maximum,
    smallest,
    splat,
    store,
    total,
    where,
)
from pcloud.core.vectors import Vector, column_at, difference, dot, moved, scaled, unit
from pcloud.normals.first_pass import FirstPass
from pcloud.normals.plane import NOWHERE, tangents
from pcloud.normals.sites import Estimates, vector_at
from pcloud.normals.terraces import EXACT, NARROWEST
from pcloud.search.kdtree import KdTree, Positions

STENCIL = WIDTH
#: The rows of a stencil's table, which has a column for each mean. A covariance is xx, yy, zz, xy, xz, yz.
OFFSET, NORMAL, COVARIANCE, _AXIS, _EIGENVALUES = 0, 3, 6, 12, 15
TAPER, ERROR, ACROSS, _RADIUS, _CURVATURE, _COUNT, _THICKNESS, _NOISE, _SUPPORT, _ASPECT, _TURN = range(18, 29)
ROWS = 29
#: The share of the stencil's spread that damps the gradient, which a row of means cannot show across itself.
_RIDGE = 0.03
#: Exact cells are terraces if they lean from the normals by this many times the normals' variance in place and scale.
_TERRACED = 3.5
#: Noise alone seldom makes the cells' mean variance this many times the second least.
_UNEVEN = 4.0
#: The few means of a lone object are fitted together with whatever lies far off. Such a fit has less aspect than this.
_SKINNIEST = 0.01
#: With still fewer, its stencil lies there too. All means are then as far off as the ninth, and have less weight.
_REMOTE = 0.02

#: For each feature: the least value that matters, and a usual one.
STENCIL_FEATURES = (
    (1e-3, 0.05),  # the expected error at the means
    (1e-3, 0.05),  # its harmonic mean
    (1e-6, 0.01),  # the variance of the normals
    (1e-6, 0.003),  # what the gradient leaves of that
    (1e-7, 1e-4),  # the variance of the means about the curved surface
    (1e-3, 0.2),  # the stencil's aspect, which is small on a line
    (1e-3, 0.03),  # how far it is off centre, as at a rim
    (0.1, 2.0),  # the radius of the fits at the means,
    (1.0, 30.0),  # their support,
    (1e-2, 0.5),  # aspect,
    (1e-7, 1e-3),  # thickness
    (1e-7, 1e-3),  # and noise
    (0.1, 7.0),  # the points in a cell
    (1e-7, 1e-3),  # their variance along its normal
    (1e-7, 1e-3),  # the same for the nearest cell alone
    (1e-4, 0.05),  # their whole variance, which is small in a clump
    (1e-8, 3e-4),  # their least eigenvalue
    (1e-6, 0.003),  # the harmonic mean of its share
    (1e-4, 0.1),  # the share of the middle one
    (1e-2, 0.3),  # how flat the cells are
    (1e-6, 0.01),  # how far the flat ones lean from their normals
    (1e-7, 0.001),  # how much of that is in one direction
    (1e-4, 0.01),  # the squared sine between the normals and those that the level above gave them
)


class Parents(NamedTuple):
    """A cloud's cells, and the fits at their means."""

    cells: np.ndarray  # of CELL
    positions: Positions  # by cell, in the tree of the means
    rows: Ints  # the reverse
    planes: np.ndarray  # of PLANE; by position, as is all that follows
    radii: Floats
    estimates: Estimates
    curvatures: Floats
    inherited: Singles
    link_ends: Positions
    max_radius: float


def parents_of(cells: np.ndarray, means: KdTree, positions: Positions, found: FirstPass) -> Parents:
    fits = found.planes.fits, found.planes.radii, found.estimates, found.curvatures, found.inherited, found.links.ends
    return Parents(cells, positions, means.rows, *fits, found.planes.max_radius)


class Stencil(NamedTuple):
    normal: Vector  # with its tangents, the stencil's frame
    by_east: Vector  # the change of the normal, in that frame
    by_north: Vector
    radius: float
    curvature: float
    across: float  # the variance of the points along their cell's normal
    support: float  # in points
    middle: Vector  # of the layer of points, in the frame
    thickness: float  # the variance of the points about that layer's middle
    is_uneven: bool  # whether some cells are much rougher than others, as around a small feature
    exact: Vector  # the normal of an exact plane that several cells lie in; NaN if there is none, or it is a terrace
    slack: float  # the squared angle by which rounding may have tilted that


@inline
def lanes_of(table: Floats, row: int) -> tuple[Lanes, Lanes, Lanes]:
    return load(table, (row, 0)), load(table, (row + 1, 0)), load(table, (row + 2, 0))


@inline
def store_rows(table: Floats, first: int, rows: tuple[Lanes, ...]) -> None:
    for number, lanes in enumerate(rows):
        store(table, (first + number, 0), lanes)


@inline
def in_frame(vector: Vector, normal: Vector) -> Vector:
    east, north = tangents(normal)
    return dot(vector, east), dot(vector, north), dot(vector, normal)


@helper
def gather_stencil(parents: Parents, mean: Vector, nearest: Ints, size: float, table: Floats) -> bool:
    """Fill the table. False if the nearest mean is remote or has no fit; another that has none gets no weight."""
    estimates, per_size = parents.estimates, 1 / size
    for column in range(STENCIL):
        site = parents.positions[nearest[column]]
        is_fitted = estimates.errors[site] >= 0 and parents.planes[site].aspect > _SKINNIEST
        if not is_fitted and column == 0:
            return False
        cell = parents.cells[nearest[column if is_fitted else 0]]
        site = parents.positions[nearest[column if is_fitted else 0]]
        offset, plane = scaled(difference(vector_at(cell.mean), mean), per_size), parents.planes[site]
        for axis in range(3):
            table[OFFSET + axis, column], table[NORMAL + axis, column] = (
                offset[axis],
                estimates.normals[site, axis],
            )
            table[_AXIS + axis, column], table[_EIGENVALUES + axis, column] = cell.axis[axis], cell.eigenvalues[axis]
        for term in range(6):
            table[COVARIANCE + term, column] = cell.covariance[term] * (cell.trace * per_size * per_size)
        table[TAPER, column] = max(1 - dot(offset, offset), 1e-12) if is_fitted else 0.0
        table[ERROR, column], table[_RADIUS, column] = estimates.errors[site], parents.radii[site] * per_size
        table[_CURVATURE, column] = parents.curvatures[site] if len(parents.curvatures) else 0.0
        table[_TURN, column] = abs(1 - dot(vector_at(parents.inherited[site]), column_at(table, NORMAL, column)) ** 2)
        table[_THICKNESS, column], table[_NOISE, column] = plane.thickness, plane.noise
        table[_SUPPORT, column], table[_ASPECT, column], table[_COUNT, column] = plane.support, plane.aspect, cell.count
    sides = copysign(1.0, dot(lanes_of(table, NORMAL), column_at(table, NORMAL, 0)) + 1e-6)
    store_rows(table, NORMAL, scaled(lanes_of(table, NORMAL), sides))
    return bool(table[TAPER, 0] > _REMOTE)


@helper
def fit_stencil(table: Floats, features: Floats) -> Stencil:
    """Also writes the gate's features, as in STENCIL_FEATURES, and turns the table into the stencil's frame."""
    weights = load(table, (TAPER, 0))
    weights *= 1 / total(weights)
    offsets, normals = lanes_of(table, OFFSET), lanes_of(table, NORMAL)
    centre, mean_normal = _means(weights, offsets), _means(weights, normals)
    normal, offsets, changes = unit(mean_normal), difference(offsets, centre), difference(normals, mean_normal)
    east, north = tangents(normal)
    u, v = dot(offsets, east), dot(offsets, north)
    uu, uv, vv = total(weights * u * u), total(weights * u * v), total(weights * v * v)
    ridge = _RIDGE * (uu + vv) + 1e-9
    shares = weights * (1 / ((uu + ridge) * (vv + ridge) - uv * uv))
    by_east = _means(shares * ((vv + ridge) * u - uv * v), changes)
    by_north = _means(shares * ((uu + ridge) * v - uv * u), changes)
    left = moved(moved(changes, by_east, -u), by_north, -v)
    # A chord of a circular arc is at right angles to the sum of the normals at its ends.
    heights = 0.5 * (dot(offsets, normals) + dot(offsets, normal))
    middle_of_layer = in_frame(moved(centre, normal, total(weights * heights)), normal)
    heights -= total(weights * heights)

    # Cells that are flat and all lean the same way are terraces: on a real surface the leanings cancel.
    (least, middle, _), axes = lanes_of(table, _EIGENVALUES), lanes_of(table, _AXIS)
    flat = weights * middle * middle / (middle * (middle + 30.0 * maximum(least, 0.0)) + 3e-3)
    cosines = dot(axes, normals)
    leaning = _means(flat * cosines, difference(axes, scaled(normals, cosines)))

    store(table, (ACROSS, 0), abs(dot(_covariance_times(table, normals), normals)))
    errors, traces = load(table, (ERROR, 0)), dot(lanes_of(table, COVARIANCE), (1.0, 1.0, 1.0))
    radius, across, count = _mean(table, _RADIUS, weights), _mean(table, ACROSS, weights), _mean(table, _COUNT, weights)
    support, turn = _mean(table, _SUPPORT, weights), _mean(table, _TURN, weights)
    variance = total(weights * dot(changes, changes))
    for number, feature in enumerate(
        (
            total(weights * errors),
            1 / total(weights / (errors + 1e-4)),
            variance,
            total(weights * dot(left, left)),
            total(weights * heights * heights),
            max(uu * vv - uv * uv, 0.0) / (uu + vv + 1e-9) ** 2,
            dot(centre, centre),
            radius,
            support,
            _mean(table, _ASPECT, weights),
            _mean(table, _THICKNESS, weights),
            _mean(table, _NOISE, weights),
            count,
            across,
            table[ACROSS, 0],
            total(weights * traces),
            total(weights * traces * abs(least)),
            1 / total(weights / (abs(least) + 1e-6)),
            total(weights * abs(middle)),
            total(flat),
            total(flat * abs(1.0 - cosines * cosines)),
            dot(leaning, leaning),
            turn,
        )
    ):
        store(features, (number, 0), splat(feature))
    layer = middle_of_layer, across + total(weights * heights * heights), _is_uneven(table, across)
    exact, slack, has_levels = _exact_plane(table)
    if has_levels and 1 - dot(exact, normal) ** 2 > _TERRACED * (variance + turn) + 1e-3:
        exact = NOWHERE
    _turn_into_frame(table, normal)
    by_east, by_north, curvature = (
        in_frame(by_east, normal),
        in_frame(by_north, normal),
        _mean(table, _CURVATURE, weights),
    )
    return Stencil(normal, by_east, by_north, radius, curvature, across, support * count, *layer, exact, slack)


@inline
def _is_uneven(table: Floats, mean: float) -> bool:
    """The second least variance across a cell stands for the noise."""
    variances = where(load(table, (TAPER, 0)) > 1e-3, load(table, (ACROSS, 0)), mean)
    noise = smallest(where(variances > smallest(variances), variances, mean))
    return bool(max(mean, 0.5 * table[ACROSS, 0]) > _UNEVEN * noise + 1e-5)


@inline
def _exact_plane(table: Floats) -> tuple[Vector, float, bool]:
    """The normal that two exactly flat cells share, its slack, and whether those lie on levels with no riser."""
    (least, middle, most), axes = lanes_of(table, _EIGENVALUES), lanes_of(table, _AXIS)
    is_exact = (least <= EXACT * middle) & (middle > NARROWEST * most) & (load(table, (_COUNT, 0)) > 3.0)
    is_exact &= load(table, (TAPER, 0)) > 1e-3
    for column in range(STENCIL - 1):
        axis = column_at(table, _AXIS, column)
        parallel = bits(is_exact & (abs(dot(axes, axis)) > 1 - EXACT))
        if parallel >> column & 1 and count_bits(parallel) > 1:
            heights = dot(difference(lanes_of(table, OFFSET), column_at(table, OFFSET, column)), axis)
            slack = 1e-13 + 10 * abs(table[_EIGENVALUES, column]) / table[_EIGENVALUES + 1, column]
            has_riser = bits(is_exact & (abs(dot(axes, axis)) < 0.3)) != 0
            return axis, slack, parallel & bits(abs(heights) > 0.01) != 0 and not has_riser
    return NOWHERE, 0.0, False


@inline
def _turn_into_frame(table: Floats, normal: Vector) -> None:
    east, north = tangents(normal)
    first = in_frame(_covariance_times(table, east), normal)
    second = in_frame(_covariance_times(table, north), normal)
    third = dot(_covariance_times(table, normal), normal)
    store_rows(table, COVARIANCE, (first[0], second[1], third, first[1], first[2], second[2]))
    for row in (OFFSET, NORMAL):
        store_rows(table, row, in_frame(lanes_of(table, row), normal))


@inline
def _covariance_times(table: Floats, vector: Vector) -> Vector:
    (xx, yy, zz), (xy, xz, yz) = lanes_of(table, COVARIANCE), lanes_of(table, COVARIANCE + 3)
    return dot((xx, xy, xz), vector), dot((xy, yy, yz), vector), dot((xz, yz, zz), vector)


@inline
def _mean(table: Floats, row: int, weights: Lanes) -> float:
    return float(total(weights * load(table, (row, 0))))


@inline
def _means(weights: Lanes, vectors: tuple[Lanes, Lanes, Lanes]) -> Vector:
    return total(weights * vectors[0]), total(weights * vectors[1]), total(weights * vectors[2])
