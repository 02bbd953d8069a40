"""The default estimator: planes at a ladder of scales, blended by their risk, then one robust refit.

The constants were set by searching on simulated scans; docs/normals.md explains the steps.
All scales are squared lengths, counted from the squared distance of the nearest point.
"""

import math
from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Floats
from pcloud.compiling.compile import implements, inline
from pcloud.compiling.lanes import WIDTH, load, maximum, store, where
from pcloud.normals.fan_leap import leap, utmost_reach
from pcloud.normals.plane import (
    NO_ESTIMATE,
    Estimate,
    Plane,
    Vector,
    dot,
    estimate,
    fit_plane,
    is_plane,
    offsets_along,
    tilt_variance,
    unit,
)
from pcloud.search.ball import Ball, BallSearch, fill_ball, fill_nearest, square_range
from pcloud.search.fan_search import FanRule

#: This many nearest points decide whether the smallest scales can be trusted at all.
FIRST_LOOK = 30
#: A larger ball is not gathered: the fan stands in for the points beyond it.
LARGEST_BALL = 4096

_SMALLEST = 0.45
_ENOUGH = 0.2
_STRIP = 0.39  # Width over length, in variances, below which the first look is a strip...
_LINE = 0.067  # ...and below which a neighbourhood is a line.
_LONG_LINE = 80  # Points on a line, past which asking the fan is cheaper than growing.
_GOOD_TILT = 0.0071
_STEP_COST = 1.5


class ConeMethod(NamedTuple):
    fan: FanRule


class _Blend(NamedTuple):
    """Sums over the scales so far, weighted by 1/risk²."""

    weight: float
    normal: Vector
    log_scale: float
    thickness: float
    variance: float
    least_risk: float


@implements(estimate, ConeMethod)
def _estimate(method: ConeMethod, search: BallSearch, weights: Floats) -> Estimate:
    ball = search.ball
    known = reach = fill_nearest(search)
    if ball.state.count < 3:
        return NO_ESTIMATE
    floor, farthest = square_range(ball, known)
    known = known if ball.state.count >= FIRST_LOOK else 2 * farthest
    scale, limit = max(known - floor, 1e-4 * known, 1e-300), search.nearest.limit
    last_scale = 2 * utmost_reach(search)
    known = min(np.nextafter(known, 0.0), limit)

    plane = _fit_at(ball, weights, floor, scale)
    blend, cost, leapt = _no_blend(), _STEP_COST, False
    # A piece of a strip looks flat whatever the surface, so a smaller scale needs a wide first look.
    if plane.width > _STRIP * plane.length:
        blend = _add(blend, _fit_at(ball, weights, floor, _SMALLEST * scale), _SMALLEST * scale, 1.0)
    while True:
        blend = _add(blend, plane, scale, cost)
        if cost * plane.support > _ENOUGH * blend.least_risk or scale >= last_scale:
            break
        on_line = plane.support > _LONG_LINE and not plane.width > _LINE * plane.length
        scale, cost = 2 * scale, min(cost * _STEP_COST, 1e50)
        wanted = min(floor + scale, limit)
        if not leapt and (on_line or (wanted > ball.state.radius and not fill_ball(search, wanted))):
            (off_line, reach), leapt = leap(search, method.fan, known), True
            last_scale = min(last_scale, 2 * reach)
            if on_line:
                blend, scale = _no_blend(), max(scale, 2 * (off_line - floor))
        known, plane = wanted, _fit_at(ball, weights, floor, scale)
    return _refit(ball, weights, blend, floor, scale, max(reach, floor + scale)) if blend.weight > 0 else NO_ESTIMATE


@inline
def _fit_at(ball: Ball, weights: Floats, floor: float, scale: float) -> Plane:
    for start in range(0, ball.state.count, WIDTH):
        nearness = maximum(1.0 - (load(ball.squares, start) - floor) * (1 / scale), 0.0)
        store(weights, start, nearness * nearness)
    return fit_plane(ball, weights)


@inline
def _risk(plane: Plane) -> float:
    """More points blur more detail; but the tilt must be well determined, and the patch not skinny."""
    roughness = plane.thickness / plane.width
    doubt = (roughness + 0.01) * math.sqrt(math.sqrt(roughness + 1e-6)) / max(plane.support - 3, 0.01) / _GOOD_TILT
    skinniness = 0.77 * plane.length / plane.width
    return plane.support * (1 + doubt**4) * (1 + skinniness**4)


@inline
def _no_blend() -> _Blend:
    return _Blend(0.0, (0.0, 0.0, 0.0), 0.0, 0.0, 0.0, np.inf)


@inline
def _add(blend: _Blend, plane: Plane, scale: float, cost: float) -> _Blend:
    if not is_plane(plane):
        return blend
    risk = cost * _risk(plane)
    weight = 1 / (risk * risk)
    signed = math.copysign(weight, dot(blend.normal, plane.normal))
    (x, y, z), normal = blend.normal, plane.normal
    return _Blend(
        blend.weight + weight,
        (x + signed * normal[0], y + signed * normal[1], z + signed * normal[2]),
        blend.log_scale + weight * math.log(scale),
        blend.thickness + weight * plane.thickness / scale,
        blend.variance + weight * tilt_variance(plane),
        min(blend.least_risk, risk),
    )


@inline
def _refit(ball: Ball, weights: Floats, blend: _Blend, floor: float, largest: float, reach: float) -> Estimate:
    """Fit again with less weight on points off the blended plane, which mostly lie across a crease."""
    share = 1 / blend.weight
    normal = unit((blend.normal[0] * share, blend.normal[1] * share, blend.normal[2] * share))
    chosen = math.exp(blend.log_scale * share)
    scale = min(2.15 * chosen, largest)
    tolerance = 2.3 * blend.thickness * share * chosen + 1e-5 * scale + floor
    for start in range(0, ball.state.count, WIDTH):
        height = offsets_along(ball, start, normal)
        square = load(ball.squares, start) - floor
        nearness = maximum(1.0 - (square - 0.36 * maximum(height * height - floor, 0.0)) * (1 / scale), 0.0)
        nearness /= 1.0 + height * height * (1 / tolerance)
        store(weights, start, where(square < largest, nearness * nearness, 0.0))
    plane = fit_plane(ball, weights)
    if plane.width > 0.03 * plane.length and plane.support > 3.2:
        normal = plane.normal
    variance = blend.variance * share
    area = scale / plane.support
    thickness = blend.thickness * share * chosen + floor
    return Estimate(normal, floor + scale, variance, area, plane.centre, thickness, plane.thickness, reach)
