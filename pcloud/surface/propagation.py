"""Consistent signs, by merging patches that vote on each other; then each piece is turned outward.

Patches merge in rounds, as in Borůvka's algorithm, and all links between two patches vote together,
so one bad link cannot turn half a model over as it can in a spanning tree (Jakob et al., 2019).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pcloud.core.arrays import Floats, Ints
from pcloud.core.compile import inline, kernel
from pcloud.search.kdtree import KdTree, Positions
from pcloud.surface.plane import dot, upward

_Ids = NDArray[np.int32]

#: A piece whose mean normal is this near vertical is open ground, and faces up.
_GROUND = 0.75


class _Votes(NamedTuple):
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


def outward_signs(tree: KdTree, normals: Floats, areas: NDArray[np.float32], links: Positions) -> NDArray[np.int8]:
    """Give +1 or -1 for each position. The area is 0 where the normal is NaN."""
    votes = _Votes(np.empty((links.size, 2), dtype=np.int32), np.empty(links.size, dtype=np.float32))
    pieces, signs = _merge_patches(votes, _cast_votes(tree, normals, links, votes), tree.size)
    if areas.any():  # A stray point stands for a huge area, which must not decide.
        areas = np.minimum(areas / (20 * np.median(areas[areas > 0][:: 1 + tree.size // 10_000])), 1)
    _turn_outward(tree, normals, areas, pieces, signs, np.zeros((pieces.max(initial=0) + 1, 10)))
    return signs


def _merge_patches(votes: _Votes, count: int, patches: int) -> tuple[_Ids, NDArray[np.int8]]:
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
def _cast_votes(tree: KdTree, normals: Floats, links: Positions, votes: _Votes) -> int:
    """Mirror one normal across the link, as a circular arc would carry it (Xie et al., 2003)."""
    count, coords = 0, tree.coords
    for here in range(tree.size):
        for there in links[here]:
            if there < 0:
                continue
            own, other = (
                (normals[here, 0], normals[here, 1], normals[here, 2]),
                (normals[there, 0], normals[there, 1], normals[there, 2]),
            )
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
def _list_links(votes: _Votes, count: int, step: _Round) -> None:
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
def _join_strongest(votes: _Votes, step: _Round) -> None:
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
def _contract(votes: _Votes, count: int, step: _Round) -> tuple[int, int]:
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


@kernel
def _turn_outward(
    tree: KdTree, normals: Floats, areas: NDArray[np.float32], pieces: _Ids, signs: NDArray[np.int8], sums: Floats
) -> None:
    """Make the flux of each piece through its own surface positive, as for a solid; or else face it up."""
    area, centre, direction, flux, spread, verdict = 0, 1, 4, 7, 8, 9
    for point in range(tree.size):
        if not areas[point]:
            continue
        piece = sums[pieces[point]]
        piece[area] += areas[point]
        for axis in range(3):
            piece[centre + axis] += areas[point] * (tree.coords[axis, point] - tree.low[axis, 1])
            piece[direction + axis] += areas[point] * signs[point] * normals[point, axis]
    for point in range(tree.size):
        if not areas[point]:
            continue
        piece = sums[pieces[point]]
        for axis in range(3):
            offset = tree.coords[axis, point] - tree.low[axis, 1] - piece[centre + axis] / piece[area]
            piece[flux] += areas[point] * signs[point] * normals[point, axis] * offset
            piece[spread] += areas[point] * abs(offset)
    for piece in sums:
        mean = piece[direction] / piece[area], piece[direction + 1] / piece[area], piece[direction + 2] / piece[area]
        is_open = abs(mean[2]) > _GROUND or abs(piece[flux]) < 1e-3 * piece[spread] * dot(mean, mean)
        piece[verdict] = dot(mean, upward(mean)) if is_open else piece[flux]
    for point in range(tree.size):
        if sums[pieces[point], verdict] < 0:
            signs[point] = -signs[point]
