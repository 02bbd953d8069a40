"""The gate: it weighs the proposals for each interpolated normal, and says where a fit would hardly be better."""

import math
from typing import Any, NamedTuple

import numpy as np

from pcloud.base.arrays import Bools, Floats, Ints, Singles
from pcloud.compiling.compile import inline, kernel
from pcloud.compiling.threads import run_blocks
from pcloud.core.vectors import Vector, column_of, cross, difference, dot, unit
from pcloud.normals.cells import CELL_POINTS
from pcloud.normals.first_pass import FirstPass
from pcloud.normals.gauge import read_gauge
from pcloud.normals.interpolation import (
    BLENDED,
    FEATURE_SCALES,
    HEIGHT,
    IN_LAYER,
    PROPOSALS,
    TILTS,
    Descent,
    Guesses,
    interpolate,
)
from pcloud.normals.layers import GROUP
from pcloud.normals.links import LINKS, PAIRED, STRAIGHT_ACROSS, Links
from pcloud.normals.plane import changed, from_frame, upward
from pcloud.normals.sites import vector_at
from pcloud.normals.stencils import Parents
from pcloud.normals.thick_layers import is_plain_noise, is_thick, may_hide_layers
from pcloud.normals.weights import Gauge
from pcloud.search.kdtree import Positions

#: The gate's readings: the error of the inherited normal, the weights of the proposals, and a score for each price.
ERROR, WEIGHTS, SCORES = 0, 1, 1 + PROPOSALS
#: A score is positive if a fit is expected to lower the squared error by less than this share of the scan's mean.
#: The price is up to four times as high for a wide fit, which takes longer.
PRICES = (-0.1, 0.11, 0.35)
#: Under heavy noise every gain counts, so a normal that is expected to be off by more than this has its own price.
#: The second is for a thick layer.
_UNSURE, _UNSURE_IF_THICK = math.radians(11), math.radians(8.5)
_GROUPS = 1024
#: The aspect that neighbours are told of: that of a usual fit.
_ASPECT = 0.8
#: A link is handed down if the normals at its ends have this cosine, and it rises by less than this share of a stencil.
_PARALLEL, _SAME_LAYER = 0.9, 0.3
#: A site that lies off the surface by this share of a stencil, and by so many deviations of its layer, may belong to
#: another, such as sparse ground before a dense wall.
_OFF_SURFACE, _DEVIATIONS = 0.15, 2.0
#: An exact plane that is known only over fewer stencils than this may be a terrace, which a fit would find.
_WIDE_PLANE = 3.5


class Prices(NamedTuple):
    """Of a fit, as places in PRICES."""

    unsure: int
    usual: int
    thick: int  # in a thick layer, where a fit weighs hundreds of points and gains little


def settle(descent: Descent, found: FirstPass, gate: Gauge, prices: Prices, workers: int) -> Bools:
    """Give their inherited fits to the sites that may keep them, and mark those."""
    is_settled = np.zeros(len(found.planes.radii), dtype=bool)

    def work(start: int, stop: int) -> None:
        guesses = interpolate(descent, start, stop, found)
        readings = read_gauge(gate, guesses.features, FEATURE_SCALES)
        _settle(descent, start, guesses, readings, prices, found, is_settled)

    run_blocks(work, len(descent.nearest), _GROUPS, workers)
    return is_settled


