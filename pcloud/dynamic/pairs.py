"""The closest pair between two changing sets (Chan, Har-Peled and Jones, 2019, section 3.1)."""

from __future__ import annotations

import heapq
import math

import numpy as np
from numpy.typing import ArrayLike

from pcloud.base.arrays import CloudLike, Ints
from pcloud.base.checks import real_number, whole_number
from pcloud.base.errors import ArgumentError
from pcloud.core.graph import Pair
from pcloud.dynamic.ids import id_array, require_live
from pcloud.dynamic.index import DynamicIndex
from pcloud.dynamic.nearest import choose_orderings
from pcloud.dynamic.older import find_older
from pcloud.dynamic.orderings import LocalityOrderings
from pcloud.dynamic.sequences import Sequences, decode_pairs
from pcloud.search.batches import Answers, Batch
from pcloud.search.kdtree import KdTree
from pcloud.search.shortlist import new_shortlists
from pcloud.search.walk import new_probe

#: A distance, the id that it was found for, and its partner.
_Candidate = tuple[float, int, int]


class _ByIndex:
    """Each point offers its nearest among the older ones of the other colour, and looks again when that is gone.

    So a cloud never follows a newer point that moves. If one colour has to look again more often than the other
    has points, the other takes over all the offers, and counts as the newer from then on. Each such
    handover doubles the wait for the next, so that two clouds cannot hand over to each other for ever.
    """

    def __init__(self, dim: int, eps: float, colors: dict[int, int], workers: int) -> None:
        self._eps, self._colors, self._workers = eps, colors, workers
        self._indexes = DynamicIndex(dim, workers=workers), DynamicIndex(dim, workers=workers)
        self._handover, self._searches = 0, [0, 0]  # the next id at the last one; and since then, by colour
        self._patience = 1

    def __len__(self) -> int:
        return len(self._colors)

    def insert(self, points: CloudLike, color: int, next_id: int) -> tuple[Ints, list[_Candidate]]:
        self._indexes[color]._next_id = next_id  # Both colours share one count.
        ids = self._indexes[color].insert(points)
        self._colors |= dict.fromkeys(ids.tolist(), color)
        return ids, self._offers(ids, color)

    def remove(self, ids: Ints) -> list[_Candidate]:
        colors = np.array([self._colors.pop(number) for number in ids.tolist()])
        for color, index in enumerate(self._indexes):
            index.remove(ids[colors == color])
        return []

    def replace(self, owners: list[int], heap: list[_Candidate]) -> list[_Candidate]:
        found: list[_Candidate] = []
        for color in (0, 1):
            ids = np.array([owner for owner in owners if self._colors.get(owner) == color], dtype=np.int64)
            self._searches[color] += len(ids)
            if self._searches[color] > self._patience * len(others := self._indexes[1 - color]):
                heap.clear()
                self._patience *= 2
                self._handover, self._searches = max(index.next_id for index in self._indexes), [0, 0]
                return self._offers(others.ids, 1 - color)
            found += self._offers(ids, color)
        return found

    def _offers(self, ids: Ints, color: int) -> list[_Candidate]:
        if not len(ids):
            return []
        bounds = np.maximum(ids, self._handover)

        def search(tree: KdTree, batch: Batch, found: Answers) -> None:
            find_older(tree, bounds, new_shortlists(1, 1, tree.row_count, self._eps), new_probe(tree), batch, found)

        answers = self._indexes[1 - color]._answer(self._indexes[color].points(ids), 1, 1, search, self._workers)
        found = zip(answers.distances[:, 0].tolist(), ids.tolist(), answers.rows[:, 0].tolist(), strict=True)
        return [candidate for candidate in found if candidate[0] < math.inf]

    def current(self, heap: list[_Candidate]) -> list[_Candidate]:
        return [candidate for candidate in heap if candidate[1] in self._colors]


