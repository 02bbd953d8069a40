"""Cutting a fitted cloud into sheets: smooth parts whose normals agree, and that end at creases and gaps.

All later steps work on the sheets alone, so they are the same in memory and in tiles.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Bools, Floats
from pcloud.compiling.compile import inline, kernel
from pcloud.normals.cone import Surface
from pcloud.normals.links import LINKS
from pcloud.normals.plane import dot
from pcloud.normals.sites import vector_at
from pcloud.signs.propagation import (
    ACROSS,
    BENT,
    FLAT,
    Ids,
    Merger,
    Votes,
    blank_votes,
    join,
    joined_votes,
    merge_patches,
    pooled_votes,
    settle,
    unmerged,
)
from pcloud.signs.sums import SUM_COLUMNS, Frame, merged_sums, part_sums
from pcloud.signs.thin_walls import count_layers

#: A normal that is expected to be this far off has half a say.
_DOUBT = math.radians(15)
#: A link is flat if the normals' cosine passes the first, and it leaves both planes at a sine under the second.
_PARALLEL, _IN_PLANE = 0.97, 0.25
#: So is one that follows a round surface, with this much agreement.
_ON_ARC = 0.985
#: A link along the normal leads to another layer if that cosine passes this; else it leads around a crease.
_FACING = 0.8
#: A point is calm if its normal is this good, its links are flat and none goes across. Calm neighbours just join.
_CALM = math.radians(5)
#: No point stands for more than this many usual areas, so that strays cannot outweigh the surface.
_LARGEST_AREA = 10
#: Probes are good normals whose z passes this; the others neither lie on the ground nor hide it.
_LEVEL = 0.15
PROBES = 30_000
#: A point's role in its sheet: before or behind the middle of its layer; or in foliage, and facing up or down.
ROLES = 4
_FOLIAGE = math.radians(20)


class Probes(NamedTuple):
    """Some points of the surfaces that can be seen from above or from below."""

    places: Floats  # from the origin of the sums
    normals: Floats
    radii: Floats
    areas: Floats
    sheets: Ids


class Sheets(NamedTuple):
    sums: Floats
    votes: Votes  # between them
    probes: Probes


def cut_into_sheets(
    surface: Surface, frame: Frame, probe_share: float, is_own: Bools | None = None
) -> tuple[Sheets, Ids]:
    """Make the surface's normals agree within each sheet. Also gives each position's label.

    A label is ROLES times the number of the sheet, plus the role.
    Only the positions that are a tile's own are counted.
    """
    size, (normals, errors, _) = surface.tree.size, surface.verdicts
    is_own = np.ones(size, dtype=bool) if is_own is None else is_own
    forest, votes, is_calm = unmerged(size), blank_votes(LINKS * size), np.empty(size, dtype=bool)
    _judge_points(surface, is_calm, trust := np.empty(size))
    count = _cast_votes(surface, is_calm, forest, votes)
    forest, votes = settle(forest, Votes(votes.ends[:count], votes.values[:count], votes.kinds[:count]))
    merger, votes = merge_patches(votes, np.bincount(forest.wholes).astype(np.float64), into_sheets=True)
    labels, signs, _ = forest.then(merger)
    normals *= signs[:, None]

    areas = np.nan_to_num(surface.links.areas * (surface.radii / frame.size) ** 2) * is_own
    if len(usual := (usual := areas[:: 1 + size // 10_000])[usual > 0]):
        np.minimum(areas, _LARGEST_AREA * np.median(usual), out=areas)
    areas *= trust
    rows = np.arange(0, size, max(round(1 / probe_share), 1))
    rows = rows[(areas[rows] > 0) & (errors[rows] < _DOUBT) & (np.abs(normals[rows, 2]) > _LEVEL)]
    probes = Probes(
        surface.tree.coords.T[rows] - frame.origin, normals[rows], surface.radii[rows], areas[rows], labels[rows]
    )
    sums = part_sums(surface.tree.coords, normals, areas, labels, frame.origin)
    heights = surface.links.heights * signs
    count_layers(heights, surface.links.deviations, surface.radii, areas, labels, sums)
    is_foliage = (errors > _FOLIAGE) & (np.abs(normals[:, 2]) > _LEVEL)
    roles = np.where(is_foliage, np.int8(2) + (normals[:, 2] < 0), heights < 0)
    return Sheets(sums, pooled_votes(votes), probes), ROLES * labels + roles


def stacked_sheets(parts: Sequence[Sheets]) -> Sheets:
    """Those of several tiles, numbered one after another."""
    firsts = np.cumsum([0, *(len(part.sums) for part in parts)]).astype(np.int32)
    votes = (part.votes._replace(ends=part.votes.ends + first) for part, first in zip(parts, firsts, strict=False))
    probes = (
        part.probes._replace(sheets=part.probes.sheets + first) for part, first in zip(parts, firsts, strict=False)
    )
    none = Probes(np.empty((0, 3)), np.empty((0, 3)), np.empty(0), np.empty(0), np.empty(0, np.int32))
    sums = np.vstack([np.empty((0, SUM_COLUMNS)), *(part.sums for part in parts)])
    return Sheets(sums, joined_votes(votes), Probes(*map(np.concatenate, zip(none, *probes, strict=True))))


def merged_sheets(sheets: Sheets, merger: Merger, votes: Votes) -> Sheets:
    probes = sheets.probes._replace(sheets=merger.wholes[sheets.probes.sheets])
    return Sheets(merged_sums(sheets.sums, *merger), pooled_votes(votes), probes)


@inline
def _say(error: float) -> float:
    return 1 / (1 + (error / _DOUBT) ** 2)


@inline
def _agreement(surface: Surface, here: int, there: int) -> tuple[float, bool, float, float]:
    """Mirror one normal across the link, as a circular arc would carry it (Xie et al., 2003).

    Also gives whether the link is flat, its squared length, and the plain cosine of the normals.
    """
    coords, own, other = (
        surface.tree.coords,
        vector_at(surface.verdicts.normals[here]),
        vector_at(surface.verdicts.normals[there]),
    )
    step = coords[0, there] - coords[0, here], coords[1, there] - coords[1, here], coords[2, there] - coords[2, here]
    square, cosine, rise, other_rise = dot(step, step), dot(own, other), dot(own, step), dot(other, step)
    agreement = cosine - 2 * rise * other_rise / square
    is_flat = (abs(cosine) > _PARALLEL) & (max(rise * rise, other_rise * other_rise) < _IN_PLANE**2 * square)
    return agreement, is_flat | ((abs(agreement) > _ON_ARC) & (abs(cosine) > _FACING)), square, cosine


@kernel
def _judge_points(surface: Surface, is_calm: Bools, trust: Floats) -> None:
    """A point is trusted as far as its normal is good and its links are flat, which those of a stray seldom are."""
    for here in range(len(is_calm)):
        error, links, flat = surface.verdicts.errors[here], surface.links.ends[here], 0
        for there in links[: LINKS - 1]:
            flat += there >= 0 and _agreement(surface, here, there)[1]
        is_calm[here] = error < _CALM and flat == LINKS - 1 and links[LINKS - 1] < 0
        trust[here] = ((flat + 0.05) * _say(error)) ** 2 if error >= 0 else 0.0


@kernel
def _cast_votes(surface: Surface, is_calm: Bools, forest: Merger, votes: Votes) -> int:
    """A stray's links are long for the points that they reach, and count for little."""
    count, errors = 0, surface.verdicts.errors
    for here in range(len(is_calm)):
        for number, there in enumerate(surface.links.ends[here]):
            if there < 0:
                continue
            agreement, is_flat, square, cosine = _agreement(surface, here, there)
            if number < LINKS - 1 and is_calm[here] and is_calm[there]:
                join(forest, here, there, agreement)
            elif abs(agreement) > 1e-6:
                weight = math.sqrt(_say(errors[here]) * _say(errors[there])) * min(
                    2 * surface.radii[there] ** 2 / square, 1.0
                )
                votes.ends[count, 0], votes.ends[count, 1], votes.values[count] = here, there, weight * agreement**3
                votes.kinds[count] = (
                    FLAT if is_flat else ACROSS if number == LINKS - 1 and abs(cosine) > _FACING else BENT
                )
                count += 1
    return count
