"""Making "outward" consistent across tiles. A point in a halo has a normal in two tiles, and so links their pieces."""

import numpy as np
from numpy.typing import NDArray

from pcloud.core.arrays import Bools, Floats, Ints
from pcloud.surface.fitting import Fits
from pcloud.surface.flux import faces_inward, piece_sums, turn_sums
from pcloud.surface.propagation import Votes, merge_patches
from pcloud.tiled.cluster import run_tasks
from pcloud.tiled.job import Job
from pcloud.tiled.scratch import Scratch
from pcloud.tiled.tiles import Tile


def save_seam(scratch: Scratch, tile: Tile, loaded: tuple[Floats, Ints, Bools], fits: Fits, origin: Floats) -> None:
    points, rows, is_own = loaded
    in_rim = np.zeros(len(rows), dtype=bool)
    in_rim[np.searchsorted(rows, scratch.load("rim", tile.number)["records"]["row"])] = True
    shared = (in_rim | ~is_own) & np.isfinite(fits.normals[:, 0])
    parts = {"rows": rows, "is_own": is_own, "pieces": fits.pieces, "normals": fits.normals.astype(np.float32)}
    sums = piece_sums(points, fits.normals, fits.areas * is_own, fits.pieces, origin)
    scratch.save("seam", tile.number, sums=sums, **{name: table[shared] for name, table in parts.items()})


def outward_piece_signs(job: Job) -> tuple[Ints, NDArray[np.int8]]:
    """By tile, the number of its first piece among all; and the sign that turns each piece outward."""
    found = run_tasks(
        job.client, "Joining tiles", _compare_with_neighbours, [(job.scratch, tile) for tile in job.tiles]
    )
    sums, links = (
        np.vstack([np.empty((0, 9)), *(one[0] for one in found)]),
        np.vstack([np.empty((0, 5)), *(one[1] for one in found)]),
    )
    sizes = np.zeros(job.tree.first_leaf, dtype=np.int64)
    sizes[[tile.number for tile in job.tiles]] = [len(one[0]) for one in found]
    firsts, named = sizes.cumsum() - sizes, links[:, :4].astype(np.int64)
    votes = Votes((firsts[named[:, ::2]] + named[:, 1::2]).astype(np.int32), links[:, 4].astype(np.float32))
    wholes, signs = merge_patches(votes, len(links), len(sums))
    turn_sums(sums, signs)
    totals = np.zeros_like(sums)
    np.add.at(totals, wholes, sums)
    return firsts, np.where(faces_inward(totals)[wholes], -signs, signs)


def _compare_with_neighbours(scratch: Scratch, tile: Tile) -> tuple[Floats, Floats]:
    """The tile's sums; and its links: this tile and piece, another tile and piece, and their agreement."""
    own, links = scratch.load("seam", tile.number), [np.empty((0, 5))]
    halo = np.flatnonzero(~own["is_own"])
    for neighbour in tile.neighbours:
        other = scratch.load("seam", neighbour)
        rim = np.flatnonzero(other["is_own"])
        _, here, there = np.intersect1d(own["rows"][halo], other["rows"][rim], assume_unique=True, return_indices=True)
        here, there = halo[here], rim[there]
        pairs, which = np.unique(
            own["pieces"][here].astype(np.int64) << 32 | other["pieces"][there], return_inverse=True
        )
        agreement = np.bincount(which, np.sum(own["normals"][here] * other["normals"][there], axis=1) ** 3)
        links.append(
            np.column_stack(np.broadcast_arrays(tile.number, pairs >> 32, neighbour, pairs & 0xFFFFFFFF, agreement))
        )
    return own["sums"], np.vstack(links)
