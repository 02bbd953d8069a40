"""How far a vector lies outside a round or simplicial cone, as an angle that is negative inside."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Floats
from pcloud.compiling.compile import inline
from pcloud.core.cones import Cone, SimplicialCone


class ConeShape(NamedTuple):
    normals: Floats  # a round cone's axis, (1, d); or a simplicial cone's inward facet normals
    faces: Floats  # (faces, 2, d, d) for each face, its rays' weights in a projection, and those rays
    angles: Floats  # sine and cosine of a round cone's half-angle, and of the widening


def shape_of(cone: Cone | SimplicialCone, widening: float) -> ConeShape:
    dim = cone.dim
    half_angle = float(cone.half_angle) if isinstance(cone, Cone) else 0.0
    angles = np.array([trig(angle) for angle in (half_angle, min(widening, 1.0)) for trig in (math.sin, math.cos)])
    if isinstance(cone, Cone):
        return ConeShape(cone.axis[None].copy(), np.empty((0, 2, dim, dim)), angles)
    faces = np.zeros((2**dim, 2, dim, dim))
    for face, chosen in zip(faces, itertools.product((False, True), repeat=dim), strict=True):
        # The other rays' weights must be exactly zero, or rounding could make one negative.
        rays = np.flatnonzero(chosen)
        face[0, rays], face[1, rays] = np.linalg.pinv(cone.rays[rays].T), cone.rays[rays]
    return ConeShape(cone._facets, faces, angles)


@inline
def _along(direction: Floats, vector: Floats) -> float:
    height = 0.0
    for axis in range(len(vector)):
        height += direction[axis] * vector[axis]
    return height


@inline
def margins(shape: ConeShape, vector: Floats, square: float) -> tuple[float, float]:
    """How far the vector's tip is outside the cone, and how deep it is inside the widened cone."""
    length, (sine, cosine, wide_sine, wide_cosine) = math.sqrt(square), shape.angles
    if len(shape.faces):
        out, ahead = _against_simplicial(shape, vector, square)
    else:
        along = _along(shape.normals[0], vector)
        across = math.sqrt(max(square - along * along, 0.0))
        out, ahead = across * cosine - along * sine, along * cosine + across * sine
        if ahead < 0:  # More than a right angle from the boundary, on one side or the other.
            out = -length if along > length * cosine else length
            ahead = 0.0
    depth = ahead * wide_sine - out * wide_cosine
    return out, depth if ahead * wide_cosine + out * wide_sine >= 0 else length


@inline
def _against_simplicial(shape: ConeShape, vector: Floats, square: float) -> tuple[float, float]:
    """The length times the sine and the cosine of the angle. Outside, the longest projection on a face gives it."""
    least, shadow = np.inf, 0.0
    for facet in range(len(vector)):
        least = min(least, _along(shape.normals[facet], vector))
    if least >= 0:
        return -least, math.sqrt(max(square - least * least, 0.0))
    for face in range(1, len(shape.faces) - 1):
        projected = 0.0
        for ray in range(len(vector)):
            weight = _along(shape.faces[face, 0, ray], vector)
            projected += weight * _along(shape.faces[face, 1, ray], vector) if weight >= 0 else -np.inf
        shadow = max(shadow, projected)
    return math.sqrt(max(square - shadow, 0.0)), math.sqrt(shadow)
