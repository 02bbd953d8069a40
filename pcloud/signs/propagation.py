"""Consistent signs, by merging patches that vote on each other.

Patches merge in rounds, as in Borůvka's algorithm, and all links between two patches vote together,
so one bad link cannot turn half a model over as it can in a spanning tree (Jakob et al., 2019).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pcloud.base.arrays import Floats, Ints
from pcloud.compiling.compile import inline, kernel
from pcloud.normals.plane import dot
from pcloud.search.kdtree import KdTree, Positions

_Ids = NDArray[np.int32]


class Votes(NamedTuple):
    """Links between patches: positive where their signs agree."""

    ends: _Ids  # (links, 2)
    values: NDArray[np.float32]


class _Round(NamedTuple):
    """Scratch and results of one round, by patch."""

    starts: Ints  # of each patch's stretch of ``incident``
    incident: NDArray[np.uint32]  # twice the link's number, plus the end at which the neighbour is
    tally: Floats
    parent: _Ids  # the patch that it merges into; afterwards the new patch's number
    sign: NDArray[np.int8]  # relative to the parent


def agreeing_signs(tree: KdTree, normals: Floats, links: Positions) -> tuple[_Ids, NDArray[np.int8]]:
    """For each position, its connected piece, and the sign that makes its normal agree with that piece."""
    votes = Votes(np.empty((links.size, 2), dtype=np.int32), np.empty(links.size, dtype=np.float32))
    return merge_patches(votes, _cast_votes(tree, normals, links, votes), tree.size)


def merge_patches(votes: Votes, count: int, patches: int) -> tuple[_Ids, NDArray[np.int8]]:
    rounds, pieces = [], patches
    while count:
        incident = np.empty(2 * count, dtype=np.uint32)
        parent, sign = np.arange(pieces, dtype=np.int32), np.ones(pieces, dtype=np.int8)
        step = _Round(np.zeros(pieces + 2, dtype=np.int64), incident, np.zeros(pieces), parent, sign)
        _list_links(votes, count, step)
        _join_strongest(votes, step)
        pieces, count = _contract(votes, count, step)
        rounds.append((parent, sign))
    labels, signs = np.arange(pieces, dtype=np.int32), np.ones(pieces, dtype=np.int8)
    for parent, sign in reversed(rounds):
        labels, signs = labels.take(parent), signs.take(parent) * sign
    return labels, signs


@kernel
def _cast_votes(tree: KdTree, normals: Floats, links: Positions, votes: Votes) -> int:
    """Mirror one normal across the link, as a circular arc would carry it (Xie et al., 2003)."""
    count, coords = 0, tree.coords
    for here in range(tree.size):
        for there in links[here]:
            if there < 0:
                continue
            own = (normals[here, 0], normals[here, 1], normals[here, 2])
            other = (normals[there, 0], normals[there, 1], normals[there, 2])
            step = (
                coords[0, there] - coords[0, here],
                coords[1, there] - coords[1, here],
                coords[2, there] - coords[2, here],
            )
            agreement = dot(own, other) - 2 * dot(own, step) * dot(other, step) / dot(step, step)
            if abs(agreement) > 1e-6:
                votes.ends[count, 0], votes.ends[count, 1], votes.values[count] = here, there, agreement**3
                count += 1
    return count


@kernel
def _list_links(votes: Votes, count: int, step: _Round) -> None:
    for link in range(count):
        for end in range(2):
            step.starts[votes.ends[link, end] + 2] += 1
    for patch in range(2, len(step.starts)):
        step.starts[patch] += step.starts[patch - 1]
    for link in range(count):
        for end in range(2):
            slot = votes.ends[link, end] + 1
            step.incident[step.starts[slot]] = 2 * link + 1 - end
            step.starts[slot] += 1


@kernel
def _join_strongest(votes: Votes, step: _Round) -> None:
    """Join each patch to the neighbour on which its links are clearest."""
    for patch in range(len(step.parent)):
        entries = step.incident[step.starts[patch] : step.starts[patch + 1]]
        for entry in entries:
            step.tally[votes.ends[entry >> 1, entry & 1]] += votes.values[entry >> 1]
        partner, verdict = -1, 0.0
        for entry in entries:
            other = votes.ends[entry >> 1, entry & 1]
            if partner < 0 or abs(step.tally[other]) > abs(verdict):
                partner, verdict = other, step.tally[other]
            step.tally[other] = 0.0
        if partner >= 0:
            (root, sign), (other_root, other_sign) = _find(step, patch), _find(step, partner)
            if root != other_root:
                step.parent[max(root, other_root)] = min(root, other_root)
                step.sign[max(root, other_root)] = sign * other_sign * (-1 if verdict < 0 else 1)


@inline
def _find(step: _Round, patch: int) -> tuple[int, int]:
    """The root, and the sign relative to it; halves the path on the way."""
    sign = 1
    while step.parent[patch] != patch:
        parent = step.parent[patch]
        step.sign[patch] *= step.sign[parent]
        step.parent[patch] = step.parent[parent]
        sign *= step.sign[patch]
        patch = step.parent[patch]
    return patch, sign


@kernel
def _contract(votes: Votes, count: int, step: _Round) -> tuple[int, int]:
    """Number the merged patches, and keep the links between them. Parents precede their children."""
    pieces = kept = 0
    for patch in range(len(step.parent)):
        parent = step.parent[patch]
        step.sign[patch] *= step.sign[parent]
        step.parent[patch] = pieces if parent == patch else step.parent[parent]
        pieces += parent == patch
    for link in range(count):
        first, second = votes.ends[link, 0], votes.ends[link, 1]
        votes.ends[kept, 0], votes.ends[kept, 1] = step.parent[first], step.parent[second]
        votes.values[kept] = votes.values[link] * step.sign[first] * step.sign[second]
        kept += step.parent[first] != step.parent[second]
    return pieces, kept
