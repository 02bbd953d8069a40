"""Scale selection: a first plane for each point, from fits at doubling scales and then one robust refit.

As in Mitra and Nguyen (2003), noise calls for a larger neighbourhood and detail for a smaller one. Here the scales are
blended with the weights 1/risk². With eigenvalues a <= b <= c and n points, a fit's risk is
n (1 + (doubt / 0.0071)^4) (1 + (0.77 c / b)^4), where the doubt is (a / b + 0.01) (a / b)^(1/4) / (n - 3).

All scales are squared lengths, counted from the squared distance of the nearest point. The constants were set on
simulated scans.
"""

import math
from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Floats
from pcloud.compiling.compile import helper, inline
from pcloud.compiling.lanes import WIDTH, load, maximum, store, where
from pcloud.core.vectors import Vector, dot, unit
from pcloud.normals.fan_extension import extend_by_fan, utmost_reach
from pcloud.normals.plane import NOWHERE, Eigenvalues, Plane, fit_plane, is_plane, offsets_along, tilt_variance
from pcloud.normals.terraces import SIGHT, LevelSearch, Terraces, find_terraces, is_exact
from pcloud.search.ball import Ball, BallSearch, fill_nearest, grow_ball, square_range
from pcloud.search.fan_search import FanRule

#: This many nearest points decide whether the smallest scales can be trusted at all.
FIRST_LOOK = 30
#: A larger ball is not gathered: the fan stands in for the points beyond it.
LARGEST_BALL = 4096

#: The smallest scale, as a share of the first look. Lower keeps finer detail on clean data, but rests on fewer points.
_SMALLEST_SCALE = 0.45
#: At the edge of a terrace, whose first look is at least this rough, only this share of that look is flat.
_TERRACED, _TERRACE_SCALE = 0.01, 0.22
#: Terraces are fitted ever wider until their variance across has grown by this factor. More smooths curved shapes.
_STILL_FLAT = 1.5
#: But to at most this share of the square of max_radius, or their neighbours could not use them.
_WIDEST_SHARE = 0.16
#: Points with this roughness fill a volume. Stacked levels are then plates, and no rounded slope.
_SOLID = 0.25
#: The risk grows by this factor with each doubling, for the detail that a larger area blurs.
_DOUBLING_COST = 1.5
#: The search ends when a flawless fit would still have this share of the least risk. More is slower, and seldom better.
_ENOUGH = 0.2
#: The doubt in the tilt that doubles a fit's risk. Less smooths more.
_GOOD_TILT = 0.0071
#: The roughness that a patch is granted even if it has none, so that a few points cannot seem exact.
_HIDDEN_ROUGHNESS = 0.01

# Shapes of a patch. Its aspect is its width over its length, and its roughness its thickness over its width.
#: The aspect that doubles the risk. More reaches farther across scan lines.
_SKINNY = 0.77
#: Below this aspect the first look is a strip, whose parts look flat whatever the surface.
_STRIP = 0.39
#: Below this aspect a patch is a line, and past this many points on it, asking the fan is cheaper than growing.
_LINE, _LONG_LINE = 0.067, 80
#: Solid points whose variance is under this share of the scale are a clump. On a plane the share is 1/8.
_CLUMPED = 0.03

#: The refit's scale over the blended one. It can be wider, since it passes over what lies off the plane.
_REFIT_SCALE = 2.15
#: A point this many thicknesses off the plane keeps a quarter of its weight. Less sharpens creases, but trusts noise.
_REFIT_TOLERANCE = 2.3
#: The share of a point's height that does not count toward its distance, so that a thick layer is taken whole.
_HEIGHT_DISCOUNT = 0.36
#: With less aspect or support than this, the refit keeps the blended normal.
_REFIT_ASPECT, _REFIT_SUPPORT = 0.03, 3.2


class ScaleSearch(NamedTuple):
    """One thread's scratch."""

    search: BallSearch
    fan: FanRule
    levels: LevelSearch
    weights: Floats


class Estimate(NamedTuple):
    normal: Vector  # NaN where there is no plane
    refit: Plane
    floor: float
    scale: float
    variance: float  # of the normal's direction
    thickness: float  # variance across the plane, with the points that the refit passed over
    is_terraced: bool
    known: float  # up to this distance the ball is the same however it was gathered
    reach: float  # no point beyond it was used


