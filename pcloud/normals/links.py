"""How the points hang together as a surface: links along it, and across its thin parts."""

import math
from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Bools, Floats, Singles
from pcloud.compiling.compile import helper, inline
from pcloud.compiling.lanes import WIDTH, bits, lane, load, lowest_bit, smallest, splat, total, where
from pcloud.core.vectors import Vector, moved, scaled
from pcloud.normals.plane import offsets_along, tangents, upward
from pcloud.normals.scale_selection import Estimate
from pcloud.search.ball import Ball
from pcloud.search.kdtree import Positions

_AROUND = 3
LINKS = _AROUND + 1
#: The links aim at spots just inside the fit's radius. They lie all around, and none is on a grid's axis.
_SPOT, _TURNS = 0.95, 0.3 + np.pi / 4 * np.array([0, 3, 5])
_COSINES, _SINES = np.cos(_TURNS), np.sin(_TURNS)
#: The far side lies within 30 degrees of the normal, and farther off than this many variances of the noise.
STRAIGHT_ACROSS, _BEYOND_NOISE = 0.75, 40
#: In a layer, the squared heights in this share of the area have at least this share of the usual size.
_NEAR_APEX, _EVEN_SCATTER = 0.3, 0.4
#: Coordinates are rounded if this share of the points has the very same one as the apex.
_ON_ONE_LEVEL = 0.25
#: Among random points, two in five have another within this share of their own area, seen along the normal.
PAIRED = 0.17
_SITES_AT_ONCE = 1 << 14


class Links(NamedTuple):
    """By position in the tree. It is empty unless asked for."""

    ends: Positions  # (size, 4) three points around each on its plane, and the nearest straight across; or -1
    areas: Singles  # (size,) roughly the surface that each point stands for, in squares of its radius
    heights: Singles  # (size,) over the middle of the layer around it, along the normal, in that layer's deviations
    deviations: Singles  # (size,) in its radius; 0 where the points form no layer, but only bend
    is_paired: Bools  # (size,) whether another point lies right above or below
    leaders: Positions  # (size,) if all that came from means that may have hidden a thin part, the cell's middle; or -1


def blank_links(size: int) -> Links:
    areas, heights, deviations = np.zeros((3, size), np.float32)
    ends, leaders = np.full((size, LINKS), -1, np.int32), np.full(size, -1, np.int32)
    return Links(ends, areas, heights, deviations, np.zeros(size, dtype=bool), leaders)


def follow_normals(links: Links, slots: Positions, first: Singles | Floats, final: Floats) -> None:
    """The heights at these sites were taken along their first normals, and the final ones may point the other way."""
    for start in range(0, len(slots), _SITES_AT_ONCE):
        some = slots[start : start + _SITES_AT_ONCE]
        links.heights[some[np.einsum("ij,ij->i", first[some], final.take(some, axis=0)) < 0]] *= -1


@helper
def link(ball: Ball, fit: Estimate, links: Links, slot: int) -> None:
    """The links are as long as the fit's radius, so they cross scan lines and are long beside the noise."""
    east, north = tangents(fit.normal)
    radius = _SPOT * math.sqrt(fit.floor + fit.scale)
    for number in range(_AROUND):
        spot = moved(scaled(east, radius * _COSINES[number]), north, radius * _SINES[number])
        links.ends[slot, number] = _nearest_to(ball, spot, 0.999 * fit.known)
    links.ends[slot, _AROUND] = _far_side(ball, fit)
    links.areas[slot] = 1 / fit.refit.support
    links.heights[slot], links.deviations[slot] = _place_in_layer(ball, fit)
    links.is_paired[slot] = _is_paired(ball, fit)


@inline
def _nearest_to(ball: Ball, spot: Vector, known: float) -> int:
    """Among the points within ``known`` of the apex, but not the apex itself. Or -1."""
    best, found = splat(np.inf), splat(-1)
    for start in range(0, ball.state.count, WIDTH):
        squares = load(ball.squares, start)
        misses = squares - 2.0 * offsets_along(ball, start, spot)
        is_better = (misses < best) & (squares > 0.0) & (squares < known)
        best, found = where(is_better, misses, best), where(is_better, load(ball.positions, start), found)
    return int(lane(found, lowest_bit(bits(best == smallest(best)))))


@inline
def _is_paired(ball: Ball, fit: Estimate) -> bool:
    count, near = splat(0.0), PAIRED * (fit.floor + fit.scale) / fit.refit.support
    for start in range(0, ball.state.count, WIDTH):
        heights, squares = offsets_along(ball, start, fit.normal), load(ball.squares, start)
        count += where((squares - heights * heights < near) & (squares < 0.999 * fit.known), 1.0, 0.0)
    return bool(total(count) > 1)


@inline
def _place_in_layer(ball: Ball, fit: Estimate) -> tuple[float, float]:
    """The heights of a layer scatter as much near the apex as farther out. Those of a bend grow with the distance.

    Terraces are no layer either, nor other levels of rounding, which unlike a plate repeat other coordinates too.
    """
    normal, radius = upward(fit.normal), 0.999 * (fit.floor + fit.scale)
    count = first = second = near_count = near_second = level = in_line = splat(0.0)
    axis = 0 if abs(normal[0]) > 0.7 else 1 if abs(normal[1]) > 0.7 else 2
    for start in range(0, ball.state.count, WIDTH):
        squares, heights = load(ball.squares, start), offsets_along(ball, start, normal)
        inside = where(squares < radius, 1.0, 0.0)
        near = where(squares - heights * heights < _NEAR_APEX * radius, inside, 0.0)
        count, first, second = count + inside, first + inside * heights, second + inside * heights * heights
        near_count, near_second = near_count + near, near_second + near * heights * heights
        level += where(load(ball.offsets, (axis, start)) == 0.0, inside, 0.0)
        in_line += where(load(ball.offsets, ((axis + 1) % 3, start)) == 0.0, inside, 0.0)
    if fit.is_terraced or (total(level) > _ON_ONE_LEVEL * total(count) and total(in_line) > 1):
        return 0.0, 0.0
    mean, square = total(first) / total(count), total(second) / total(count)
    if not (total(near_second) > _EVEN_SCATTER * square * total(near_count) and square - mean * mean > 1e-6 * radius):
        return 0.0, 0.0
    return -mean / math.sqrt(square - mean * mean), math.sqrt((square - mean * mean) / radius)


@inline
def _far_side(ball: Ball, fit: Estimate) -> int:
    """The nearest point in a cone about the normal that noise cannot explain. Or -1."""
    found, least, noise = -1, 0.999 * fit.known, _BEYOND_NOISE * fit.refit.eigenvalues.least
    for start in range(0, ball.state.count, WIDTH):
        squares, heights = load(ball.squares, start), offsets_along(ball, start, fit.normal)
        across = bits((heights * heights > STRAIGHT_ACROSS * squares) & (heights * heights > noise) & (squares < least))
        while across:
            item, across = start + lowest_bit(across), across & (across - 1)
            if ball.squares[item] < least:
                found, least = ball.positions[item], ball.squares[item]
    return found
