"""Mean curvature from a quadric height field over the tangent plane (Cazals and Pouget, 2005)."""

import math

import numpy as np

from pcloud.base.arrays import Floats
from pcloud.compiling.compile import helper, inline
from pcloud.compiling.lanes import WIDTH, Lanes, lane, lane_numbers, load, splat, store, where
from pcloud.core.vectors import Vector, dot, scaled
from pcloud.normals.plane import offset_of, tangents
from pcloud.search.ball import Ball

TERMS = 6


def new_system() -> Floats:
    """Scratch for ``mean_curvature``."""
    return np.empty((TERMS, WIDTH))


@helper
def mean_curvature(ball: Ball, normal: Vector, radius: float, system: Floats) -> float:
    """Its size within a squared radius, or NaN with too few points."""
    east, north = tangents(normal)
    for row in range(TERMS):
        store(system, (row, 0), splat(0.0))
    scale, used = 1 / math.sqrt(radius), 0
    for item in range(ball.state.count):
        if ball.squares[item] <= radius:
            offset = scaled(offset_of(ball, item), scale)
            terms = _terms(dot(offset, east), dot(offset, north), dot(offset, normal))
            weighted, used = terms * (1.05 - ball.squares[item] / radius), used + 1
            for row in range(TERMS):
                store(system, (row, 0), load(system, (row, 0)) + weighted * lane(terms, row))
    if used < TERMS:
        return math.nan
    solve(system)
    du, dv = system[1, TERMS], system[2, TERMS]
    bend = (1 + dv * dv) * system[3, TERMS] - du * dv * system[4, TERMS] + (1 + du * du) * system[5, TERMS]
    mean = bend / math.sqrt(1 + du * du + dv * dv) ** 3
    gaussian = (4 * system[3, TERMS] * system[5, TERMS] - system[4, TERMS] ** 2) / (1 + du * du + dv * dv) ** 2
    spread = math.sqrt(max(mean * mean - gaussian, 0.0))
    return float(0.5 * abs(of_arc(mean + spread) + of_arc(mean - spread)) * scale)


@inline
def _terms(u: float, v: float, height: float) -> Lanes:
    """1, u, v, u², u v, v², and the height."""
    numbers = lane_numbers()
    first = where(numbers == 0, 1.0, where((numbers == 2) | (numbers == 5), v, u))
    return where(numbers < TERMS, first * where(numbers < 3, 1.0, where(numbers == 3, u, v)), height)


@inline
def of_arc(curvature: float) -> float:
    """A parabola that is fitted to a circle of curvature k, in radii of the fit, has k / (1 - k² / 5)."""
    return 2 * curvature / (1 + math.sqrt(1 + 0.8 * curvature * curvature))


@inline
def solve(system: Floats) -> None:
    """Gauss-Jordan, on rows of whole lanes. The ridge makes a bend that the points cannot show count as 0."""
    for row in range(1, TERMS):
        system[row, row] += (1e-6 if row > 2 else 1e-12) * system[0, 0]
    for pivot in range(TERMS):
        share = 1 / system[pivot, pivot]
        for start in range(system.shape[1] - WIDTH, -1, -WIDTH):  # The factors in the first block change last.
            unit_row = load(system, (pivot, start)) * share
            for row in range(TERMS):
                store(system, (row, start), load(system, (row, start)) - unit_row * system[row, pivot])
            store(system, (pivot, start), unit_row)
