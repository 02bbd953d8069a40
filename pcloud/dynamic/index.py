"""DynamicIndex: a few kd-trees of very different sizes (the logarithmic method of Bentley and Saxe).

New points form a tree, which absorbs those before it that are not much larger. A removed point is moved to
infinity, and a tree is rebuilt once a third of it is gone.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pcloud.base.arrays import Bools, CloudLike, Floats, Ints
from pcloud.base.checks import whole_number
from pcloud.compiling.compile import kernel
from pcloud.compiling.threads import thread_count
from pcloud.core.cloud import points_of
from pcloud.dynamic.ids import id_array, require_live
from pcloud.search.batches import Answers
from pcloud.search.cone_index import ConeQueries, Search, answer_from
from pcloud.search.kdtree import KdTree, Positions, build_tree, positions_by_row

#: Queries pay for each tree and inserts for each rebuild; this ratio of sizes balances them.
_GROWTH = 4
_SMALLEST_APART = 500


class _Part(NamedTuple):
    tree: KdTree  # whose rows are ids
    ids: Ints  # in increasing order
    points: Floats  # in the same order, which spares a rebuild the gathering
    positions: Positions  # of each id; -1 for a point that is not finite
    live: Bools
    counts: Ints  # by node, the live points below it; entry 0 counts all live ids


class DynamicIndex(ConeQueries):
    """Every query of ConeIndex, on points that come and go. No bounds are needed, and memory follows the live points.

    Indices are ids. The one that means "no neighbour" is ``next_id``. Queries may run from several
    threads at once, but not during an update.

    Examples:
        >>> index = DynamicIndex(2)
        >>> index.insert([[0, 0], [1, 0], [5, 0]])
        array([0, 1, 2])
        >>> index.remove(1)
        >>> index.query([2, 0])
        (array([[2.]]), array([[0]]))
    """

    def __init__(self, dim: int, *, workers: int = -1) -> None:
        self._dim, self._workers = whole_number("dim", dim), thread_count(workers)
        self._parts: list[_Part] = []
        self._next_id = 0

    @property
    def dim(self) -> int:
        """The dimension of the space."""
        return self._dim

    def __len__(self) -> int:
        """The number of live ids."""
        return sum(int(part.counts[0]) for part in self._parts)

    @property
    def next_id(self) -> int:
        """The id that the next point will get."""
        return self._next_id

    @property
    def ids(self) -> Ints:
        """The live ids, in increasing order."""
        return np.concatenate([np.empty(0, dtype=np.int64), *(part.ids[part.live] for part in self._parts)])

    def points(self, ids: ArrayLike | None = None) -> Floats:
        """The coordinates of some live ids, or of all in increasing order."""
        wanted = self.ids if ids is None else id_array(ids)
        points = np.empty((len(wanted), self.dim))
        for part, (chosen, places) in zip(self._parts, self._find(wanted, once=False), strict=True):
            points[chosen] = part.points[places]
        return points

    def insert(self, points: CloudLike) -> Ints:
        """Add (m, dim) points, or one, and give their ids. A row with NaN or inf gets an id, but is never found."""
        new = points_of(points, "points", self.dim)
        ids = np.arange(self._next_id, self._next_id + len(new), dtype=np.int64)
        kept, size = list(self._parts), len(new)
        while kept and kept[-1].counts[0] <= max(_GROWTH * size, _SMALLEST_APART):
            size += kept.pop().counts[0]
        if len(new):
            self._parts = [*kept, self._build([*map(_contents, self._parts[len(kept) :]), (ids, new)])]
        self._next_id += len(new)
        return ids

    def remove(self, ids: ArrayLike) -> None:
        """Remove one id or many. If any is not live, nothing is removed."""
        for part, (_, places) in zip(self._parts, self._find(id_array(ids)), strict=True):
            part.live[places] = False
            part.counts[0] -= len(places)
            _erase(part.tree, part.counts, part.positions[places])
        parts = (part for part in self._parts if part.counts[0])
        self._parts = [
            part if 3 * part.counts[0] > 2 * len(part.ids) else self._build([_contents(part)]) for part in parts
        ]

    def _find(self, ids: Ints, *, once: bool = True) -> list[tuple[Ints, Ints]]:
        """For each part, which of the ids it holds, and where."""
        found, live = [], np.zeros(len(ids), dtype=bool)
        for part in self._parts:
            places = np.searchsorted(part.ids, ids).clip(max=len(part.ids) - 1)
            chosen = np.flatnonzero((part.ids[places] == ids) & part.live[places])
            found.append((chosen, places[chosen]))
            live[chosen] = True
        require_live(ids, live, once=once)
        return found

    def _build(self, contents: list[tuple[Ints, Floats]]) -> _Part:
        ids, points = (np.concatenate(tables) for tables in zip(*contents, strict=True))
        tree = build_tree(points, self._workers)
        positions, counts = positions_by_row(tree), tree.stop - tree.start
        counts[0] = len(ids)
        named = tree._replace(rows=ids.take(tree.rows, mode="clip"), lowest_row=ids.take(tree.lowest_row, mode="clip"))
        return _Part(named, ids, points, positions, np.ones(len(ids), dtype=bool), counts)

    def _answer(self, queries: Floats, cones: int, k: int, search: Search, workers: int) -> Answers:
        best = Answers(np.full((len(queries), cones * k), np.inf), np.full((len(queries), cones * k), self._next_id))
        for number, part in enumerate(self._parts):
            found = answer_from(part.tree._replace(row_count=self._next_id), queries, cones * k, search, workers)
            best = _merged(best, found, k) if number else found
        return best

    def _trees(self) -> list[KdTree]:
        return [part.tree for part in self._parts]


def _contents(part: _Part) -> tuple[Ints, Floats]:
    if part.counts[0] == len(part.ids):
        return part.ids, part.points
    return part.ids[part.live], part.points.compress(part.live, axis=0)


def _merged(older: Answers, newer: Answers, k: int) -> Answers:
    """Ties go to the older, whose ids are lower."""
    if k == 1:
        rows = np.where(newer.distances < older.distances, newer.rows, older.rows)
        return Answers(np.minimum(older.distances, newer.distances), rows)
    distances = np.hstack([older.distances.reshape(-1, k), newer.distances.reshape(-1, k)])
    rows = np.hstack([older.rows.reshape(-1, k), newer.rows.reshape(-1, k)])
    chosen = np.argsort(distances, axis=1, kind="stable")[:, :k] + 2 * k * np.arange(len(rows))[:, None]
    return Answers(distances.take(chosen).reshape(older.rows.shape), rows.take(chosen).reshape(older.rows.shape))


@kernel
def _erase(tree: KdTree, counts: Ints, positions: Positions) -> None:
    """Boxes that become empty are moved away too, so that a search passes over a whole removed region."""
    for position in positions:
        node, start, stop = 1, 0, tree.size
        while position >= 0 and node < 2 * tree.first_leaf:
            counts[node] -= 1
            for axis in range(len(tree.coords) * (counts[node] == 0)):
                tree.low[axis, node] = tree.high[axis, node] = np.inf
            middle = (start + stop) // 2
            node, start, stop = (2 * node, start, middle) if position < middle else (2 * node + 1, middle, stop)
        for axis in range(len(tree.coords) * (position >= 0)):
            tree.coords[axis, position] = np.inf
