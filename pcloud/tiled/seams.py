"""Joining the sheets of all tiles. A point in a halo has a normal in two tiles, and so links their sheets."""

from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Array, Bools, Floats, Ints
from pcloud.signs.neighbours import SheetFits, record_agreement
from pcloud.signs.pipeline import Plan, weigh_evidence
from pcloud.signs.probes import Probes
from pcloud.signs.propagation import FLAT, Votes, joined_votes, merge_patches, pooled_votes, votes_between
from pcloud.signs.sheets import ROLES, Sheets, merged_sheets, stacked_sheets
from pcloud.signs.sides import Sides
from pcloud.signs.sums import COUNT
from pcloud.tiled.cluster import run_tasks
from pcloud.tiled.job import Job
from pcloud.tiled.scratch import Scratch
from pcloud.tiled.tiles import Tile


class TileSheets(NamedTuple):
    """The sheets of all tiles, numbered one after another."""

    sheets: Sheets
    seams: Votes  # between the parts that the same points belong to in two tiles
    firsts: Ints  # by tile, the number of its first sheet


def labels_of(firsts: Ints, tiles: Ints, values: Array) -> Ints:
    """From the rows' values, of which the last is the label within the tile. A row that is in no tile gets 0."""
    return np.where(tiles >= 0, ROLES * firsts[tiles] + values[:, -1].view(np.int32), 0)


def save_sheets(scratch: Scratch, tile: Tile, rows: Ints, is_own: Bools, found: SheetFits) -> None:
    in_rim = np.zeros(len(rows), dtype=bool)
    in_rim[np.searchsorted(rows, scratch.load("rim", tile.number)["records"]["row"])] = True
    normals, (sums, votes, probes) = found.fits.normals, found.sheets
    shared = (in_rim | ~is_own) & np.isfinite(normals[:, 0])
    parts = {"rows": rows, "is_own": is_own, "sheets": found.labels // ROLES, "normals": normals.astype(np.float32)}
    scratch.save("sheets", tile.number, sums=sums, **votes._asdict(), **probes._asdict())
    scratch.save("seam", tile.number, **{name: table[shared] for name, table in parts.items()})


def load_sheets(job: Job) -> TileSheets:
    parts = [_load(job.scratch, tile) for tile in job.tiles]
    counts = np.zeros(job.tree.first_leaf, dtype=np.int64)
    counts[[tile.number for tile in job.tiles]] = [len(part.sums) for part in parts]
    sheets, firsts = stacked_sheets(parts), counts.cumsum() - counts
    arguments = [(job.scratch, tile, firsts[[tile.number, *tile.neighbours]]) for tile in job.tiles]
    seams = run_tasks(job.client, "Joining tiles", _compare_with_neighbours, arguments)
    return TileSheets(sheets, joined_votes(seams), firsts)


def weigh_across_tiles(found: TileSheets, agreement: Floats | None, plan: Plan) -> Sides:
    """As ``weigh_evidence``, once the sheets that the seams cut apart are whole again."""
    sheets = found.sheets
    if agreement is not None:
        record_agreement(sheets.sums, agreement)
    merger = merge_patches(found.seams, sheets.sums[:, COUNT].copy(), into_sheets=True)[0]
    later, votes = merge_patches(
        votes_between(sheets.votes, merger),
        np.bincount(merger.components, sheets.sums[:, COUNT]).astype(np.float64),
        into_sheets=True,
    )
    merger = merger.then(later)
    sides = weigh_evidence(merged_sheets(sheets, merger, votes), plan)
    if sides.log_odds is None:
        return sides
    pairs = sides.log_odds[:-1].reshape(-1, ROLES // 2, 2)[merger.components]
    # In a sheet that was turned over, the two roles of each pair change places.
    return sides._replace(log_odds=np.append(np.where(merger.signs[:, None, None] > 0, pairs, -pairs[..., ::-1]), 0))


def _load(scratch: Scratch, tile: Tile) -> Sheets:
    saved = scratch.load("sheets", tile.number)
    return Sheets(
        saved["sums"], Votes(*map(saved.__getitem__, Votes._fields)), Probes(*map(saved.__getitem__, Probes._fields))
    )


def _compare_with_neighbours(scratch: Scratch, tile: Tile, firsts: Ints) -> Votes:
    """How well the sheets of a tile agree with those around it. ``firsts`` are its own and then its neighbours'."""
    own, parts = scratch.load("seam", tile.number), []
    halo = np.flatnonzero(~own["is_own"])
    for neighbour, first in zip(tile.neighbours, firsts[1:], strict=True):
        other = scratch.load("seam", neighbour)
        rim = np.flatnonzero(other["is_own"])
        _, here, there = np.intersect1d(own["rows"][halo], other["rows"][rim], assume_unique=True, return_indices=True)
        here, there = halo[here], rim[there]
        ends = np.column_stack([firsts[0] + own["sheets"][here], first + other["sheets"][there]])
        cosines = np.sum(own["normals"][here] * other["normals"][there], axis=1)
        parts.append(pooled_votes(Votes(ends, cosines**3, np.full(len(ends), FLAT, np.int8))))
    return joined_votes(parts)
