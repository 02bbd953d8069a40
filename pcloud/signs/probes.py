"""A few thousand fitted points that stand for a whole cloud, and the evenly spread nodes among them.

They are drawn by priority sampling (Duffield, Lund and Thorup, 2007) with a hash in place of chance. So they are the
same in any unit, offset and row order, and the probes of all tiles' probes are those of the whole cloud.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Floats, Ints, Singles
from pcloud.compiling.compile import kernel
from pcloud.compiling.lanes import SINGLES_WIDTH, load, minimum, store
from pcloud.core.distinct import hash_point
from pcloud.signs.propagation import Ids

PROBES, NODES = 3072, 640


class Probes(NamedTuple):
    """In the order of their keys."""

    keys: Floats
    places: Floats
    normals: Floats  # as they lie in their sheets
    spacings: Floats  # of the cloud around each
    errors: Floats  # the angle by which each normal is expected to be off
    sheets: Ids

    def take(self, rows: Ints) -> "Probes":
        return Probes._make(table[rows] for table in self)


NO_PROBES = Probes(np.empty(0), np.empty((0, 3)), np.empty((0, 3)), np.empty(0), np.empty(0), np.empty(0, np.int32))


def lowest_keys(coords: Floats, radii: Floats, weights: Floats, corner: Floats) -> tuple[Ints, Floats]:
    """Draw among (3, n) coordinates, with chances that follow the weights. ``corner`` is the whole cloud's lowest."""
    keys = np.empty(len(weights))
    _hash_keys(coords, radii, weights, corner, np.empty(3), keys)
    rows = np.argpartition(keys, PROBES)[:PROBES] if len(keys) > PROBES else np.arange(len(keys))
    rows = rows[np.argsort(keys[rows])]
    return rows[keys[rows] < np.inf], keys[rows[keys[rows] < np.inf]]


def joined_probes(parts: Iterable[Probes]) -> Probes:
    joined = Probes(*map(np.concatenate, zip(NO_PROBES, *parts, strict=True)))
    return joined.take(np.argsort(joined.keys, kind="stable")[:PROBES])


def grades_of(probes: Probes) -> Floats:
    """How far apart the nodes around each probe should lie, relative to others: half way to the cloud's own spacing."""
    return np.sqrt(probes.spacings / np.median(probes.spacings))


def local_places(probes: Probes) -> tuple[Floats, Floats, float]:
    """The places about their middle and in their usual distance from it; that middle; and that distance."""
    middle = np.median(probes.places, axis=0)
    offsets = probes.places - middle
    size = float(np.abs(offsets).max()) or 1.0
    size *= float(np.quantile(np.linalg.norm(offsets / size, axis=1), 0.75)) or 1.0
    return (offsets / size).clip(-1e6, 1e6), middle, size


def spread_nodes(probes: Probes, count: int = NODES) -> Probes:
    """Those that lie farthest from all earlier ones, as in Matérn's second process. A change stays local."""
    if len(probes.keys) <= count:
        return probes
    table = np.full((4, len(probes.keys) + SINGLES_WIDTH), 1e15, np.float32)
    table[:3, :-SINGLES_WIDTH] = local_places(probes)[0].T
    _squares_to_earlier(table)
    # The keys settle the ties of a lattice, which rounding would otherwise do.
    gaps = np.sqrt(table[3, :-SINGLES_WIDTH]) / grades_of(probes) * (1 - 0.1 * probes.keys / probes.keys[-1])
    return probes.take(np.sort(np.argpartition(-gaps, count)[:count]))


@kernel
def _hash_keys(coords: Floats, radii: Floats, weights: Floats, corner: Floats, cell: Floats, keys: Floats) -> None:
    for row, weight in enumerate(weights):
        for axis in range(3):
            cell[axis] = np.floor((coords[axis, row] - corner[axis]) * (16.3 / radii[row]) + 0.37)
        keys[row] = (hash_point(cell) + 1.0) / weight if weight > 0 else np.inf


@kernel
def _squares_to_earlier(table: Singles) -> None:
    """From the coordinates in its first three rows, fill the last."""
    count = table.shape[1] - SINGLES_WIDTH
    for earlier in range(count):
        for start in range(earlier + 1, count, SINGLES_WIDTH):
            x = load(table, (0, start)) - table[0, earlier]
            y = load(table, (1, start)) - table[1, earlier]
            z = load(table, (2, start)) - table[2, earlier]
            store(table, (3, start), minimum(x * x + y * y + z * z, load(table, (3, start))))
