"""The smallest box around points once one of its axes is given: a rectangle around their shadow.

It has a side along an edge of the shadow's hull (Freeman and Shapira, 1975).
"""

import math

import numpy as np

from pcloud.base.arrays import Floats, Ints
from pcloud.compiling.compile import inline, kernel
from pcloud.compiling.threads import run_blocks

#: Shadows are sorted along a direction that no grid is likely to follow, so that few points tie.
_SKEW = np.array([0.8414709848, 0.4161468365, 0.3445726791])


def boxes_along(points: Floats, axes: Floats, workers: int) -> tuple[Floats, Floats]:
    """For (k, 3) unit axes, the (k, 3) extents and the (k, 3, 3) frames, with the given axis last."""
    east = np.cross(axes, np.where(np.abs(axes @ _SKEW)[:, None] < 0.9, _SKEW, np.roll(_SKEW, 1)))
    east /= np.linalg.norm(east, axis=1, keepdims=True)
    frames = np.stack([east, np.cross(axes, east), axes], axis=1)
    found = np.empty((len(axes), 5))

    def work(start: int, stop: int) -> None:
        shadows = frames[start:stop] @ points.T
        _fit_rectangles(shadows, np.argsort(shadows[:, 0]), np.empty((2 * len(points) + 1, 2)), found[start:stop])
        found[start:stop, 2] = np.ptp(shadows[:, 2], axis=1)

    run_blocks(work, len(axes), 16 + 50_000 // len(points), workers)
    (cosine, sine), north = found[:, 3:].T[..., None], frames[:, 1]
    return found[:, :3], np.stack([cosine * east + sine * north, cosine * north - sine * east, axes], axis=1)


@kernel
def _fit_rectangles(shadows: Floats, orders: Ints, outline: Floats, found: Floats) -> None:
    """The least rectangle has a side along an edge of the hull. Gives its sides, and that edge's direction."""
    for shadow in range(len(shadows)):
        count, least = _trace_outline(shadows[shadow], orders[shadow], outline), np.inf
        found[shadow, 0], found[shadow, 1], found[shadow, 3], found[shadow, 4] = 0.0, 0.0, 1.0, 0.0
        for edge in range(count - 1):
            dx = outline[edge + 1, 0] - outline[edge, 0]
            dy = outline[edge + 1, 1] - outline[edge, 1]
            length = math.hypot(dx, dy)
            cosine = dx / length
            sine = dy / length
            left = np.inf
            right = -np.inf
            low = np.inf
            high = -np.inf
            for corner in range(count):
                along = outline[corner, 0] * cosine + outline[corner, 1] * sine
                across = outline[corner, 1] * cosine - outline[corner, 0] * sine
                left = min(left, along)
                right = max(right, along)
                low = min(low, across)
                high = max(high, across)
            if length > 0 and (right - left) * (high - low) < least:
                least = (right - left) * (high - low)
                found[shadow, 0], found[shadow, 1], found[shadow, 3], found[shadow, 4] = (
                    right - left,
                    high - low,
                    cosine,
                    sine,
                )


@inline
def _trace_outline(shadow: Floats, order: Ints, outline: Floats) -> int:
    """Andrew's monotone chain, out along the bottom and back along the top."""
    count, floor = 0, 1
    for step in range(2 * len(order) - 1):
        point = order[min(step, 2 * len(order) - 2 - step)]
        x = shadow[0, point]
        y = shadow[1, point]
        floor = count if step == len(order) else floor
        while count > floor:
            last_x, last_y = outline[count - 1, 0], outline[count - 1, 1]
            if (last_x - outline[count - 2, 0]) * (y - last_y) > (last_y - outline[count - 2, 1]) * (x - last_x):
                break
            count -= 1
        outline[count, 0], outline[count, 1] = x, y
        count += 1
    return count
