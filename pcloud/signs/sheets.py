"""Cutting a fitted cloud into sheets: smooth parts whose normals agree, and that end at creases and gaps.

All later steps work on the sheets alone, so they are the same in memory and in tiles.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Bools, Floats, Ints, Singles
from pcloud.normals.cone import Surface
from pcloud.signs.ballots import DOUBT, cast_ballots
from pcloud.signs.propagation import (
    Ids,
    Merger,
    Votes,
    joined_votes,
    merge_patches,
    pooled_votes,
)
from pcloud.signs.sums import SUM_COLUMNS, Frame, merged_sums, part_sums
from pcloud.signs.thin_walls import count_layers

#: No point stands for more than this many usual areas, so that strays cannot outweigh the surface.
_LARGEST_AREA = 10
#: Probes are good normals whose z passes this; the others neither lie on the ground nor hide it.
_LEVEL = 0.15
PROBES, _MOST_PROBED, _PROBES_A_FIT = 30_000, 0.2, 4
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
    patches, votes, trust = cast_ballots(surface)
    merger, votes = merge_patches(votes, np.bincount(patches.wholes).astype(np.float64), into_sheets=True)
    sheets, signs, _ = patches.then(merger)
    normals, errors, _ = surface.verdicts
    normals *= signs[:, None]

    areas = _areas(surface, frame, is_own) * trust
    sums = part_sums(surface.tree.coords, normals, areas, sheets, frame.origin)
    heights = surface.links.heights * signs
    count_layers(heights, surface.links.deviations, surface.radii, areas, sheets, sums)

    is_level = np.abs(normals[:, 2]) > _LEVEL
    rows, stands_for = _spread_evenly(areas, np.fmax(surface.links.areas, 0), probe_share)
    is_good = (errors[rows] < DOUBT) & is_level[rows]
    rows, stands_for = rows[is_good], stands_for[is_good]
    places = surface.tree.coords.T[rows] - frame.origin
    probes = Probes(places, normals[rows], surface.radii[rows], stands_for, sheets[rows])
    roles = np.where((errors > _FOLIAGE) & is_level, np.int8(2) + (normals[:, 2] < 0), heights < 0)
    return Sheets(sums, pooled_votes(votes), probes), ROLES * sheets + roles


def _spread_evenly(areas: Floats, shares_of_fit: Singles, share: float) -> tuple[Ints, Floats]:
    """About this share of the points, by area, and the area that each stands for.

    Few are taken from one fit's reach, or those along a scan line would crowd out all that lies above and below.
    """
    chances = areas * (min(share, _MOST_PROBED) * np.count_nonzero(areas) / (areas.sum() or 1.0))
    np.minimum(chances, _PROBES_A_FIT * shares_of_fit, out=chances)
    rows = np.flatnonzero(np.diff(np.floor(chances.cumsum()), prepend=0))
    return rows, areas[rows] / np.minimum(chances[rows], 1)


def _areas(surface: Surface, frame: Frame, is_own: Bools | None) -> Floats:
    """Roughly the surface that each point stands for; 0 without a normal."""
    areas = np.fmax(surface.links.areas * (surface.radii / frame.size) ** 2, 0)
    some = areas[:: 1 + len(areas) // 10_000]
    if some.any():
        np.minimum(areas, _LARGEST_AREA * np.median(some[some > 0]), out=areas)
    return areas if is_own is None else areas * is_own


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
