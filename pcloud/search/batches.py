"""Queries in tree order, block by block: neighbouring queries then find their boxes in the cache."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Array, Floats, Ints, read_only
from pcloud.base.checks import finite_rows
from pcloud.compiling.compile import kernel
from pcloud.compiling.threads import run_blocks
from pcloud.search.kdtree import KdTree, Positions

BLOCK = 4096
_INTERLEAVED = 16


class Batch(NamedTuple):
    """Queries that lie close together."""

    rows: Ints  # (m,) in the caller's array
    places: Floats  # (m, d)
    homes: Ints  # (m,) the leaf that each falls in


class Answers(NamedTuple):
    distances: Floats  # (m, columns)
    rows: Ints


def tree_order(tree: KdTree, queries: Floats, workers: int) -> tuple[Ints, Ints]:
    """List the finite rows of ``queries``, sorted by the leaf that each falls in, and those leaves."""
    finite = finite_rows(queries)
    rows = np.arange(len(queries), dtype=np.int64) if finite is None else np.flatnonzero(finite)
    leaves = np.empty_like(rows)
    size = min(max(1 + len(rows) // 2, BLOCK), 8 * BLOCK)
    run_blocks(lambda a, b: _locate(tree, read_only(queries), rows[a:b], leaves[a:b]), len(rows), size, workers)
    if 16 * len(rows) < tree.first_leaf:  # Counting would cost more than these few queries.
        order = np.argsort(leaves, kind="stable")
        return rows[order], leaves[order]
    order = np.empty_like(rows)
    _sort_by_leaf(rows, leaves, np.zeros(2 * tree.first_leaf + 1, dtype=np.int64), order)
    return order, leaves


def for_each_batch(
    tree: KdTree, queries: Floats | None, work: Callable[[Batch], None], workers: int, *, size: int = BLOCK, label: str
) -> None:
    """Hand the finite queries to ``work`` on a thread pool. None stands for the tree's own points."""
    if queries is None:
        run_blocks(lambda a, b: work(own_batch(tree, np.arange(a, b))), tree.size, size, workers, label)
        return
    order, homes = tree_order(tree, queries, workers)

    def other(start: int, stop: int) -> None:
        work(Batch(order[start:stop], queries.take(order[start:stop], axis=0), homes[start:stop]))

    run_blocks(other, len(order), min(size, max(1 + len(order) // 4, 512)), workers, label)  # Even shares of a few.


def own_batch(tree: KdTree, positions: Positions | Ints) -> Batch:
    """Some of the tree's own points."""
    return Batch(tree.rows.take(positions), tree.coords.take(positions, axis=1).T.copy(), leaves_of(tree, positions))


def leaves_of(tree: KdTree, positions: Positions | Ints) -> Ints:
    leaf_starts = tree.start[tree.first_leaf : 2 * tree.first_leaf]
    return np.searchsorted(leaf_starts, positions, side="right") + (tree.first_leaf - 1)


def answer_in_batches(
    tree: KdTree, queries: Floats | None, columns: int, search: Callable[[Batch, Answers], None], workers: int
) -> Answers:
    """Collect what ``search`` writes for each batch, in the order of the queries."""
    answers = blank_answers(tree.row_count if queries is None else len(queries), columns)
    if tree.size < tree.row_count if queries is None else finite_rows(queries) is not None:
        answers.distances[:], answers.rows[:] = np.inf, tree.row_count

    def work(batch: Batch) -> None:
        found = blank_answers(len(batch.rows), columns)
        search(batch, found)
        scatter(found.distances, batch.rows, answers.distances)
        scatter(found.rows, batch.rows, answers.rows)

    for_each_batch(tree, queries, work, workers, size=batch_size(columns), label="Searching")
    return answers


def batch_size(columns: int) -> int:
    return max(min(BLOCK, 16 * BLOCK // columns), 16)


def blank_answers(count: int, columns: int) -> Answers:
    return Answers(np.empty((count, columns)), np.empty((count, columns), dtype=np.int64))


def scatter(source: Array, rows: Ints, target: Array) -> None:
    """``target[rows] = source`` for tables of eight-byte values, without holding the GIL."""
    _scatter(source.view(np.int64), rows, target.view(np.int64))


@kernel
def _scatter(source: Ints, rows: Ints, target: Ints) -> None:
    for item in range(len(rows)):
        for column in range(source.shape[1]):
            target[rows[item], column] = source[item, column]


@kernel
def _locate(tree: KdTree, queries: Floats, rows: Ints, leaves: Ints) -> None:
    """Descend for several queries in step, so that their waits for memory overlap."""
    for start in range(0, len(rows), _INTERLEAVED):
        stop, level = min(start + _INTERLEAVED, len(rows)), 1
        for item in range(start, stop):
            leaves[item] = 1
        while level < tree.first_leaf:
            level *= 2
            for item in range(start, stop):
                node = leaves[item]
                axis = tree.split_axis[node]
                leaves[item] = 2 * node + (queries[rows[item], axis] > tree.high[axis, 2 * node])


@kernel
def _sort_by_leaf(rows: Ints, leaves: Ints, starts: Ints, ordered: Ints) -> None:
    """Counting sort: write the rows to ``ordered``, and sort ``leaves`` in place."""
    for item in range(len(rows)):
        starts[leaves[item] + 1] += 1
    for leaf in range(1, len(starts)):
        starts[leaf] += starts[leaf - 1]
    for item in range(len(rows)):
        ordered[starts[leaves[item]]] = rows[item]
        starts[leaves[item]] += 1
    for leaf in range(1, len(starts) - 1):
        for item in range(starts[leaf - 1], starts[leaf]):
            leaves[item] = leaf
