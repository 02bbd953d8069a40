"""Vectors of three numbers, as tuples that kernels keep in registers."""

import math
from typing import TypeAlias

import numpy as np

from pcloud.base.arrays import Floats, Singles
from pcloud.compiling.compile import inline

Vector: TypeAlias = tuple[float, float, float]


@inline
def row_of(table: Floats, row: int) -> Vector:
    return table[row, 0], table[row, 1], table[row, 2]


@inline
def column_of(table: Floats, column: int) -> Vector:
    return table[0, column], table[1, column], table[2, column]


@inline
def column_at(table: Floats | Singles, first: int, column: int) -> Vector:
    """From three rows of a taller table. A slice would take longer to compile."""
    return np.float64(table[first, column]), np.float64(table[first + 1, column]), np.float64(table[first + 2, column])


@inline
def dot(first: Vector, second: Vector) -> float:
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2]


@inline
def cross(first: Vector, second: Vector) -> Vector:
    (a, b, c), (x, y, z) = first, second
    return b * z - c * y, c * x - a * z, a * y - b * x


@inline
def difference(first: Vector, second: Vector) -> Vector:
    return first[0] - second[0], first[1] - second[1], first[2] - second[2]


@inline
def moved(vector: Vector, step: Vector, factor: float) -> Vector:
    return vector[0] + factor * step[0], vector[1] + factor * step[1], vector[2] + factor * step[2]


@inline
def scaled(vector: Vector, factor: float) -> Vector:
    return vector[0] * factor, vector[1] * factor, vector[2] * factor


@inline
def unit(vector: Vector) -> Vector:
    length = math.sqrt(dot(vector, vector))
    return vector[0] / length, vector[1] / length, vector[2] / length
