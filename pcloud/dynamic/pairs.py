"""The closest pair between two changing sets (Chan, Har-Peled and Jones, 2019, section 3.1)."""

import heapq
import math

import numpy as np
from numpy.typing import ArrayLike

from pcloud.core.arrays import CloudLike, Ints
from pcloud.core.checks import real_number, whole_number
from pcloud.core.errors import ArgumentError
from pcloud.core.graph import Pair
from pcloud.dynamic.ids import id_array, require_live
from pcloud.dynamic.index import DynamicIndex
from pcloud.dynamic.nearest import choose_orderings
from pcloud.dynamic.sequences import Sequences, decode_pairs


class DynamicClosestPair:
    """The closest pair of a live point of colour 0 and one of colour 1, at most 1+eps times too far apart.

    With the method "index", each point remembers its nearest of the other colour, and looks again only
    when that is gone and its own turn has come. With "orderings", the candidates are the pairs that are
    adjacent in any ordering. The arguments and ``eps`` are as for DynamicNearest.

    Example:
        >>> gap = DynamicClosestPair(2)
        >>> reds, blues = gap.insert([[0, 0], [1, 0]], color=0), gap.insert([[4, 0]], color=1)
        >>> gap.remove(reds[1])
        >>> gap.pair
        Pair(distance=4.0, first=0, second=2)
    """

    def __init__(
        self,
        dim: int,
        eps: float = 0,
        *,
        method: str = "index",
        grid: int | None = None,
        bounds: ArrayLike | None = None,
        workers: int = -1,
    ) -> None:
        self.dim, self.eps, self._workers = dim, real_number("eps", eps), workers
        orderings = choose_orderings(dim, method, min(self.eps / 2, 0.99), grid, bounds)
        self._sequences = None if orderings is None else Sequences(orderings, 1, workers)
        self._indexes = DynamicIndex(dim, workers=workers), DynamicIndex(dim, workers=workers)
        self._colors, self._next_id = dict[int, int](), 0
        #: A distance, the id that it was found for, and its partner. Entries go stale, and are checked at the top.
        self._heap: list[tuple[float, int, int]] = []
        if orderings is not None:
            self.eps = 2 * orderings.eps if orderings.eps < 1 else math.inf

    def __len__(self) -> int:
        return len(self._colors)

    def insert(self, points: CloudLike, color: int) -> Ints:
        """Add (m, dim) points of colour 0 or 1, and give their ids."""
        if whole_number("color", color, least=0) > 1:
            raise ArgumentError(f"color must be 0 or 1, not {color}")
        if self._sequences is None:
            self._indexes[color].next_id = self._next_id
            ids, added = self._indexes[color].insert(points), list[int]()
        else:
            ids, added, _ = self._sequences.insert(points)
        self._colors |= dict.fromkeys(ids.tolist(), color)
        self._next_id += len(ids)
        if self._sequences is None:
            self._look_up(ids, color)
        self._add_adjacent(added)
        return ids

    def remove(self, ids: ArrayLike) -> None:
        """Remove ids of either colour. If any is not live, nothing is removed."""
        gone = id_array(ids)
        require_live(gone, np.array([number in self._colors for number in gone.tolist()], dtype=bool))
        colors = np.array([self._colors.pop(number) for number in gone.tolist()])
        if self._sequences is None:
            for color, index in enumerate(self._indexes):
                index.remove(gone[colors == color])
        else:
            self._add_adjacent(self._sequences.remove(gone).added)
        if len(self._heap) > 64 + 2 * len(self._colors if self._sequences is None else self._sequences.pairs):
            self._heap = [entry for entry in self._heap if self._sequences is None and entry[1] in self._colors]
            heapq.heapify(self._heap)
            self._add_adjacent([] if self._sequences is None else list(self._sequences.pairs))

    @property
    def pair(self) -> Pair:
        """``first`` has colour 0. Without a pair the distance is inf, and both ids are the next one."""
        batch = 16
        while self._heap:
            distance, *ends = self._heap[0]
            if all(end in self._colors for end in ends):
                return Pair(distance, *sorted(ends, key=self._colors.__getitem__))
            stale: list[int] = []
            while self._heap and len(stale) < batch and not all(end in self._colors for end in self._heap[0][1:]):
                stale.append(heapq.heappop(self._heap)[1])
            for color in (0, 1) if self._sequences is None else ():
                self._look_up(np.array([one for one in stale if self._colors.get(one) == color], dtype=np.int64), color)
            batch *= 2
        return Pair(math.inf, self._next_id, self._next_id)

    def _look_up(self, ids: Ints, color: int) -> None:
        if len(ids):
            places = self._indexes[color].points(ids)
            distances, partners = self._indexes[1 - color].query(places, eps=self.eps, workers=self._workers)
            for entry in zip(distances[:, 0].tolist(), ids.tolist(), partners[:, 0].tolist(), strict=True):
                if entry[0] < math.inf:
                    heapq.heappush(self._heap, entry)

    def _add_adjacent(self, codes: list[int]) -> None:
        pairs = [ends for ends in decode_pairs(codes).tolist() if self._colors[ends[0]] != self._colors[ends[1]]]
        if pairs and self._sequences is not None:
            distances = np.linalg.norm(np.diff(self._sequences.points(np.array(pairs)), axis=1)[:, 0], axis=1)
            for distance, (first, second) in zip(distances.tolist(), pairs, strict=True):
                heapq.heappush(self._heap, (distance, first, second))
