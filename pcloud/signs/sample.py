"""A random sample that depends on the points alone: not on their order, nor on how they were cut into chunks."""

from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Floats, Ints, read_only
from pcloud.base.checks import finite_rows
from pcloud.compiling.compile import kernel
from pcloud.core.distinct import hash_point
from pcloud.search.batches import Answers
from pcloud.search.kdtree import build_tree, positions_by_row
from pcloud.search.nearest import nearest_around

_SAMPLED = 40_000


class Sample(NamedTuple):
    points: Floats
    rows: Ints


NO_SAMPLE = Sample(np.empty((0, 3)), np.empty(0, np.int64))


def hashes_of(points: Floats) -> Ints:
    """From 0 to 2**63."""
    _hash_all(read_only(points), hashes := np.empty(len(points), np.int64))
    return hashes


def fair_sample(points: Floats) -> Sample:
    """The finite points with the least hashes, in the order of those."""
    finite, hashes = finite_rows(points), hashes_of(points)
    rows = np.arange(len(points)) if finite is None else np.flatnonzero(finite)
    if len(rows) > _SAMPLED:
        rows = rows[np.argpartition(hashes if finite is None else hashes[rows], _SAMPLED)[:_SAMPLED]]
    rows = rows[np.argsort(hashes[rows])]
    return Sample(points.take(rows, axis=0), rows)


def joined_sample(earlier: Sample, later: Sample, first_row: int) -> Sample:
    """The sample of two parts together. The rows of the later one are counted from ``first_row``."""
    points, rows = fair_sample(np.vstack([earlier.points, later.points]))
    return Sample(points, np.append(earlier.rows, later.rows + first_row)[rows])


def nearest_in_sample(points: Floats, rows: Ints, k: int) -> Answers:
    """For these rows of the finite points."""
    tree = build_tree(np.ascontiguousarray(points, float), 1)
    return nearest_around(tree, points[rows], positions_by_row(tree)[rows], k, 1)


@kernel
def _hash_all(points: Floats, hashes: Ints) -> None:
    for row in range(len(points)):
        hashes[row] = hash_point(points[row])
