"""The live points in the order of every member of a family, and the pairs that lie near each other in any.

Each order is a treap for finding a place, and a ring for stepping to the neighbours. Slot 0 heads both.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pcloud.base.arrays import CloudLike, Floats, Ints
from pcloud.compiling.compile import inline, kernel
from pcloud.compiling.threads import run_blocks, thread_count
from pcloud.core.cloud import points_of
from pcloud.core.memory import require_memory
from pcloud.dynamic.ids import id_array, require_live
from pcloud.dynamic.orderings import Family, LocalityOrderings, Ordering, compare_keys, ordering_of

_Links = NDArray[np.int32]
_LEFT, _RIGHT, _BEFORE, _AFTER = range(4)
_FIRST_ROOM, _EVENTS_AT_ONCE = 16, 1 << 21
#: Two ids share one number, with the lower one above this bit.
PAIR_SHIFT = 31


class _Tables(NamedTuple):
    family: Family
    links: _Links  # (members, slots, 4)
    keys: Ints  # by slot
    points: Floats
    ids: Ints


class Changes(NamedTuple):
    """The ids that came or went, and the codes of the pairs that did."""

    ids: Ints
    added: list[int]
    removed: list[int]


def decode_pairs(codes: ArrayLike) -> Ints:
    return np.column_stack(np.divmod(np.asarray(codes, dtype=np.int64), 1 << PAIR_SHIFT))


class Sequences:
    """``pairs`` counts, for each two ids, the members in which they are at most ``reach`` places apart."""

    def __init__(self, orderings: LocalityOrderings, reach: int, workers: int) -> None:
        self.orderings, self.pairs, self.next_id = orderings, dict[int, int](), 0
        self._reach = reach
        self._workers = thread_count(workers)
        self._slots = dict[int, int]()
        self._free = list[int]()
        dim, no_links = orderings.dim, np.empty((len(orderings), 0, 4), dtype=np.int32)
        self._tables = _Tables(
            orderings._family, no_links, np.empty((0, dim), np.int64), np.empty((0, dim)), np.empty(0, np.int64)
        )
        self._make_room(_FIRST_ROOM)

    def __len__(self) -> int:
        return len(self._slots)

    @property
    def nbytes(self) -> int:
        return sum(table.nbytes for table in self._tables[1:]) + 100 * (len(self.pairs) + len(self))

    def _make_room(self, slots: int) -> None:
        (family, links, keys, points, ids), members = self._tables, len(self.orderings)
        require_memory(
            16 * members * (slots + len(ids)),
            f"{members:,} orderings of {slots:,} points",
            "allow more error, or a smaller grid",
        )
        more = (0, slots - len(ids))
        self._free += range(slots - 1, max(len(ids), 1) - 1, -1)
        keys, points = np.pad(keys, (more, (0, 0))), np.pad(points, (more, (0, 0)))
        self._tables = _Tables(family, np.pad(links, ((0, 0), more, (0, 0))), keys, points, np.pad(ids, more))

    def squared_lengths(self, ends: Ints) -> Floats:
        """Of (m, 2) pairs of ids."""
        points = self._tables.points[[self._slots[number] for number in ends.ravel().tolist()]]
        return np.sum((points[::2] - points[1::2]) ** 2, axis=1)

    def insert(self, points: CloudLike) -> Changes:
        new = points_of(points, "points", self.orderings.dim)
        keys = self.orderings._keys(new)
        ids = np.arange(self.next_id, self.next_id + len(new), dtype=np.int64)
        if len(new) > len(self._free):
            self._make_room(max(len(self) + len(new) + 1, len(self._tables.ids) * 5 // 4))
        slots = np.array([self._free.pop() for _ in ids], dtype=np.int64)
        self._tables.keys[slots], self._tables.points[slots], self._tables.ids[slots] = keys, new, ids
        self._slots |= zip(ids.tolist(), slots.tolist(), strict=True)
        self.next_id += len(new)
        return Changes(ids, *self._update(slots, True))

    def remove(self, ids: ArrayLike) -> Changes:
        gone = id_array(ids)
        require_live(gone, np.array([number in self._slots for number in gone.tolist()], dtype=bool))
        slots = [self._slots.pop(number) for number in gone.tolist()]
        self._free += slots
        return Changes(gone, *self._update(np.array(slots, dtype=np.int64), False))

    def _update(self, slots: Ints, is_insert: bool) -> tuple[list[int], list[int]]:
        reach, parts = min(self._reach, len(self) + len(slots)), list[tuple[Ints, Ints]]()
        per_member, members = 3 * reach * len(slots), len(self.orderings)

        def work(start: int, stop: int) -> None:
            events = np.empty((2, (stop - start) * per_member), dtype=np.int64)
            beside = np.empty((2, reach), np.int64)
            counts = _update_members(self._tables, (start, stop), slots, is_insert, beside, events)
            for sign, codes, count in zip((1, -1) if is_insert else (-1, 1), events, counts, strict=True):
                distinct, repeats = np.unique(codes[:count], return_counts=True)
                parts.append((distinct, sign * repeats))

        run_blocks(work, members, min(max(members // 2, 512), 1 + _EVENTS_AT_ONCE // (per_member + 1)), self._workers)
        codes, which = np.unique(np.concatenate([codes for codes, _ in parts]), return_inverse=True)
        changes = np.bincount(which, np.concatenate([change for _, change in parts])).astype(np.int64)
        added, removed = [], []
        for code, change in zip(codes[changes != 0].tolist(), changes[changes != 0].tolist(), strict=True):
            if not (before := self.pairs.pop(code, 0)):
                added.append(code)
            if before + change:
                self.pairs[code] = before + change
            else:
                removed.append(code)
        return added, removed

    def nearest(self, places: Floats, workers: int) -> tuple[Floats, Ints]:
        """The best of each place's two neighbours in every member."""
        keys = self.orderings._keys(places)
        squares = np.full(len(places), np.inf)
        ids = np.full(len(places), self.next_id)

        def work(start: int, stop: int) -> None:
            part = slice(start, stop)
            _look_around(self._tables, keys[part], places[part].copy(), squares[part], ids[part])

        run_blocks(work, len(places), 256, workers)
        return np.sqrt(squares), ids