@kernel
def _settle(
    descent: Descent,
    start: int,
    guesses: Guesses,
    readings: Singles,
    prices: Prices,
    found: FirstPass,
    is_settled: Bools,
) -> None:
    coords = found.planes.coords
    for group in range(len(guesses.sites)):
        stencil, nearest = guesses.stencils[group], descent.nearest[start + group]
        cell = descent.parents.cells[descent.groups.cells[start + group]]
        price, unsure = (prices.thick, _UNSURE_IF_THICK) if is_thick(stencil) else (prices.usual, _UNSURE)
        is_judged = is_noise = False
        for lane, site in enumerate(guesses.sites[group]):
            own = readings[group * CELL_POINTS // GROUP, :, group * CELL_POINTS % GROUP + lane]
            is_wanted = own[SCORES + (prices.unsure if own[ERROR] > unsure else price)] > 0
            if site < 0 or not (is_wanted or len(found.inherited)):
                continue
            guess = guesses.tables[group, :, lane]
            normal = _weighed_normal(stencil, guess, own)
            if len(found.inherited):
                found.inherited[site, 0], found.inherited[site, 1], found.inherited[site, 2] = normal
            # A feature that is lost at a coarse level would pass for noise at the next.
            if (
                is_wanted
                and guess[HEIGHT] ** 2 < _OFF_SURFACE**2 + _DEVIATIONS**2 * stencil.thickness
                and not (descent.level and stencil.is_uneven)
                and not _spoils_exact_plane(stencil, guess, normal)
            ):
                is_settled[site], found.estimates.errors[site] = True, own[ERROR]
                _inherit(stencil, guess, normal, site, found)
                if len(found.links.areas):
                    _link(descent.parents, nearest, stencil.size, site, found)
                    _place_in_layer(stencil, guess, normal, site, found.links)
                    found.links.is_paired[site] = _is_paired(guesses.sites[group], normal, site, found)
                    if may_hide_layers(stencil, own[ERROR]):
                        if not is_judged:
                            is_judged, is_noise = True, is_plain_noise(descent.parents, nearest, stencil, coords)
                        found.links.leaders[site] = -1 if is_noise else cell.members[0]


@inline
def _weighed_normal(stencil: Any, guess: Floats, readings: Singles) -> Vector:
    (x, y, z), frame = vector_at(guess[BLENDED:]), vector_at(stencil.normal)
    blended = upward(unit(from_frame((x, y, z), frame)))
    for number in range(PROPOSALS):
        x += readings[WEIGHTS + number] * guess[TILTS + 2 * number]
        y += readings[WEIGHTS + number] * guess[TILTS + 2 * number + 1]
    return changed(blended, from_frame((x, y, z), frame))


@inline
def _spoils_exact_plane(stencil: Any, guess: Floats, normal: Vector) -> bool:
    """Beside an exact plane, only a site on it that gets its very normal may be settled. Its edges stay sharp."""
    across, slack = cross(normal, vector_at(stencil.exact)), stencil.slack if stencil.radius > _WIDE_PLANE else -1.0
    return bool(dot(across, across) + guess[HEIGHT] ** 2 > slack)


@inline
def _inherit(stencil: Any, guess: Floats, normal: Vector, site: int, found: FirstPass) -> None:
    planes, plane = found.planes, found.planes.fits[site]
    for axis in range(3):
        plane.normal[axis] = found.estimates.normals[site, axis] = normal[axis]
    planes.radii[site], planes.is_point[site] = stencil.radius * stencil.size, True
    plane.lift = -guess[HEIGHT] * math.copysign(1 / stencil.radius, dot(normal, vector_at(stencil.normal)))
    plane.thickness = plane.noise = stencil.across / stencil.radius**2
    plane.support, plane.aspect = stencil.support, _ASPECT
    if len(found.curvatures):
        found.curvatures[site] = stencil.curvature


@inline
def _link(parents: Parents, nearest: Ints, size: float, site: int, found: FirstPass) -> None:
    """A site takes the links of its nearest mean, which are long beside the noise and cross scan lines.

    Where those lead to another face or layer, it links to nearer cells. A link ends at a cell's middle point.
    """
    ends = parents.link_ends[parents.positions[nearest[0]]]
    normal, place = vector_at(found.estimates.normals[site]), column_of(found.planes.coords, site)
    for number in range(LINKS):
        end, is_across, is_as_meant, slope = -1, number == LINKS - 1, False, np.inf
        if ends[number] >= 0 and abs(dot(vector_at(parents.estimates.normals[ends[number]]), normal)) > _PARALLEL:
            end = parents.cells[parents.rows[ends[number]]].members[0]
            step = difference(column_of(found.planes.coords, end), place)
            rise = dot(step, normal) ** 2
            slope = rise / dot(step, step)
            is_as_meant = slope > STRAIGHT_ACROSS if is_across else rise < (_SAME_LAYER * size) ** 2
        if not is_as_meant:
            end = -1 if is_across else _flattest_link(parents, nearest, number, end, slope, normal, place, found)
        found.links.ends[site, number] = end if end != site else -1


@inline
def _flattest_link(
    parents: Parents,
    nearest: Ints,
    first: int,
    best: int,
    least: float,
    normal: Vector,
    place: Vector,
    found: FirstPass,
) -> int:
    """The best so far, or one to every third cell. In a thick layer or a clump, a steep link would turn the sign."""
    for column in range(first, len(nearest), LINKS - 1):
        end = parents.cells[nearest[column]].members[0]
        step = difference(column_of(found.planes.coords, end), place)
        slope = dot(step, normal) ** 2 / dot(step, step)
        if column > 0 and slope < least:
            best, least = end, slope - 1e-6  # On a plane, rounding does not decide.
    return best


@inline
def _place_in_layer(stencil: Any, guess: Floats, normal: Vector, site: int, links: Links) -> None:
    deviation = math.sqrt(stencil.thickness) if stencil.thickness > 1e-6 * stencil.radius**2 else 0.0
    height = guess[IN_LAYER] * math.copysign(1.0, dot(normal, vector_at(stencil.normal)))
    links.areas[site], links.deviations[site] = 1 / stencil.support, deviation / stencil.radius
    links.heights[site] = height / deviation if deviation else 0.0


@inline
def _is_paired(members: Positions, normal: Vector, site: int, found: FirstPass) -> bool:
    """A point that lies right above or below is nearly always in the same cell."""
    coords, near, count = found.planes.coords, PAIRED * found.planes.radii[site] ** 2 * found.links.areas[site], 0
    for other in members:
        step = difference(column_of(coords, max(other, 0)), column_of(coords, site))
        count += other >= 0 and dot(step, step) - dot(step, normal) ** 2 < near
    return count > 1
