"""The one place where all evidence is added up, and carried along the links between sheets.

Log-odds of independent evidence add up, and a total of L is right with the chance 1 / (1 + exp(-L)).
"""

from collections.abc import Iterable

import numpy as np

from pcloud.base.arrays import Array, Floats, Ints
from pcloud.signs.propagation import Votes, join_pairs
from pcloud.signs.votes import Vote

#: The log-odds that only settle a tie.
TIE = 1e-3
#: Links of weight w give log-odds of _LINK_GAIN * log(1 + w / _LINK_UNIT). Simulated and real scans bear out more.
_LINK_GAIN, _LINK_UNIT = 1.25, 2.5


def add_votes(votes: Iterable[Vote], links: Votes, fallback: Floats) -> Floats:
    """The log-odds of each sheet: the sum of all evidence, pooled with the sheets that it is linked to.

    In each round, a group of sheets joins its best neighbour if their link is stronger than its own evidence.
    A sheet is no surer than its group, nor than the weakest link that it came by, plus what spoke for it before.
    """
    count = len(fallback)
    totals, weights = map(np.array, zip(*votes, Vote(TIE * fallback, np.ones(count)), strict=True))
    groups: Array = np.arange(count)
    signs = np.ones(count)
    limits = np.full((2, count), np.inf)  # For the case that a sheet stays as it is, and that it is turned.
    ends, values = links.ends.astype(np.int64), links.values.astype(np.float64)
    while True:
        ends, values = _pooled(ends, values, totals.shape[1])
        own, strengths = np.sum(totals / weights, axis=0), _LINK_GAIN * np.log1p(np.abs(values) / _LINK_UNIT)
        order = np.lexsort((-np.abs(values), ends[:, 0]))
        best = order[np.flatnonzero(np.diff(ends[order, 0], prepend=-1))]
        best = best[strengths[best] > np.abs(own[ends[best, 0]])]
        if not len(best):
            break
        link = np.full(len(own), np.inf)
        link[ends[best, 0]] = strengths[best]
        limits = np.minimum(limits, link[groups] + np.outer([1, -1], own[groups] * signs))
        merger = join_pairs(len(own), ends[best], values[best])
        groups, signs = merger.components[groups], signs * merger.signs[groups]
        totals, weights = (
            np.array([np.bincount(merger.components, row) for row in table])
            for table in (totals * merger.signs, weights)
        )
        once = ends[:, 0] < ends[:, 1]
        ends, values = (
            merger.components[ends[once]].astype(np.int64),
            values[once] * merger.signs[ends[once]].prod(axis=1),
        )
    log_odds = own[groups] * signs
    return np.where(log_odds < 0, np.maximum(log_odds, -limits[1]), np.minimum(log_odds, limits[0]))


def _pooled(ends: Ints, values: Floats, count: int) -> tuple[Ints, Array]:
    """One link for each pair of different groups, in both directions."""
    is_between = ends[:, 0] != ends[:, 1]
    codes = np.concatenate([ends[is_between] @ [count, 1], ends[is_between] @ [1, count]])
    codes, which = np.unique(codes, return_inverse=True)
    return np.column_stack(np.divmod(codes, max(count, 1))), np.bincount(
        which, np.tile(values[is_between], 2), len(codes)
    )
