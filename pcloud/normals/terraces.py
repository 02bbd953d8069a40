"""Telling the terraces of rounded depth from a surface that really is flat.

A sensor that records depth in steps turns a slope into a flight of exact planes, and so do coordinates rounded
to a grid. The sign of that is three or more evenly spaced levels with no more than a few strays in between. One real
step has only two levels, and a crease or a staircase has points on its risers. The test needs no axis and no far point,
so it works in any pose and in tiles. Scales and distances are squared unless they are called a height or a step.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pcloud.base.arrays import Floats, Ints, mutable_record
from pcloud.compiling.compile import helper, inline
from pcloud.compiling.lanes import count_bits
from pcloud.core.vectors import column_of, difference, dot, moved, scaled
from pcloud.normals.plane import OFF_CENTRE, Plane, offset_of
from pcloud.normals.sites import vector_at
from pcloud.search.ball import Ball, BallSearch, fill_ball, walk_outside
from pcloud.search.regions import OutsideSlab
from pcloud.search.shortlist import Shortlists, clear_within, new_shortlists

#: Thickness over width, in variances, up to which a patch is exact. It allows for float32 after a change of pose.
EXACT = 1e-5
#: A narrower patch may be a bent scan line, which lies in an exact plane too.
NARROWEST = 0.1
#: In radii of the first look: the distance between points, how far one may be off its level, and the least step.
_SPACING, _ON_LEVEL, _LEAST_STEP = 0.32, 0.015, 0.05
#: A level passes straight above a point if it comes within this many of those radii sideways.
_STACKED = 0.5
#: Other levels are sought, and fitted, up to this many times the first look. More is slower, and mends gentler slopes.
SIGHT = 90.0
#: The first other level is sought less far around a tilted patch, for which the tree's boxes prune nothing.
_TILTED_SIGHT = 20.0
#: Terraces wider than this many steps are left alone, since they are within 5 degrees of the slope.
_WIDEST = 11.0
#: The radius of the fit, in steps and in widths of a terrace. Less leaves ripples, and more blurs.
_STEPS_FITTED, _WIDTHS_FITTED = 3.2, 1.3
#: Steps may differ by this share, as those of disparity do once they are rounded to millimetres.
_UNEVEN = 0.51
_BINS_A_STEP = 8
#: A level is told from a stray among this many nearest points off the patch: another of them lies on it too.
_WITNESSES = 5
#: Layers that each hold under the first share of the points are strays, unless together they hold the second.
#: The risers of the flattest stairs that could pass for terraces hold twice that.
_THIN, _STRAYS = 0.01, 0.04
#: A walk starts off the apex by this share of the usual, in its sight. The second bounds what that does to a distance.
_SHIFT, _WIDER = 0.01, 1.001


class Terraces(NamedTuple):
    step: float  # 0 where there are none
    scale: float  # at which to fit
    reach: float  # no point beyond it had any say
    is_stacked: bool  # whether both other levels pass straight above or below


class LevelSearch(NamedTuple):
    """One thread's means of finding other levels."""

    nearest: Shortlists
    heights: Floats  # of those
    counts: Ints  # (64,) of the points by height
    normal: Floats
    anchor: Floats  # (2, 3) a place and the normal there
    state: Any  # the anchor's leaf; clear, the radius around it in which all points lie within slack of its plane


def new_level_search(missing: int) -> LevelSearch:
    scratch = new_shortlists(1, _WITNESSES, missing), np.empty(_WITNESSES), np.empty(64, np.int64), np.empty(3)
    return LevelSearch(*scratch, np.zeros((2, 3)), mutable_record(leaf=0, clear=0.0, slack=0.0))


@inline
def is_exact(plane: Plane) -> bool:
    return (
        plane.eigenvalues.least <= EXACT * plane.eigenvalues.middle
        and plane.eigenvalues.middle > NARROWEST * plane.eigenvalues.largest
        and plane.support > 3.2
    )


