"""The graph on which the shape network works: each side of each node, linked to what that side sees.

Around a node's normal stands a fan of 7 bands and 8 sectors, and each cone gives its nearest node. A link ends on
that side of the other node which borders the same space, air or solid, if a circular arc joins the two (Xie et al.,
2003). Nothing here depends on the signs that the normals came with.
"""

from typing import Any, NamedTuple

import numpy as np

from pcloud.base.arrays import Array, Floats, Singles
from pcloud.compiling.compile import inline, kernel
from pcloud.compiling.lanes import SINGLES_WIDTH, Lanes, copysign, load, store
from pcloud.core.vectors import column_at, dot
from pcloud.signs.probes import Probes, grades_of, local_places
from pcloud.signs.propagation import Ids
from pcloud.signs.sample import nearest_in_sample

BANDS, SECTORS, SHELLS = 7, 8, 5
#: A side sees the band in its node's plane and the three above that.
SIDE_BANDS = 4
LINK_FEATURES, SIDE_FEATURES = 12, SIDE_BANDS * SHELLS + 2
#: The sines of the elevations that part the bands.
_LOW, _MIDDLE, _HIGH = 0.12, 0.4, 0.75


class Nodes(NamedTuple):
    """About the cloud's middle, and in its size."""

    places: Array  # float32, as are the next four
    normals: Array
    gaps: Singles  # between the nodes around each
    spacings: Singles  # the logarithm of the cloud's own spacing, less its median
    errors: Singles  # from 0 to 1
    middle: Floats
    size: float


class SceneGraph(NamedTuple):
    """For n nodes: first the n sides that their normals face, and then the other sides."""

    links: Singles  # (SECTORS, 2 n, SIDE_BANDS, LINK_FEATURES)
    sides: Singles  # (2 n, SIDE_FEATURES)
    neighbours: Any  # sparse (3 * 2 n, 2 n): means over the smooth, the creased and the far links
    regions: Singles  # (2 * n, n) signed means over each node's plane, and over all that lies around it
    moments: Singles  # (n, 4) the normal, and its part along the way from the middle


class _Fans(NamedTuple):
    nearest: Ids  # (n, BANDS * SECTORS) -1 for an empty cone
    squares: Singles  # the same
    counts: Singles  # (n, BANDS * SHELLS)
    regions: Singles  # (2 * n, n), padded to whole lanes


def place_nodes(probes: Probes) -> Nodes:
    """There are at least three."""
    (places, middle, size), grades = local_places(probes), grades_of(probes)
    gap = float(np.median(nearest_in_sample(places, np.arange(len(places)), 3).distances[:, 2] / grades)) or 1.0
    tables = places, probes.normals, grades * gap, np.log(grades) * 2, probes.errors / (probes.errors + 0.15)
    return Nodes._make([*(np.ascontiguousarray(table, np.float32) for table in tables), middle, size])


def build_graph(nodes: Nodes) -> SceneGraph:
    fans, count = _search_fans(nodes), len(nodes.places)
    ends, links, weights = _describe_links(nodes, _by_side(fans.nearest.reshape(count, BANDS, SECTORS)))
    counts = 0.4 * np.log1p(_by_side(fans.counts.reshape(count, BANDS, SHELLS))).reshape(2 * count, -1)
    own = np.tile(np.column_stack([np.tanh(nodes.spacings), nodes.errors]), (2, 1))
    ways = nodes.places / np.sqrt(np.sum(nodes.places**2, axis=1, keepdims=True) + 0.5)
    moments = np.column_stack([nodes.normals, np.sum(nodes.normals * ways, axis=1)])
    neighbours = _means(ends.ravel(), weights.reshape(3 * 2 * count, -1))
    return SceneGraph(links, np.hstack([counts, own]), neighbours, fans.regions[:, :count], moments)


def _by_side(table: Any) -> Any:
    """From (n, BANDS, ...) to (2 n, SIDE_BANDS, ...)."""
    return np.concatenate([table[:, SIDE_BANDS - 1 :], table[:, SIDE_BANDS - 1 :: -1]])


def _search_fans(nodes: Nodes) -> _Fans:
    count, cones = len(nodes.places), BANDS * SECTORS
    fans = _Fans(
        np.full((count, cones), -1, np.int32),
        np.full((count, cones), np.inf, np.float32),
        np.zeros((count, BANDS * SHELLS), np.float32),
        np.empty((2 * count, count + -count % SINGLES_WIDTH), np.float32),
    )
    # The tangents are the same for either sign, and no sector's edge lies along an axis.
    east = np.array([0.43, 0.56, 0.71], np.float32)
    east = east - nodes.normals * np.sum(nodes.normals * east, axis=1, keepdims=True)
    east /= np.linalg.norm(east, axis=1, keepdims=True) + 1e-20
    table = np.zeros((12, fans.regions.shape[1]), np.float32)
    table[:, :count] = np.hstack([nodes.places, nodes.normals, east, np.cross(nodes.normals, east)]).T
    _fill_fans(table, nodes.gaps, np.empty_like(table[:3]), fans)
    fans.regions[:] /= np.abs(fans.regions).sum(axis=1, keepdims=True) + 2
    return fans


