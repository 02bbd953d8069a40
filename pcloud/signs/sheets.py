"""Cutting a fitted cloud into sheets: smooth parts whose normals agree, and that end at creases and gaps.

All later steps work on the sheets alone, so they are the same in memory and in tiles.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Bools, Floats
from pcloud.normals.cone import Surface
from pcloud.signs.edge_weights import DOUBT, own_votes, weigh_edges
from pcloud.signs.probes import Probes, joined_probes, lowest_keys
from pcloud.signs.propagation import (
    Ids,
    Merger,
    Votes,
    joined_votes,
    merge_patches,
    pooled_votes,
)
from pcloud.signs.sums import SUM_COLUMNS, TRUSTED, Frame, merged_sums, part_sums
from pcloud.signs.thin_walls import count_layers

#: No point stands for more than this many usual areas, so that strays cannot outweigh the surface.
_LARGEST_AREA = 10
#: A point's role in its sheet: before or behind the middle of its layer; plus 2 in foliage that faces up, or 4 down.
ROLES = 6
_FOLIAGE = math.radians(20)
#: A normal with less than this along the vertical faces neither.
_LEAST_RISE = 0.15


class Sheets(NamedTuple):
    sums: Floats
    votes: Votes  # between them
    probes: Probes


def cut_into_sheets(surface: Surface, frame: Frame, is_own: Bools | None = None) -> tuple[Sheets, Ids]:
    """Make the surface's normals agree within each sheet. Also gives each position's label.

    A label is ROLES times the number of the sheet, plus the role.
    Only the positions that are a tile's own are counted.
    """
    patches, votes, trust = weigh_edges(surface)
    merger, votes = merge_patches(votes, np.bincount(patches.components).astype(np.float64), into_sheets=True)
    sheets, signs, _ = patches.then(merger)
    normals, errors, _ = surface.estimates
    normals *= signs[:, None]

    if is_own is not None:
        votes, trust = own_votes(surface, sheets, is_own), trust * is_own
    spacings = surface.radii * np.sqrt(surface.links.areas)
    areas = _areas(spacings / frame.size) * trust
    sums = part_sums(surface.tree.coords, normals, areas, sheets, frame.origin)
    count_layers(surface.links, signs, surface.radii, areas, sheets, sums)
    sums[:, TRUSTED] = np.bincount(sheets, np.where(areas > 0, 1 / (1 + (errors / DOUBT) ** 4), 0), len(sums))

    # By spacing and not by area, so that the sparse far parts of a sweep do not take all the probes.
    rows, keys = lowest_keys(surface.tree.coords, surface.radii, trust * spacings / frame.size, frame.corner)
    places, doubts = surface.tree.coords.T[rows], errors[rows].astype(np.float64)
    probes = Probes(keys, places, normals[rows], spacings[rows], doubts, sheets[rows])
    roles, rows = (surface.links.heights * signs < 0).astype(np.int8), np.flatnonzero(errors > _FOLIAGE)
    roles[rows] += np.where(np.abs(ups := normals[rows] @ frame.up) > _LEAST_RISE, 2 + 2 * (ups < 0), 0).astype(np.int8)
    return Sheets(sums, pooled_votes(votes), probes), ROLES * sheets + roles


def _areas(spacings: Floats) -> Floats:
    """Roughly the surface that each point stands for; 0 without a normal."""
    areas = np.fmax(spacings**2, 0)
    some = areas[:: 1 + len(areas) // 10_000]
    if some.any():
        np.minimum(areas, _LARGEST_AREA * np.median(some[some > 0]), out=areas)
    return areas


def stacked_sheets(parts: Sequence[Sheets]) -> Sheets:
    """Those of several tiles, numbered one after another."""
    firsts = np.cumsum([0, *(len(part.sums) for part in parts)]).astype(np.int32)
    votes = (part.votes._replace(ends=part.votes.ends + first) for part, first in zip(parts, firsts, strict=False))
    probes = (
        part.probes._replace(sheets=part.probes.sheets + first) for part, first in zip(parts, firsts, strict=False)
    )
    sums = np.vstack([np.empty((0, SUM_COLUMNS)), *(part.sums for part in parts)])
    return Sheets(sums, joined_votes(votes), joined_probes(probes))


def merged_sheets(sheets: Sheets, merger: Merger, votes: Votes) -> Sheets:
    normals = sheets.probes.normals * merger.signs[sheets.probes.sheets, None]
    probes = sheets.probes._replace(normals=normals, sheets=merger.components[sheets.probes.sheets])
    return Sheets(merged_sums(sheets.sums, *merger), pooled_votes(votes), probes)