@helper
def find_terraces(search: BallSearch, levels: LevelSearch, flat: Plane, floor: float, first_look: float) -> Terraces:
    """Look around an exact patch. The ball may grow."""
    radius, own, limit = math.sqrt(first_look), dot(flat.centre, flat.normal), search.nearest.limit
    levels.normal[0], levels.normal[1], levels.normal[2] = flat.normal
    second, height, reach = _second_level(search, levels, flat, floor, first_look)
    rise, slack = height - own, _LEAST_STEP * radius
    step = abs(rise)
    if not (step > slack and second - floor < (_WIDEST * step) ** 2):
        return Terraces(0.0, 0.0, reach, False)

    sight = min(floor + min(2 * SIGHT * first_look, (_WIDEST * step) ** 2), limit)
    _walk_outside(search, levels, min(own, height) - slack, max(own, height) + slack, sight)
    third, height, farthest = _nearest_level(search, levels, _ON_LEVEL * radius)
    reach, level = max(reach, farthest), (height - own) / rise
    if not min(abs(level + 1), abs(level - 2)) < _UNEVEN:
        return Terraces(0.0, 0.0, reach, False)
    near, far = math.sqrt(max(second - (own + rise) ** 2, 0.0)), math.sqrt(max(third - height**2, 0.0))
    width = far + near if level < 0 else far - near
    if step < 1.5 * _SPACING * radius and width < 0.7 * _SPACING * radius:  # A wall that was sampled on a grid.
        return Terraces(0.0, 0.0, reach, False)

    scale = min(max((_STEPS_FITTED * step) ** 2, (_WIDTHS_FITTED * width) ** 2, first_look), SIGHT * first_look)
    wanted = min(max(floor + scale, 1.2 * third), floor + SIGHT * first_look, limit)
    reach = max(reach, wanted)
    while not fill_ball(search, wanted):
        scale, wanted = scale / 2, floor + scale / 2
        if scale < first_look:
            return Terraces(0.0, 0.0, reach, False)
    step = step if _only_levels(search.ball, flat, step, wanted, 2, levels.counts) else 0.0
    return Terraces(step, scale, reach, max(near, far) < _STACKED * radius)


@inline
def _second_level(
    search: BallSearch, levels: LevelSearch, flat: Plane, floor: float, first_look: float
) -> tuple[float, float, float]:
    """As ``_nearest_level``, for the points off the patch."""
    own, slack, known = dot(flat.centre, flat.normal), _ON_LEVEL * math.sqrt(first_look), 0.999 * (floor + first_look)
    square, height = _nearest_in_ball(search.ball, flat, slack, known)
    if square < known and not _only_levels(search.ball, flat, abs(height - own), known, 0, levels.counts):
        return square, np.nan, square
    is_level = max(abs(flat.normal[0]), abs(flat.normal[1]), abs(flat.normal[2])) > 1 - 1e-9
    sight = min(floor + (SIGHT if is_level else _TILTED_SIGHT) * first_look, search.nearest.limit)
    if not square < known and _is_clear(search, levels, flat, slack, sight):
        return sight, np.nan, sight
    _walk_outside(search, levels, own - slack, own + slack, sight)
    return _nearest_level(search, levels, slack)


@inline
def _nearest_in_ball(ball: Ball, flat: Plane, slack: float, known: float) -> tuple[float, float]:
    """The distance and the height of the nearest point of the first look that is off the patch; or inf and NaN."""
    least, found, own = np.inf, np.nan, dot(flat.centre, flat.normal)
    for item in range(np.uint64(ball.state.count)):
        height = dot(offset_of(ball, item), flat.normal)
        if abs(height - own) > slack and ball.squares[item] < min(least, known):
            least, found = ball.squares[item], height
    return least, found


