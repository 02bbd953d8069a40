"""Mean curvature from a quadric height field over the tangent plane (Cazals and Pouget, 2005)."""

import math

from pcloud.base.arrays import Floats
from pcloud.compiling.compile import helper, inline
from pcloud.core.vectors import Vector, dot
from pcloud.normals.plane import tangents
from pcloud.search.ball import Ball

TERMS = 6


@helper
def mean_curvature(ball: Ball, normal: Vector, radius: float, system: Floats) -> float:
    """Its size within a squared radius, or NaN with too few points. ``system`` is scratch."""
    east, north = tangents(normal)
    for row in range(TERMS):
        for column in range(TERMS + 1):
            system[row, column] = 0.0
    scale, used = 1 / math.sqrt(radius), 0
    for item in range(ball.state.count):
        weight = 1.05 - ball.squares[item] / radius
        if ball.squares[item] <= radius:
            offset = ball.offsets[0, item] * scale, ball.offsets[1, item] * scale, ball.offsets[2, item] * scale
            u, v = dot(offset, east), dot(offset, north)
            terms = (1.0, u, v, u * u, u * v, v * v, dot(offset, normal))
            for row in range(TERMS):
                for column in range(TERMS + 1):
                    system[row, column] += weight * terms[row] * terms[column]
            used += 1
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
def of_arc(curvature: float) -> float:
    """A parabola that is fitted to a circle of curvature k, in radii of the fit, has k / (1 - k² / 5)."""
    return 2 * curvature / (1 + math.sqrt(1 + 0.8 * curvature * curvature))


@inline
def solve(system: Floats) -> None:
    """Gauss-Jordan. The ridge makes a bend that the points cannot show, as across two lines, count as 0."""
    for row in range(1, TERMS):
        system[row, row] += (1e-6 if row > 2 else 1e-12) * system[0, 0]
    for pivot in range(TERMS):
        share = 1 / system[pivot, pivot]
        for column in range(system.shape[1]):
            system[pivot, column] *= share
        for row in range(TERMS):
            factor = system[row, pivot] if row != pivot else 0.0
            for column in range(system.shape[1]):
                system[row, column] -= factor * system[pivot, column]
