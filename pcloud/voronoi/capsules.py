"""Capsules and local feature size (Abdelkader and Mount, 2021, section 3).

Seen from a place x, a segment allows a ball as large as its distance; or, if x lies beside it, a cylinder
of that radius along it, inside the ball that reaches its nearer end. No radius is below a parameter r.
The capsule is what all segments allow. Within it, no distance to a segment changes much.
"""

import math

import numpy as np

from pcloud.base.arrays import Floats, Ints
from pcloud.compiling.compile import kernel
from pcloud.core.segments import foot, offset_from


@kernel
def two_nearest(segments: Floats, candidates: Ints, place: Floats, scratch: Floats) -> tuple[int, int, float]:
    """The nearest and second nearest candidates, and the distance of the second: the local feature size."""
    first, second, least, feature_size = -1, -1, np.inf, np.inf
    for candidate in candidates:
        distance = offset_from(segments[candidate], place, scratch)
        if distance < least:
            first, second, least, feature_size = candidate, first, distance, least
        elif distance < feature_size:
            second, feature_size = candidate, distance
    return first, second, feature_size


@kernel
def capsule_gauges(
    segments: Floats, candidates: Ints, place: Floats, radius: float, vectors: Floats, gauges: Floats
) -> None:
    """For each vector, the factor by which the capsule at the place must be scaled to reach its tip."""
    for number in range(len(vectors)):
        gauges[number] = 0.0
    for candidate in candidates:
        segment = segments[candidate]
        length = 0.0
        to_start = 0.0
        to_end = 0.0
        distance = 0.0
        share = foot(segment, place)
        for axis in range(len(place)):
            offset, step = place[axis] - segment[0, axis], segment[1, axis] - segment[0, axis]
            length, distance = length + step * step, distance + (offset - share * step) ** 2
            to_start, to_end = to_start + offset**2, to_end + (offset - step) ** 2
        for number in range(len(vectors)):
            square = along = across = 0.0
            for axis in range(len(place)):
                square += vectors[number, axis] ** 2
                along += vectors[number, axis] * (segment[1, axis] - segment[0, axis])
            for axis in range(len(place) if 0 < share < 1 else 0):
                across += (vectors[number, axis] - along / length * (segment[1, axis] - segment[0, axis])) ** 2
            in_ball = square / max(radius**2, min(to_start, to_end))
            in_cylinder = across / max(radius**2, distance)
            gauges[number] = max(gauges[number], math.sqrt(max(in_ball, in_cylinder)))