@helper
def _walk_outside(search: BallSearch, levels: LevelSearch, low: float, high: float, sight: float) -> None:
    """From just off the apex, since rows would decide the ties of a grid."""
    place, shift = search.probe.apex, scaled(OFF_CENTRE, _SHIFT * math.sqrt(sight))
    apex, rise = vector_at(place), dot(shift, vector_at(levels.normal))
    place[0], place[1], place[2] = moved(apex, shift, 1.0)
    clear_within(levels.nearest, sight / _WIDER)
    walk_outside(search, OutsideSlab(levels.normal, low - rise, high - rise), levels.nearest)
    place[0], place[1], place[2] = apex


@helper
def _nearest_level(search: BallSearch, levels: LevelSearch, slack: float) -> tuple[float, float, float]:
    """The distance and the height of the nearest point found that is no stray, or NaN; and how far the walk went."""
    squares, rows, heights = levels.nearest.distances[0], levels.nearest.rows[0], levels.heights
    apex, normal, least, found = vector_at(search.probe.apex), vector_at(levels.normal), np.inf, np.nan
    for item, row in enumerate(rows):
        heights[item] = np.nan
        if row != levels.nearest.missing:
            heights[item] = dot(difference(column_of(search.tree.coords, search.positions[row]), apex), normal)
    for item, height in enumerate(heights):
        alike = 0
        for other in heights:
            alike += abs(other - height) < slack
        if alike > 1 and squares[item] < least:
            least, found = squares[item], height
    return least, found, _WIDER * squares[0]


@inline
def _is_clear(search: BallSearch, levels: LevelSearch, flat: Plane, slack: float, sight: float) -> bool:
    """Whether one walk for the whole leaf shows that there is no other level in sight. It only saves time."""
    anchor, apex, state = levels.anchor, search.probe.apex, levels.state
    if state.leaf != search.state.home:
        state.leaf, farthest = search.state.home, 2 * sight
        for axis in range(3):
            anchor[0, axis], anchor[1, axis] = apex[axis], levels.normal[axis]
        state.slack = slack / 4
        _walk_outside(search, levels, -state.slack, state.slack, farthest)
        for square in levels.nearest.distances[0]:
            farthest = min(farthest, square)
        state.clear = math.sqrt(farthest)
    moved = apex[0] - anchor[0, 0], apex[1] - anchor[0, 1], apex[2] - anchor[0, 2]
    normal = anchor[1, 0], anchor[1, 1], anchor[1, 2]
    tilt = math.sqrt(max(2 - 2 * abs(dot(normal, flat.normal)), 0.0))
    highest = state.slack + abs(dot(moved, normal)) + abs(dot(flat.centre, flat.normal)) + tilt * math.sqrt(sight)
    return highest < slack and math.sqrt(dot(moved, moved)) + math.sqrt(sight) < state.clear


@inline
def _only_levels(ball: Ball, flat: Plane, step: float, radius: float, fewest: int, counts: Ints) -> bool:
    """Whether the heights fall into thin layers a step apart, which hold so many points each on average."""
    total = occupied = others = strays = 0
    for number in range(len(counts)):
        counts[number] = 0
    own, per_height = dot(flat.centre, flat.normal), _BINS_A_STEP / step
    for item in range(np.uint64(ball.state.count)):
        place = (dot(offset_of(ball, item), flat.normal) - own) * per_height + 31.5
        counted = (ball.squares[item] <= radius) & (place >= 0) & (place < 63)
        counts[np.uint64(place if counted else 63.0)] += 1
        total += counted
    for number, count in enumerate(counts[:63]):
        is_layer = count > 1 and count > _THIN * total
        occupied |= is_layer << number
        others, strays = others + count * (is_layer and abs(number - 31) > 1), strays + count * (not is_layer)
    layers, is_crowded = (
        count_bits(occupied & ~(occupied >> 1)),
        occupied & (occupied >> 2 | occupied >> 3 | occupied >> 4),
    )
    return not is_crowded and strays <= _STRAYS * total and others >= fewest * layers
