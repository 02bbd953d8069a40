"""Consistent signs, by merging patches that vote on each other.

Patches merge in rounds, as in Borůvka's algorithm, and all links between two patches vote together,
so one bad link cannot turn half a model over as it can in a spanning tree (Jakob et al., 2019).
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pcloud.base.arrays import Floats, Ints, Singles
from pcloud.compiling.compile import inline, kernel

Ids = NDArray[np.int32]
Signs = NDArray[np.int8]

#: The kinds of link: along a plane, around a bend or a crease, and across to another layer.
FLAT, BENT, ACROSS = range(3)
#: A patch of fewer points is too small to have a side of its own, and joins its best neighbour.
SMALL = 48
#: Two larger ones are one sheet if flat links weigh this many roots of the smaller, and this share of all links.
#: They then meet along a seam, and not only at a spot, as a ball meets the ground.
_FLAT_WEIGHT, _FLAT_SHARE = 2.0, 0.6
#: Links that weigh less than this many roots of a large patch are accidents, and its own shape is the better guide.
_LEAST_WEIGHT = 0.02


class Votes(NamedTuple):
    """Links between patches: positive where their signs agree."""

    ends: Ids  # (links, 2)
    values: Singles
    kinds: NDArray[np.int8]


class Merger(NamedTuple):
    """For each patch, the whole that it has become part of, and the sign that makes it agree with that."""

    components: Ids
    signs: Signs
    size: int  # the number of components

    def then(self, later: "Merger") -> "Merger":
        return Merger(
            later.components.take(self.components), later.signs.take(self.components) * self.signs, later.size
        )


class _Round(NamedTuple):
    """Scratch of one round, by patch."""

    starts: Ints  # of each patch's stretch of ``incident``
    incident: NDArray[np.uint32]  # twice the link's number, plus the end at which the neighbour is
    tally: Floats  # (patches, 2) all links, and the flat ones


def blank_votes(count: int) -> Votes:
    return Votes(np.empty((count, 2), np.int32), np.empty(count, np.float32), np.empty(count, np.int8))


def joined_votes(parts: Iterable[Votes]) -> Votes:
    return Votes(*(np.concatenate(tables) for tables in zip(blank_votes(0), *parts, strict=True)))


def pooled_votes(votes: Votes) -> Votes:
    """One vote of each kind for each pair of patches."""
    first, second = np.sort(votes.ends, axis=1).astype(np.int64).T
    codes, which = np.unique(first << 33 | second << 2 | votes.kinds, return_inverse=True)
    ends = np.column_stack([codes >> 33, codes >> 2 & (1 << 31) - 1]).astype(np.int32)
    return Votes(ends, np.bincount(which, votes.values).astype(np.float32), (codes & 3).astype(np.int8))


def votes_between(votes: Votes, merger: Merger) -> Votes:
    """Those that are left between the components."""
    ends = merger.components[votes.ends]
    rows = np.flatnonzero(ends[:, 0] != ends[:, 1])
    return Votes(
        ends[rows], votes.values[rows] * merger.signs[votes.ends[rows]].prod(axis=1, dtype=np.int8), votes.kinds[rows]
    )


def unmerged(count: int) -> Merger:
    return Merger(np.arange(count, dtype=np.int32), np.ones(count, dtype=np.int8), count)


def merge_patches(votes: Votes, sizes: Floats, *, into_sheets: bool) -> tuple[Merger, Votes]:
    """Merge all patches that are linked, or only as far as they go on smoothly. ``sizes`` are in points.

    The votes are overwritten. Those between different components are given back.
    """
    rounds, patches = [], len(sizes)
    while len(votes.values):
        merger, incident = unmerged(patches), np.empty(votes.ends.size, dtype=np.uint32)
        step = _Round(np.zeros(patches + 2, dtype=np.int64), incident, np.zeros((patches, 2)))
        _list_links(votes, step)
        _join_strongest(votes, sizes, into_sheets, step, merger)
        merger, votes = settle(merger, votes)
        if merger.size == patches:
            break
        rounds.append(merger)
        patches, sizes = merger.size, np.bincount(merger.components, sizes).astype(np.float64)
    result = unmerged(patches)
    for merger in reversed(rounds):
        result = merger.then(result)
    return result, votes


def join_pairs(count: int, pairs: Ints, agreements: Floats) -> Merger:
    """Merge just these pairs of patches, which form a forest."""
    votes = Votes(pairs.astype(np.int32), np.sign(agreements).astype(np.float32), np.zeros(len(pairs), np.int8))
    return merge_patches(votes, np.zeros(count), into_sheets=False)[0]


def settle(forest: Merger, votes: Votes) -> tuple[Merger, Votes]:
    """After calls of ``join``: number the components, and keep the votes between them."""
    count, kept = _contract(forest, votes)
    return forest._replace(size=count), Votes(votes.ends[:kept], votes.values[:kept], votes.kinds[:kept])


@kernel
def _list_links(votes: Votes, step: _Round) -> None:
    for link in range(len(votes.values)):
        for end in range(2):
            step.starts[votes.ends[link, end] + 2] += 1
    for patch in range(2, len(step.starts)):
        step.starts[patch] += step.starts[patch - 1]
    for link in range(len(votes.values)):
        for end in range(2):
            slot = votes.ends[link, end] + 1
            step.incident[step.starts[slot]] = 2 * link + 1 - end
            step.starts[slot] += 1


@kernel
def _join_strongest(votes: Votes, sizes: Floats, into_sheets: bool, step: _Round, forest: Merger) -> None:
    """Join each patch to the neighbour on which its links are clearest."""
    for patch in range(forest.size):
        entries = step.incident[step.starts[patch] : step.starts[patch + 1]]
        for entry in entries:
            other, value, kind = votes.ends[entry >> 1, entry & 1], votes.values[entry >> 1], votes.kinds[entry >> 1]
            step.tally[other, 0] += value if kind != ACROSS or not into_sheets else 0.0
            step.tally[other, 1] += value if kind == FLAT else 0.0
        is_small = sizes[patch] < SMALL
        partner, strongest, is_free = (
            -1,
            0.0 if is_small else _LEAST_WEIGHT * math.sqrt(sizes[patch]),
            is_small or not into_sheets,
        )
        for entry in entries:
            other = votes.ends[entry >> 1, entry & 1]
            total, flat = step.tally[other, 0], step.tally[other, 1]
            if abs(total) > abs(strongest) and (is_free or _is_smooth(total, flat, min(sizes[patch], sizes[other]))):
                partner, strongest = other, total
            step.tally[other, 0] = step.tally[other, 1] = 0.0
        if partner >= 0:
            join(forest, patch, partner, strongest)


@inline
def _is_smooth(total: float, flat: float, size: float) -> bool:
    return size >= SMALL and flat * flat > _FLAT_WEIGHT**2 * size and flat * total > _FLAT_SHARE * total * total


@inline
def join(forest: Merger, first: int, second: int, agreement: float) -> None:
    """While patches are being joined, ``components`` holds each one's parent, and ``signs`` are relative to that."""
    (root, sign), (other_root, other_sign) = _find(forest, first), _find(forest, second)
    if root != other_root:
        forest.components[max(root, other_root)] = min(root, other_root)
        forest.signs[max(root, other_root)] = sign * other_sign * (-1 if agreement < 0 else 1)


@inline
def _find(forest: Merger, patch: int) -> tuple[int, int]:
    """The root, and the sign relative to it; halves the path on the way."""
    parents, signs, sign = forest.components, forest.signs, 1
    while parents[patch] != patch:
        parent = parents[patch]
        signs[patch] *= signs[parent]
        parents[patch] = parents[parent]
        sign *= signs[patch]
        patch = parents[patch]
    return patch, sign


@kernel
def _contract(forest: Merger, votes: Votes) -> tuple[int, int]:
    """Parents precede their children, so one pass numbers them all."""
    components, signs, count, kept = forest.components, forest.signs, 0, 0
    for patch in range(len(components)):
        parent = components[patch]
        signs[patch] *= signs[parent]
        components[patch] = count if parent == patch else components[parent]
        count += parent == patch
    for link in range(len(votes.values)):
        first, second = votes.ends[link, 0], votes.ends[link, 1]
        votes.ends[kept, 0], votes.ends[kept, 1], votes.kinds[kept] = (
            components[first],
            components[second],
            votes.kinds[link],
        )
        votes.values[kept] = votes.values[link] * signs[first] * signs[second]
        kept += components[first] != components[second]
    return count, kept