@inline
def is_positive(values: Lanes) -> Lanes:
    return copysign(0.5, values) + 0.5


@kernel
def _fill_fans(table: Singles, gaps: Singles, scratch: Singles, fans: _Fans) -> None:
    """By brute force, since the nodes are few and each has its own frame. Lengths are in the node's gap."""
    for here in range(len(gaps)):
        (x, y, z), normal, per_gap = column_at(table, 0, here), column_at(table, 3, here), 1 / gaps[here]
        for start in range(0, table.shape[1], SINGLES_WIDTH):
            step = (
                (load(table, (0, start)) - x) * per_gap,
                (load(table, (1, start)) - y) * per_gap,
                (load(table, (2, start)) - z) * per_gap,
            )
            other = load(table, (3, start)), load(table, (4, start)), load(table, (5, start))
            up, east, north = (
                dot(step, normal),
                dot(step, column_at(table, 6, here)),
                dot(step, column_at(table, 9, here)),
            )
            square, rise = dot(step, step), up * up
            band = is_positive(rise - _LOW**2 * square) + is_positive(rise - _MIDDLE**2 * square)
            band = 3.0 + copysign(band + is_positive(rise - _HIGH**2 * square), up)
            sector = 4.0 * is_positive(east) + 2.0 * is_positive(north) + is_positive(abs(east) - abs(north))
            shell = is_positive(square - 4.0) + is_positive(square - 16.0) + is_positive(square - 64.0)
            store(scratch, (0, start), square)
            store(scratch, (1, start), band * float(SECTORS) + sector)
            store(scratch, (2, start), band * float(SHELLS) + shell + is_positive(square - 256.0))
            cosine, slack, other_up = dot(other, normal), 0.2 + 0.003 * square, dot(step, other)
            coplanar, near = cosine * cosine * slack / (slack + rise + other_up * other_up), 1.0 / (1.0 + 0.03 * square)
            # The small addends keep the products with these weights clear of subnormal numbers, which are slow.
            store(fans.regions, (here, start), cosine * coplanar * coplanar + 1e-12)
            store(fans.regions, (len(gaps) + here, start), cosine * near * near + 1e-12)
        for there in range(np.uint64(len(gaps))):
            distance, cone = scratch[0, there], np.uint32(scratch[1, there])
            if distance > 0:
                fans.counts[here, np.uint32(scratch[2, there])] += 1
                if distance < fans.squares[here, cone]:
                    fans.squares[here, cone], fans.nearest[here, cone] = distance, there


def _squash(values: Array, half: float) -> Array:
    return values / (np.abs(values) + half)


def _describe_links(nodes: Nodes, nearest: Ids) -> tuple[Ids, Singles, Singles]:
    """The sides on which the links to these nodes end, their features, and their weights as smooth, creased and far."""
    count, is_full, there = len(nodes.gaps), nearest >= 0, nearest.clip(0)
    here, own = (
        np.tile(np.arange(count), 2)[:, None, None],
        np.vstack([nodes.normals, -nodes.normals]).T[..., None, None],
    )
    other, step = nodes.normals.T.take(there, axis=1), nodes.places.T.take(there, axis=1) - nodes.places.T[:, here]
    length = np.where(is_full, np.sqrt(np.sum(step * step, axis=0)), 1)
    rise, other_rise, cosine = (
        np.sum(a * b, axis=0) for a, b in ((own, step / length), (other, step / length), (own, other))
    )
    is_turned, length = cosine < 2 * rise * other_rise, length / nodes.gaps[here]
    cosine, other_rise = np.where(is_turned, -cosine, cosine), np.where(is_turned, -other_rise, other_rise)
    agreement, nearness = cosine - 2 * rise * other_rise, 1 / (1 + np.square((length / 2.5).clip(max=1e6) ** 2))
    features = [np.ones_like(length), 3 * _squash(length, 4) - 1, nearness, rise, other_rise, cosine, agreement]
    features += [_squash(rise, 0.03), _squash(rise - other_rise, 0.15), _squash(rise * length, 0.4)]
    features += [_squash(nodes.spacings[there] - nodes.spacings[here], 0.4), nodes.errors[there]]
    smoothness, is_raised = np.square(cosine.clip(0) ** 2), np.arange(SIDE_BANDS)[:, None] > 0
    kinds = np.stack([nearness * smoothness, nearness * (1 - smoothness), (1 - nearness) * is_raised])
    links = np.ascontiguousarray((np.stack(features) * is_full).transpose(3, 1, 2, 0))
    return np.where(is_turned & is_full, nearest + count, nearest), links, kinds * (agreement**2 * is_full)


def _means(ends: Ids, weights: Singles) -> Any:
    from scipy.sparse import csr_array

    kept = np.flatnonzero(weights > 0.05)
    shares = weights.take(kept) / (weights.sum(axis=1) + 0.5).take(kept // weights.shape[1])
    starts = np.searchsorted(kept, weights.shape[1] * np.arange(len(weights) + 1))
    return csr_array((shares, ends.take(kept % len(ends)), starts), shape=(len(weights), len(weights) // 3))