class _Blend(NamedTuple):
    """Sums over the scales so far, weighted by 1/risk²."""

    weight: float
    normal: Vector
    log_scale: float
    thickness: float
    variance: float
    least_risk: float


_NO_PLANE = Plane(NOWHERE, NOWHERE, Eigenvalues(math.nan, math.nan, math.nan), math.nan)
_NO_ESTIMATE = Estimate(NOWHERE, _NO_PLANE, math.nan, math.nan, math.nan, math.nan, False, math.nan, math.inf)
_NO_BLEND = _Blend(0.0, (0.0, 0.0, 0.0), 0.0, 0.0, 0.0, math.inf)


@inline
def estimate_plane(scales: ScaleSearch, are_means: bool) -> Estimate:
    """Fit the surface at the apex, and leave the neighbours in the ball."""
    search, fan, levels, weights = scales
    reach, ball = fill_nearest(search), search.ball
    if ball.state.count < 3:
        return _NO_ESTIMATE
    floor, scale, known = _first_look(ball, reach)
    first, lowest = _fit_at(ball, weights, floor, scale), _fit_at(ball, weights, floor, _SMALLEST_SCALE * scale)
    flat = lowest
    if not is_exact(lowest) and first.eigenvalues.least > _TERRACED * first.eigenvalues.middle:
        flat = _fit_at(ball, weights, floor, _TERRACE_SCALE * scale)
    terraces, blend = Terraces(0.0, 0.0, reach, False), _NO_BLEND
    if is_exact(flat):
        terraces = find_terraces(search, levels, flat, floor, scale)
    if terraces.step:
        most = min(SIGHT * scale, _WIDEST_SHARE * search.nearest.limit - floor)
        wide, wide_scale = _widest_flat(search, weights, floor, terraces.scale, most)
        reach = max(reach, floor + min(2 * wide_scale, most))
        if terraces.is_stacked and wide.eigenvalues.least > _SOLID * wide.eigenvalues.middle:
            terraces = Terraces(0.0, 0.0, terraces.reach, True)
        else:
            first, scale, known = wide, wide_scale, floor + wide_scale
    if not terraces.step and first.eigenvalues.middle > _STRIP * first.eigenvalues.largest:
        blend = _add(blend, lowest, _SMALLEST_SCALE * scale, 1.0)

    # What looks like a clump of means may be a small object.
    is_solid = not are_means and first.eigenvalues.least > _SOLID * first.eigenvalues.middle
    blend, scale, known = _select_scale(search, fan, weights, blend, first, floor, scale, known, is_solid)
    if not blend.weight > 0 and terraces.step:
        blend = _as_guess(flat, scale)  # Evenly spaced rings around a rod look like terraces, but span no plane.
    if not blend.weight > 0:
        return _NO_ESTIMATE
    return _refit(ball, weights, blend, floor, scale, terraces.step, known, max(known, reach, terraces.reach))


@inline
def _first_look(ball: Ball, reach: float) -> tuple[float, float, float]:
    """The squared distance of the nearest point, the first scale, and their sum."""
    floor, farthest = square_range(ball, reach)
    known = reach if ball.state.count >= FIRST_LOOK else 2 * farthest
    return floor, max(known - floor, 1e-4 * known, 1e-300), known


@inline
def _widest_flat(search: BallSearch, weights: Floats, floor: float, scale: float, most: float) -> tuple[Plane, float]:
    """On terraces, double the scale for as long as the rounding, and no bend, makes the layer's thickness."""
    ball = search.ball
    plane = _fit_at(ball, weights, floor, scale)
    thickest = _STILL_FLAT * plane.eigenvalues.least
    while 2 * scale <= most and _can_grow(search, floor + 2 * scale):
        wider = _fit_at(ball, weights, floor, 2 * scale)
        if not wider.eigenvalues.least < thickest:
            break
        plane, scale = wider, 2 * scale
    return plane, scale


@inline
def _as_guess(plane: Plane, scale: float) -> _Blend:
    """One plane, with a variance of 1."""
    blend = _add(_NO_BLEND, plane, scale, 1.0)
    return _Blend(blend.weight, blend.normal, blend.log_scale, blend.thickness, blend.weight, blend.least_risk)


