"""The rule for all points within a radius. One pass counts them, and a second fills an answer of just that size."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from pcloud.base.arrays import Floats, Ints, mutable_record
from pcloud.compiling.compile import implements, inline, kernel
from pcloud.compiling.lanes import WIDTH, Lanes, bits, count_bits, load, lowest_bit, splat, store, where
from pcloud.compiling.threads import run_blocks
from pcloud.core.memory import require_memory
from pcloud.search.batches import BLOCK, Batch, for_each_batch
from pcloud.search.kdtree import KdTree, lanes_before, point_distances
from pcloud.search.regions import Regions, avoids_slant, contains, rate_region, region_for, select_regions
from pcloud.search.shortlist import precedes
from pcloud.search.walk import (
    UNLIMITED,
    Probe,
    aim,
    misses_slant,
    new_probe,
    rate_boxes,
    reach,
    scan_leaf,
    walk,
    wants_box,
)

_ENTRY_BYTES = 16
#: So many queries are counted first, to refuse an answer that is far too large without counting all of it.
_TRIAL = 256
#: Up to this length a row is sorted by counting the rank of each entry, which takes no branches.
_RANKED = 160


class _Packed(NamedTuple):
    """While it has no entries, a search only moves the ends."""

    ends: Ints  # by query, where its next entry goes
    distances: Floats
    indices: Ints


def find_within(
    trees: list[KdTree], queries: Floats, radii: Floats, regions: Regions, workers: int
) -> tuple[Ints, Floats, Ints]:
    """Offsets, distances and indices, over the points of all the trees."""
    what, advice = "the answer", "use a smaller radius, or query in parts"
    if (step := len(queries) // _TRIAL) > 4:
        rows = np.random.default_rng(0).integers(len(queries), size=_TRIAL)
        counts = _count(trees, queries[rows], radii[rows], select_regions(regions, rows), workers)
        if counts.std() < 2 * counts.mean():  # Or the trial says too little.
            require_memory(_ENTRY_BYTES * step * counts.sum(), what, advice, doubt=2)
    offsets = np.append(0, _count(trees, queries, radii, regions, workers).cumsum())
    require_memory(_ENTRY_BYTES * int(offsets[-1]), what, advice)
    packed = _Packed(offsets[:-1].copy(), np.empty(offsets[-1]), np.empty(offsets[-1], dtype=np.int64))
    _search(trees, queries, radii, regions, packed, workers)

    def sort(start: int, stop: int) -> None:
        _sort_rows(offsets[start : stop + 1], packed, np.empty(_RANKED + WIDTH), np.empty(_RANKED + WIDTH, np.int64))

    run_blocks(sort, len(queries), BLOCK, workers)
    return offsets, packed.distances, packed.indices


def _count(trees: list[KdTree], queries: Floats, radii: Floats, regions: Regions, workers: int) -> Ints:
    counted = _Packed(np.zeros(len(queries), dtype=np.int64), np.empty(0), np.empty(0, dtype=np.int64))
    _search(trees, queries, radii, regions, counted, workers)
    return counted.ends


def _search(
    trees: list[KdTree], queries: Floats, radii: Floats, regions: Regions, packed: _Packed, workers: int
) -> None:
    def work(tree: KdTree, batch: Batch) -> None:
        state, chosen = mutable_record(limit=0.0, end=0), select_regions(regions, batch.rows)
        _search_batch(tree, chosen, radii[batch.rows], packed, state, np.empty(WIDTH), new_probe(tree), batch)

    for tree in trees:
        for_each_batch(tree, queries, functools.partial(work, tree), workers, label="Searching")


class _WithinRule(NamedTuple):
    region: Any
    packed: _Packed
    state: Any  # limit, squared; end, where the next entry goes
    squares: Floats  # (WIDTH,) scratch


@implements(rate_boxes, _WithinRule)
def _rate_boxes(rule: _WithinRule, tree: KdTree, apex: Floats, first: int, frame: int) -> Lanes:
    distances, touches = rate_region(rule.region, tree, apex, first)
    return where(touches, distances, np.inf)


@implements(reach, _WithinRule)
def _reach(rule: _WithinRule) -> float:
    return float(rule.state.limit)


@implements(wants_box, _WithinRule)
def _wants_box(rule: _WithinRule, tree: KdTree, node: int, distance: float, slot: int) -> bool:
    return True


@implements(misses_slant, _WithinRule)
def _misses_slant(rule: _WithinRule, tree: KdTree, probe: Probe, node: int) -> bool:
    return avoids_slant(rule.region, tree, probe, node)


@implements(scan_leaf, _WithinRule)
def _scan_leaf(rule: _WithinRule, tree: KdTree, apex: Floats, leaf: int) -> None:
    end, stop, packed = rule.state.end, tree.stop[leaf], rule.packed
    for start in range(tree.start[leaf], stop, WIDTH):
        squares = point_distances(tree, apex, start)
        inside = lanes_before(start, stop) & (squares <= rule.state.limit)
        found = bits(inside & contains(rule.region, tree, apex, start, squares))
        if not len(packed.indices):
            end += count_bits(found)
            continue
        store(rule.squares, 0, squares)
        while found:
            lane = lowest_bit(found)
            packed.distances[end], packed.indices[end] = math.sqrt(rule.squares[lane]), tree.rows[start + lane]
            end, found = end + 1, found & (found - 1)
    rule.state.end = end


@kernel
def _search_batch(
    tree: KdTree,
    regions: Regions,
    radii: Floats,
    packed: _Packed,
    state: Any,
    squares: Floats,
    probe: Probe,
    batch: Batch,
) -> None:
    radius = -1.0
    for query, row in enumerate(batch.rows):
        if radii[query] != radius:  # As ``squared_limit``: a distance that was reported is a valid radius.
            radius = radii[query]
            state.limit = min(radius * radius, UNLIMITED)
            while state.limit < UNLIMITED and math.sqrt(np.nextafter(state.limit, np.inf)) <= radius:
                state.limit = np.nextafter(state.limit, np.inf)
        aim(probe, tree, batch.places, query)
        state.end = packed.ends[row]
        walk(_WithinRule(region_for(regions, query), packed, state, squares), tree, probe, batch.homes[query])
        packed.ends[row] = state.end


@kernel
def _sort_rows(offsets: Ints, packed: _Packed, keys: Floats, names: Ints) -> None:
    for row in range(len(offsets) - 1):
        distances = packed.distances[offsets[row] : offsets[row + 1]]
        indices = packed.indices[offsets[row] : offsets[row + 1]]
        if len(distances) <= _RANKED:
            _sort_by_rank(distances, indices, keys, names)
        else:
            _sort_by_gaps(distances, indices)


@inline
def _sort_by_rank(distances: Floats, indices: Ints, keys: Floats, names: Ints) -> None:
    for item in range(len(distances)):
        keys[item], names[item] = distances[item], indices[item]
    store(keys, len(distances), splat(np.inf))
    for item in range(len(distances)):
        rank, key, name = 0, keys[item], names[item]
        for start in range(0, len(distances), WIDTH):
            others = load(keys, start)
            rank += count_bits(bits((others < key) | ((others == key) & (load(names, start) < name))))
        distances[rank], indices[rank] = key, name


@inline
def _sort_by_gaps(distances: Floats, indices: Ints) -> None:
    """Shell's sort, which needs no room."""
    gap = len(distances)
    while gap > 1:
        gap = max(gap * 5 // 11, 1)
        for item in range(gap, len(distances)):
            place, key, name = item, distances[item], indices[item]
            while place >= gap and precedes(key, name, distances[place - gap], indices[place - gap]):
                distances[place], indices[place] = distances[place - gap], indices[place - gap]
                place -= gap
            distances[place], indices[place] = key, name
