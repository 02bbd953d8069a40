"""Edge weights for the signs: how well the normals at the two ends of a link agree.

With a unit step d between the points, the agreement is n1 . n2 - 2 (n1 . d)(n2 . d), after Xie et al. (2003).
"""

import math
from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Bools, Floats, Singles
from pcloud.compiling.compile import inline, kernel
from pcloud.core.vectors import dot
from pcloud.normals.cone import Surface
from pcloud.normals.links import LINKS
from pcloud.normals.sites import vector_at
from pcloud.search.kdtree import Positions
from pcloud.signs.propagation import (
    ACROSS,
    BENT,
    FLAT,
    Ids,
    Merger,
    Votes,
    blank_votes,
    join,
    settle,
    unmerged,
    votes_between,
)

#: A normal that is expected to be this far off has half the weight.
DOUBT = math.radians(15)
#: A link is flat if the normals' cosine passes the first, and it leaves both planes at a sine under the second.
_PARALLEL, _IN_PLANE = 0.97, 0.25
#: So is one that follows a round surface, with this much agreement.
_ON_ARC = 0.985
#: A link along the normal leads to another layer if that cosine passes this; else it leads around a crease.
_FACING = 0.8
#: A point is calm if its normal is this good and its links are flat. Calm neighbours just join, so one bad link could
#: join the faces of a noisy wall: no link may go across, from the point or from the ends of its links.
_CALM = math.radians(5)
#: Nor do they join by a link of less nearness, which may lead from sparse ground to a dense object above it.
_WITHIN_REACH = 0.1
#: The last of a point's links goes along its normal.
_ALONG_NORMAL = LINKS - 1


class _Graph(NamedTuple):
    """What the kernels need of a surface."""

    coords: Floats
    normals: Floats
    errors: Singles
    radii: Floats
    ends: Positions


def _graph_of(surface: Surface) -> _Graph:
    return _Graph(surface.tree.coords, *surface.estimates[:2], surface.radii, surface.links.ends)


class _Link(NamedTuple):
    agreement: float  # from -1 to 1
    is_flat: bool
    is_facing: bool
    square: float  # its length


def weigh_edges(surface: Surface) -> tuple[Merger, Votes, Floats]:
    """The patches that calm points form, the votes between them, and how far each point can be trusted."""
    size = surface.tree.size
    forest, votes = unmerged(size), blank_votes(LINKS * size)
    is_calm, trust = np.empty(size, dtype=bool), np.empty(size)
    _judge_points(graph := _graph_of(surface), is_calm, trust)
    count = _cast_votes(graph, is_calm, np.ones(size, dtype=bool), forest, votes)
    return *settle(forest, Votes(votes.ends[:count], votes.values[:count], votes.kinds[:count])), trust


def own_votes(surface: Surface, sheets: Ids, is_own: Bools) -> Votes:
    """Between sheets, from a tile's own points alone. The links in its halo are counted by other tiles."""
    size, votes = surface.tree.size, blank_votes(LINKS * int(is_own.sum()))
    count = _cast_votes(_graph_of(surface), np.zeros(size, dtype=bool), is_own, unmerged(0), votes)
    return votes_between(Votes._make(table[:count] for table in votes), Merger(sheets, np.ones(size, np.int8), size))


@inline
def _reliability(error: float) -> float:
    return 1 / (1 + (error / DOUBT) ** 2)


@inline
def _link(graph: _Graph, here: int, there: int) -> _Link:
    """Mirror one normal across the link, as a circular arc would carry it (Xie et al., 2003)."""
    coords, normals = graph.coords, graph.normals
    own, other = vector_at(normals[here]), vector_at(normals[there])
    step = coords[0, there] - coords[0, here], coords[1, there] - coords[1, here], coords[2, there] - coords[2, here]
    square, cosine, rise, other_rise = dot(step, step), dot(own, other), dot(own, step), dot(other, step)
    agreement, is_facing = cosine - 2 * rise * other_rise / square, abs(cosine) > _FACING
    is_plane = (abs(cosine) > _PARALLEL) & (max(rise * rise, other_rise * other_rise) < _IN_PLANE**2 * square)
    return _Link(agreement, is_plane | (is_facing & (abs(agreement) > _ON_ARC)), is_facing, square)


@kernel
def _judge_points(graph: _Graph, is_calm: Bools, trust: Floats) -> None:
    """A point is trusted as far as its normal is good and its links are flat, which those of a stray seldom are."""
    for here in range(len(is_calm)):
        error, flat, is_alone = graph.errors[here], 0, graph.ends[here, _ALONG_NORMAL] < 0
        for number in range(_ALONG_NORMAL):
            there = graph.ends[here, number]
            flat += there >= 0 and _link(graph, here, there).is_flat
            is_alone &= graph.ends[there, _ALONG_NORMAL] < 0
        is_calm[here] = error < _CALM and flat == _ALONG_NORMAL and is_alone
        trust[here] = ((flat + 0.05) * _reliability(error)) ** 2 if error >= 0 else 0.0


@kernel
def _cast_votes(graph: _Graph, is_calm: Bools, is_asked: Bools, forest: Merger, votes: Votes) -> int:
    count, errors = 0, graph.errors
    for here in range(len(is_calm)):
        for number, there in enumerate(graph.ends[here]):
            if there < 0 or not is_asked[here]:
                continue
            link = _link(graph, here, there)
            # A stray's links are long for the points that they reach, and count for little.
            nearness = min(2 * graph.radii[there] ** 2 / link.square, 1.0)
            if is_calm[here] and is_calm[there] and nearness > _WITHIN_REACH:
                join(forest, here, there, link.agreement)
            elif abs(link.agreement) > 1e-6:
                votes.ends[count, 0], votes.ends[count, 1] = here, there
                votes.values[count] = (
                    nearness * math.sqrt(_reliability(errors[here]) * _reliability(errors[there])) * link.agreement**3
                )
                is_across = number == _ALONG_NORMAL and link.is_facing
                votes.kinds[count] = FLAT if link.is_flat else ACROSS if is_across else BENT
                count += 1
    return count
