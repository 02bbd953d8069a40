"""Making "outward" consistent across tiles. A point in a halo has a normal in two tiles, and so links their pieces."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pcloud.base.arrays import Bools, Floats, Ints
from pcloud.signs.flux import SUM_COLUMNS, faces_inward, piece_sums, turn_sums, without_strays
from pcloud.signs.outward import Pieces
from pcloud.signs.propagation import Votes, merge_patches
from pcloud.tiled.cluster import run_tasks
from pcloud.tiled.job import Job
from pcloud.tiled.scratch import Scratch
from pcloud.tiled.tiles import Tile


class PieceSigns(NamedTuple):
    """The sign that turns each piece of each tile outward."""

    firsts: Ints  # by tile, the number of its first piece among all
    signs: NDArray[np.int8]

    def of(self, tiles: Ints, pieces: NDArray[np.int32]) -> Floats:
        """A row that is in no tile has the tile -1."""
        result, placed = np.ones(len(tiles)), tiles >= 0
        result[placed] = self.signs[self.firsts[tiles[placed]] + pieces[placed]]
        return result


def save_seam(scratch: Scratch, tile: Tile, loaded: tuple[Floats, Ints, Bools], fits: Pieces, origin: Floats) -> None:
    points, rows, is_own = loaded
    in_rim = np.zeros(len(rows), dtype=bool)
    in_rim[np.searchsorted(rows, scratch.load("rim", tile.number)["records"]["row"])] = True
    shared = (in_rim | ~is_own) & np.isfinite(fits.normals[:, 0])
    parts = {"rows": rows, "is_own": is_own, "pieces": fits.numbers, "normals": fits.normals.astype(np.float32)}
    sums = piece_sums(points, fits.normals, without_strays(fits.areas * is_own), fits.numbers, origin)
    scratch.save("sums", tile.number, sums=sums)
    scratch.save("seam", tile.number, **{name: table[shared] for name, table in parts.items()})


def outward_signs(job: Job) -> PieceSigns:
    piece_counts = np.zeros(job.tree.first_leaf, dtype=np.int64)
    tile_sums = [job.scratch.load("sums", tile.number)["sums"] for tile in job.tiles]
    piece_counts[[tile.number for tile in job.tiles]] = [len(sums) for sums in tile_sums]
    firsts = piece_counts.cumsum() - piece_counts
    arguments = [(job.scratch, tile, firsts[[tile.number, *tile.neighbours]]) for tile in job.tiles]
    votes = _joined(run_tasks(job.client, "Joining tiles", _compare_with_neighbours, arguments))

    sums = np.vstack([np.empty((0, SUM_COLUMNS)), *tile_sums])
    wholes, signs = merge_patches(votes, len(votes.values), len(sums))
    turn_sums(sums, signs)
    totals = np.zeros_like(sums)
    np.add.at(totals, wholes, sums)
    return PieceSigns(firsts, np.where(faces_inward(totals)[wholes], -signs, signs))


def _compare_with_neighbours(scratch: Scratch, tile: Tile, firsts: Ints) -> Votes:
    """How well the pieces of a tile agree with those around it. ``firsts`` are its own and then its neighbours'."""
    own, parts = scratch.load("seam", tile.number), []
    halo = np.flatnonzero(~own["is_own"])
    for neighbour, first in zip(tile.neighbours, firsts[1:], strict=True):
        other = scratch.load("seam", neighbour)
        rim = np.flatnonzero(other["is_own"])
        _, here, there = np.intersect1d(own["rows"][halo], other["rows"][rim], assume_unique=True, return_indices=True)
        here, there = halo[here], rim[there]
        codes = (firsts[0] + own["pieces"][here].astype(np.int64)) << 32 | (first + other["pieces"][there])
        codes, which = np.unique(codes, return_inverse=True)
        cosines = np.sum(own["normals"][here] * other["normals"][there], axis=1)
        ends = np.column_stack(np.divmod(codes, 1 << 32))
        parts.append(Votes(ends.astype(np.int32), np.bincount(which, cosines**3).astype(np.float32)))
    return _joined(parts)


def _joined(parts: list[Votes]) -> Votes:
    none = Votes(np.empty((0, 2), dtype=np.int32), np.empty(0, dtype=np.float32))
    return Votes(*(np.concatenate(tables) for tables in zip(none, *parts, strict=True)))
