"""Refining the cover of ellipsoids, one layer at a time.

Each ellipsoid is the smallest around a box, its core. Halving a core gives two children that cover it, so
the cover has no holes. The capsule at its centre says which axis to halve, or that the core should first be
turned along a segment; so the ellipsoids take on the capsules' shapes.
"""

import math
from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Floats, Ints
from pcloud.compiling.compile import inline, kernel
from pcloud.core.segments import offset_from
from pcloud.voronoi.capsules import capsule_gauges, two_nearest

#: Estimates other than an axis to halve. A junction is a leaf that keeps all its candidates.
LEAF, TURN, JUNCTION = -1, -2, -3
#: Segments that meet become a junction once they are this few, or the core is this small beside the nearest.
_FEW, _SMALL = 8, 1 / 64
#: A core is turned if the capsule is this many times longer along a segment than along any of its axes.
_WORTH_TURNING = 6.0
#: Cores are tested this much larger, so that rounding cannot send a query astray.
_OVERLAP = 1.01


class Layer(NamedTuple):
    centres: Floats  # (m, d)
    axes: Floats  # (m, d, d) from the centre of the core to the middle of its faces
    spans: Ints  # (m, 2) where each one's candidates start and stop
    candidates: Ints  # the segments that can be nearest somewhere in the core


def first_layer(segments: Floats, rows: Ints, eps: float) -> Layer:
    """Outside this core, any segment is near enough."""
    ends = segments[rows].reshape(-1, segments.shape[2])
    half = (1 + 2 / eps) * np.linalg.norm(np.ptp(ends, axis=0)) / 2 or 1.0
    centre = (ends.min(axis=0) + ends.max(axis=0)) / 2
    return Layer(centre[None], half * np.eye(len(centre))[None], np.array([[0, len(rows)]]), rows.copy())


def next_layer(layer: Layer, decisions: Ints, segments: Floats) -> Layer:
    """``decisions`` holds each node's decision and nearest segment. Children keep the order of their parents."""
    parents = np.repeat(np.arange(len(decisions)), np.select([decisions[:, 0] >= 0, decisions[:, 0] == TURN], [2, 1]))
    centres = layer.centres[parents]
    axes = layer.axes[parents]
    split, nearest = decisions[parents, :2].T
    halves, turned = np.flatnonzero(split >= 0), np.flatnonzero(split == TURN)
    axes[halves, split[halves]] /= 2
    centres[halves] += np.resize([-1, 1], len(halves))[:, None] * axes[halves, split[halves]]
    along = np.diff(segments[nearest[turned]], axis=1)
    frames = np.linalg.qr(along.transpose(0, 2, 1), mode="complete")[0]
    axes[turned] = (frames * np.abs(axes[turned] @ frames).sum(axis=1, keepdims=True)).transpose(0, 2, 1)
    sizes = np.diff(layer.spans[parents], axis=1)[:, 0]
    stops = sizes.cumsum()
    sources = np.arange(sizes.sum()) + np.repeat(layer.spans[parents, 1] - stops, sizes)
    return Layer(centres, axes, np.column_stack([stops - sizes, stops]), layer.candidates[sources])


@kernel
def judge(segments: Floats, layer: Layer, eps: float, start: int, stop: int, scratch: Floats, decisions: Ints) -> None:
    """Write each node's decision and its nearest segment, and shorten its list of candidates."""
    for node in range(start, stop):
        centre, axes, first = layer.centres[node], layer.axes[node], layer.spans[node, 0]
        candidates = layer.candidates[first : layer.spans[node, 1]]
        nearest, _, feature_size = two_nearest(segments, candidates, centre, scratch[0, : len(centre)])
        kept, is_good = _compare(segments, candidates, nearest, centre, axes, eps, scratch)
        layer.spans[node, 1], decisions[node, 1] = first + kept, nearest
        if is_good:
            decisions[node, 0] = LEAF
        elif _is_junction(segments, candidates[:kept], nearest, (centre, axes), scratch):
            decisions[node, 0] = JUNCTION
        else:
            decisions[node, 0] = _shape(
                segments, candidates[:kept], nearest, (centre, axes), feature_size, eps, scratch
            )


@inline
def _is_junction(
    segments: Floats, candidates: Ints, nearest: int, core: tuple[Floats, Floats], scratch: Floats
) -> bool:
    """Around a point where segments meet, every scale looks alike, so no cell is small enough for one answer."""
    (centre, axes), size, length, reach = core, 0.0, 0.0, 0.0
    for axis in range(len(centre)):
        length = max(length, abs(segments[nearest, 1, axis] - segments[nearest, 0, axis]))
        reach = max(reach, abs(centre[axis]), abs(segments[nearest, 0, axis]), abs(segments[nearest, 1, axis]))
        for side in range(len(centre)):
            size = max(size, abs(axes[side, axis]))
    if size <= 1e-13 * reach + 1e-140:  # Rounding allows no smaller cell.
        return True
    if len(candidates) > _FEW and size > _SMALL * length > 0:
        return False
    for other in candidates:
        if not _touch(segments[nearest], segments[other], scratch[0, : len(centre)], scratch[1, : len(centre)]):
            return False
    return True