@inline
def _priority(slot: int) -> int:
    mixed = slot * 0x2545F4914F6CDD1D
    return (mixed ^ mixed >> 29) * 0x1B03738712FAD5C9


@inline
def _side(tables: _Tables, ordering: Ordering, node: int, key: Ints, slot: int) -> int:
    """On which side of a node a key lies. Equal keys go by slot."""
    order = compare_keys(ordering, key, tables.keys[node])
    return _LEFT if order < 0 or (order == 0 and slot < node) else _RIGHT


@inline
def _link(tables: _Tables, ordering: Ordering, links: _Links, slot: int) -> None:
    """Go down to where the slot's priority belongs, and split what is below into its two subtrees."""
    parent, side, before = 0, _RIGHT, 0
    while links[parent, side] and _priority(links[parent, side]) > _priority(slot):
        parent = links[parent, side]
        side = _side(tables, ordering, parent, tables.keys[slot], slot)
        before = parent if side == _RIGHT else before
    node, links[parent, side] = links[parent, side], slot
    lower, lower_side, upper, upper_side = slot, _LEFT, slot, _RIGHT
    while node:
        if _side(tables, ordering, node, tables.keys[slot], slot) == _RIGHT:
            links[lower, lower_side] = node
            lower, lower_side, before, node = node, _RIGHT, node, links[node, _RIGHT]
        else:
            links[upper, upper_side] = node
            upper, upper_side, node = node, _LEFT, links[node, _LEFT]
    links[lower, lower_side] = links[upper, upper_side] = 0
    after = links[before, _AFTER]
    links[slot, _BEFORE], links[slot, _AFTER], links[before, _AFTER], links[after, _BEFORE] = before, after, slot, slot


@inline
def _unlink(tables: _Tables, ordering: Ordering, links: _Links, slot: int) -> None:
    """Merge the slot's two subtrees into its place."""
    parent, side = 0, _RIGHT
    while links[parent, side] != slot:
        parent = links[parent, side]
        side = _side(tables, ordering, parent, tables.keys[slot], slot)
    lower, upper, before, after = links[slot]
    while lower and upper:
        if _priority(lower) > _priority(upper):
            links[parent, side] = lower
            parent, side, lower = lower, _RIGHT, links[lower, _RIGHT]
        else:
            links[parent, side] = upper
            parent, side, upper = upper, _LEFT, links[upper, _LEFT]
    links[parent, side], links[before, _AFTER], links[after, _BEFORE] = lower + upper, after, before


@inline
def _note(ids: Ints, first: int, second: int, codes: Ints, count: int) -> int:
    codes[count] = min(ids[first], ids[second]) << PAIR_SHIFT | max(ids[first], ids[second])
    return count + (first != 0 and second != 0)


@kernel
def _update_members(
    tables: _Tables, members: tuple[int, int], slots: Ints, is_insert: bool, beside: Ints, events: Ints
) -> tuple[int, int]:
    """List the pairs that each slot is in, and those that it holds apart."""
    joined, parted, reach = 0, 0, beside.shape[1]
    for member in range(members[0], members[1]):
        ordering, links = ordering_of(tables.family, member), tables.links[member]
        for slot in slots:
            if is_insert:
                _link(tables, ordering, links, slot)
            for way in range(2):
                node = slot
                for step in range(reach):
                    node = beside[way, step] = links[node, _BEFORE + way] if node else 0
                    joined = _note(tables.ids, slot, node, events[0], joined)
            for step in range(reach):
                parted = _note(tables.ids, beside[0, step], beside[1, reach - 1 - step], events[1], parted)
            if not is_insert:
                _unlink(tables, ordering, links, slot)
    return joined, parted


@kernel
def _look_around(tables: _Tables, keys: Ints, places: Floats, squares: Floats, ids: Ints) -> None:
    for member, links in enumerate(tables.links):
        ordering = ordering_of(tables.family, member)
        for query in range(len(keys)):
            before, node = 0, links[0, _RIGHT]
            while node:
                side = _side(tables, ordering, node, keys[query], 0)
                before = node if side == _RIGHT else before
                node = links[node, side]
            for slot in np.int64(before), np.int64(links[before, _AFTER]):
                square = 0.0
                for axis in range(places.shape[1]):
                    square += (tables.points[slot, axis] - places[query, axis]) ** 2
                if slot and square < squares[query]:
                    squares[query], ids[query] = square, tables.ids[slot]