class _ByOrderings:
    """The candidates are the pairs of different colour that are adjacent in any ordering."""

    def __init__(self, orderings: LocalityOrderings, colors: dict[int, int], workers: int) -> None:
        self._sequences, self._colors = Sequences(orderings, 1, workers), colors

    def __len__(self) -> int:
        return len(self._sequences.pairs)

    def insert(self, points: CloudLike, color: int, next_id: int) -> tuple[Ints, list[_Candidate]]:
        ids, added, _ = self._sequences.insert(points)
        self._colors |= dict.fromkeys(ids.tolist(), color)
        return ids, self._candidates(added)

    def remove(self, ids: Ints) -> list[_Candidate]:
        for number in ids.tolist():
            del self._colors[number]
        return self._candidates(self._sequences.remove(ids).added)

    def replace(self, owners: list[int], heap: list[_Candidate]) -> list[_Candidate]:
        return []  # The removal has already offered the pairs that took their place.

    def current(self, heap: list[_Candidate]) -> list[_Candidate]:
        return self._candidates(list(self._sequences.pairs))

    def _candidates(self, codes: list[int]) -> list[_Candidate]:
        pairs = [ends for ends in decode_pairs(codes).tolist() if self._colors[ends[0]] != self._colors[ends[1]]]
        distances = np.sqrt(self._sequences.squared_lengths(np.array(pairs, dtype=np.int64))).tolist()
        return [(distance, first, second) for distance, (first, second) in zip(distances, pairs, strict=True)]


class DynamicClosestPair:
    """The closest pair of a live point of colour 0 and one of colour 1, at most 1+eps times too far apart.

    With the method "index", each point remembers its nearest older one of the other colour. With "orderings", the
    candidates are the pairs that are adjacent in any ordering. The arguments and ``eps`` are as for DynamicNearest.

    Examples:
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
        self.dim = whole_number("dim", dim)
        self.eps = real_number("eps", eps)
        self._colors: dict[int, int] = {}  # of the live ids; the method keeps it current
        self._heap: list[_Candidate] = []  # Entries go stale, and are checked at the top.
        self._next_id = 0
        self._method: _ByIndex | _ByOrderings
        if (orderings := choose_orderings(dim, method, min(self.eps / 2, 0.99), grid, bounds)) is None:
            self._method = _ByIndex(dim, self.eps, self._colors, workers)
        else:
            self._method = _ByOrderings(orderings, self._colors, workers)
            self.eps = 2 * orderings.eps if orderings.eps < 1 else math.inf

    def __len__(self) -> int:
        return len(self._colors)

    @property
    def next_id(self) -> int:
        """The id that the next point will get."""
        return self._next_id

    def insert(self, points: CloudLike, color: int) -> Ints:
        """Add (m, dim) points of colour 0 or 1, and give their ids."""
        if whole_number("color", color, least=0) > 1:
            raise ArgumentError(f"color must be 0 or 1, not {color}")
        ids, candidates = self._method.insert(points, color, self._next_id)
        self._next_id += len(ids)
        self._offer(candidates)
        return ids

    def remove(self, ids: ArrayLike) -> None:
        """Remove ids of either colour. If any is not live, nothing is removed."""
        gone = id_array(ids)
        require_live(gone, np.array([number in self._colors for number in gone.tolist()], dtype=bool))
        self._offer(self._method.remove(gone))
        if len(self._heap) > 64 + 2 * len(self._method):
            self._heap = self._method.current(self._heap)
            heapq.heapify(self._heap)

    @property
    def pair(self) -> Pair:
        """``first`` has colour 0. Without a pair the distance is inf, and both ids are ``next_id``."""
        batch = 16
        while self._is_top_stale():
            owners: list[int] = []
            while len(owners) < batch and self._is_top_stale():
                owners.append(heapq.heappop(self._heap)[1])
            self._offer(self._method.replace(owners, self._heap))
            batch *= 2
        if not self._heap:
            return Pair(math.inf, self._next_id, self._next_id)
        distance, *ends = self._heap[0]
        return Pair(distance, *sorted(ends, key=self._colors.__getitem__))

    def _is_top_stale(self) -> bool:
        return bool(self._heap) and not all(end in self._colors for end in self._heap[0][1:])

    def _offer(self, candidates: list[_Candidate]) -> None:
        for candidate in candidates:
            heapq.heappush(self._heap, candidate)