@inline
def _compare(
    segments: Floats, candidates: Ints, nearest: int, centre: Floats, axes: Floats, eps: float, scratch: Floats
) -> tuple[int, bool]:
    """Drop the candidates that never beat the nearest, and say whether none does by more than 1+eps.

    Distance to a segment is convex. So it lies above its tangent plane, and the corners of the core decide.
    """
    dim, kept, is_good = len(centre), 0, True
    corner = scratch[0, :dim]
    offset = scratch[1, :dim]
    at_corners = scratch[2]
    slopes = scratch[3]
    for number in range(1 << dim):
        for axis in range(dim):
            corner[axis] = centre[axis]
            for side in range(dim):
                corner[axis] += (_OVERLAP if number >> side & 1 else -_OVERLAP) * axes[side, axis]
        at_corners[number] = offset_from(segments[nearest], corner, offset)
    for candidate in candidates:
        distance = offset_from(segments[candidate], centre, offset)
        may_win = candidate == nearest
        for side in range(dim):
            slopes[side] = 0.0
            for axis in range(dim):
                slopes[side] += _OVERLAP * axes[side, axis] * offset[axis] / max(distance, 1e-300)
        for number in range(1 << dim if candidate != nearest else 0):
            least = distance
            for side in range(dim):
                least += slopes[side] if number >> side & 1 else -slopes[side]
            may_win = may_win | (least < at_corners[number])
            is_good = is_good & (at_corners[number] < (1 + eps) * least)
        candidates[kept] = candidate
        kept += may_win
    return kept, is_good


@inline
def _shape(
    segments: Floats,
    candidates: Ints,
    nearest: int,
    core: tuple[Floats, Floats],
    feature_size: float,
    eps: float,
    scratch: Floats,
) -> int:
    (centre, axes), dim = core, len(core[0])
    vectors, gauges, lengths = scratch[: dim + 1, :dim], scratch[4], scratch[5]
    shortest = np.inf
    for side in range(dim + 1):
        square = 0.0
        for axis in range(dim):
            vectors[side, axis] = (
                axes[side, axis] if side < dim else segments[nearest, 1, axis] - segments[nearest, 0, axis]
            )
            square += vectors[side, axis] ** 2
        lengths[side] = math.sqrt(square)
        shortest = min(shortest, lengths[side]) if side < dim else shortest
    capsule_gauges(segments, candidates, centre, max(feature_size, shortest), vectors, gauges)
    widest, total, gentlest = 0, 0.0, np.inf
    for side in range(dim):
        widest = side if gauges[side] > gauges[widest] else widest
        total = total + dim * gauges[side] ** 2
        gentlest = min(gentlest, gauges[side] / lengths[side])
    if _OVERLAP * math.sqrt(total) <= eps / (2 + eps):  # The ellipsoid lies in the shrunken capsule of Lemma 7.
        return LEAF
    return TURN if _WORTH_TURNING * gauges[dim] < gentlest * lengths[dim] else widest


@inline
def _touch(one: Floats, other: Floats, place: Floats, offset: Floats) -> bool:
    """Whether the segments meet, but for rounding: at an end of one, or where their lines come closest."""
    own = mixed = others = toward_own = toward_other = size = 0.0
    for axis in range(len(place)):
        step = one[1, axis] - one[0, axis]
        other_step = other[1, axis] - other[0, axis]
        gap = other[0, axis] - one[0, axis]
        own = own + step * step
        mixed = mixed + step * other_step
        others = others + other_step * other_step
        toward_own, toward_other = toward_own + gap * step, toward_other + gap * other_step
        size = max(size, abs(one[0, axis]), abs(one[1, axis]), abs(other[0, axis]), abs(other[1, axis]))
    skew = own * others - mixed * mixed
    share = min(max((toward_own * others - toward_other * mixed) / skew, 0.0), 1.0) if skew > 0 else 0.0
    for axis in range(len(place)):
        place[axis] = one[0, axis] + share * (one[1, axis] - one[0, axis])
    least = offset_from(other, place, offset)
    for end in range(2):
        least = min(least, offset_from(other, one[end], offset), offset_from(one, other[end], offset))
    return least <= 1e-12 * size