@inline
def _select_scale(
    search: BallSearch,
    fan: FanRule,
    weights: Floats,
    blend: _Blend,
    plane: Plane,
    floor: float,
    scale: float,
    known: float,
    is_solid: bool,
) -> tuple[_Blend, float, float]:
    """Double the scale until no larger one can win. Gives the blend, the last scale, and how far the ball goes."""
    ball, limit = search.ball, search.nearest.limit
    known, last_scale = min(np.nextafter(known, 0.0), limit), 2 * utmost_reach(search)
    cost, extended_to, in_clump = _DOUBLING_COST, 0.0, _NO_BLEND
    while True:
        blend = _add(blend, plane, scale, cost)
        if is_solid and plane.eigenvalues.largest < _CLUMPED * scale:  # It serves only if nothing else is in reach.
            in_clump, blend, cost = in_clump if in_clump.weight > 0 else blend, _NO_BLEND, 1.0
        if cost * plane.support > _ENOUGH * blend.least_risk or scale >= last_scale:
            return blend if blend.weight > 0 else in_clump, scale, max(extended_to, floor + scale)
        scale, cost = 2 * scale, min(cost * _DOUBLING_COST, 1e50)
        wanted, on_line = min(floor + scale, limit), _is_long_line(plane)
        if not extended_to and (on_line or not _can_grow(search, wanted)):
            off_line, extended_to = extend_by_fan(search, fan, known)
            last_scale = min(last_scale, 2 * extended_to)
            if on_line:
                blend, scale = _NO_BLEND, max(scale, 2 * (off_line - floor))
        known, plane = wanted, _fit_at(ball, weights, floor, scale)


@inline
def _is_long_line(plane: Plane) -> bool:
    return plane.support > _LONG_LINE and not plane.eigenvalues.middle > _LINE * plane.eigenvalues.largest


@inline
def _can_grow(search: BallSearch, radius: float) -> bool:
    return radius <= search.ball.state.radius or grow_ball(search, radius)


@inline
def _fit_at(ball: Ball, weights: Floats, floor: float, scale: float) -> Plane:
    for start in range(0, ball.state.count, WIDTH):
        nearness = maximum(1.0 - (load(ball.squares, start) - floor) * (1 / scale), 0.0)
        store(weights, start, nearness * nearness)
    return fit_plane(ball, weights)


@inline
def _risk(plane: Plane) -> float:
    """More points blur more detail; but the tilt must be well determined, and the patch not skinny."""
    roughness = plane.eigenvalues.least / plane.eigenvalues.middle
    doubt = (roughness + _HIDDEN_ROUGHNESS) * math.sqrt(math.sqrt(roughness + 1e-6)) / max(plane.support - 3, 0.01)
    skinniness = _SKINNY * plane.eigenvalues.largest / plane.eigenvalues.middle
    return plane.support * (1 + (doubt / _GOOD_TILT) ** 4) * (1 + skinniness**4)


@helper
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
        blend.thickness + weight * plane.eigenvalues.least / scale,
        blend.variance + weight * tilt_variance(plane),
        min(blend.least_risk, risk),
    )


@inline
def _refit(
    ball: Ball, weights: Floats, blend: _Blend, floor: float, largest: float, step: float, known: float, reach: float
) -> Estimate:
    """Fit again with less weight on points off the blended plane, which mostly lie across a crease."""
    share = 1 / blend.weight
    normal = unit((blend.normal[0] * share, blend.normal[1] * share, blend.normal[2] * share))
    chosen = math.exp(blend.log_scale * share)
    scale = min(_REFIT_SCALE * chosen, largest)
    # Heights that were rounded to a step are uncertain by step²/12, however flat they look.
    thickness = max(blend.thickness * share * chosen, step * step / 12)
    tolerance = _REFIT_TOLERANCE * thickness + step * step + 1e-5 * scale + floor
    for start in range(0, ball.state.count, WIDTH):
        height = offsets_along(ball, start, normal)
        square = load(ball.squares, start) - floor
        nearness = maximum(1.0 - (square - _HEIGHT_DISCOUNT * maximum(height * height - floor, 0.0)) * (1 / scale), 0.0)
        nearness /= 1.0 + height * height * (1 / tolerance)
        store(weights, start, where(square < largest, nearness * nearness, 0.0))
    plane = fit_plane(ball, weights)
    if (
        plane.eigenvalues.middle > _REFIT_ASPECT * plane.eigenvalues.largest
        and plane.support > _REFIT_SUPPORT
        and not math.isnan(plane.normal[0])
    ):
        normal = plane.normal
    variance = blend.variance * share + step * step / (12 * scale)
    return Estimate(normal, plane, floor, scale, variance, thickness + floor, step > 0, known, reach)
