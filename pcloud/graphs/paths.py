"""A graph that grows edge by edge, and the search for short paths in it."""

import math
from typing import Any, NamedTuple

import numpy as np

from pcloud.base.arrays import Floats, Ints, mutable_record
from pcloud.compiling.compile import helper, inline
from pcloud.compiling.heap import Heap, new_heap, pop, push
from pcloud.search.kdtree import KdTree, point_distance

#: The columns of ``Network.visits``.
_SEARCH, _FROM, _BARRED = range(3)


class Network(NamedTuple):
    """Vertices are positions in a tree. Edge e is the two links 2e and 2e+1."""

    first_link: Ints  # by vertex, or -1
    links: Ints  # (room, 2) where each leads, and the vertex's next link
    lengths: Floats  # by link
    visits: Ints  # by vertex: the last search to reach it, from where, and the last one it was barred from
    travelled: Floats
    heap: Heap
    state: Any  # links in use; searches and bars, which count up; effort, in vertices opened; haste


def new_network(vertices: int, room: int, old: Network | None = None) -> Network:
    """With room for that many links, and the edges of ``old``."""
    state = mutable_record(links=0, searches=0, bars=0, effort=0, haste=1.0)
    first_link = np.full(vertices, -1, dtype=np.int64)
    links = np.empty((room, 2), np.int64)
    lengths = np.empty(room)
    if old is not None:
        first_link, state.links = old.first_link, old.state.links
        links[: len(old.links)], lengths[: len(old.links)] = old.links, old.lengths
    visits = np.zeros((vertices, 3), dtype=np.int64)
    return Network(first_link, links, lengths, visits, np.empty(vertices), new_heap(room + 2), state)


@inline
def add_edge(network: Network, first: int, second: int, length: float) -> None:
    for start, end in (first, second), (second, first):
        link = network.state.links
        network.links[link, 0], network.links[link, 1], network.lengths[link] = end, network.first_link[start], length
        network.first_link[start], network.state.links = link, link + 1


@helper
def sure_distance(network: Network, tree: KdTree, source: int, target: int, limit: float, faults: int) -> float:
    """A length up to ``limit`` within which a path remains after any ``faults`` other vertices fail; or inf.

    It is that of an edge, or of the longest of faults + 1 paths that share no vertex.
    """
    network.state.bars += 1
    network.state.effort, longest = 0, 0.0
    link = network.first_link[source]
    while link >= 0:
        if network.links[link, 0] == target:
            return network.lengths[link]
        link = network.links[link, 1]
    for _ in range(faults + 1):
        longest = max(longest, _shortest_path(network, tree, source, target, limit))
        if longest == np.inf:
            break
        vertex = network.visits[target, _FROM]
        while faults and vertex != source:
            network.visits[vertex, _BARRED], vertex = network.state.bars, network.visits[vertex, _FROM]
    return longest


@inline
def _shortest_path(network: Network, tree: KdTree, source: int, target: int, limit: float) -> float:
    """A*, guided by the straight distance to the target. A haste above 1 settles for a nearly shortest path."""
    state = network.state
    visits = network.visits
    travelled = network.travelled
    heap = network.heap
    state.searches += 2  # The odd number marks a vertex that is done.
    heap.state.count, visits[source, _SEARCH], travelled[source] = 0, state.searches, 0.0
    push(heap, 0.0, source)
    while heap.state.count:
        vertex = pop(heap)[1]
        if vertex == target:
            return travelled[target]
        link = network.first_link[vertex] if visits[vertex, _SEARCH] == state.searches else -1
        visits[vertex, _SEARCH] = state.searches + 1
        state.effort += 1
        while link >= 0:
            other, length = network.links[link, 0], travelled[vertex] + network.lengths[link]
            link, seen = network.links[link, 1], visits[other, _SEARCH] - state.searches
            if visits[other, _BARRED] != state.bars and (seen < 0 or (seen == 0 and length < travelled[other])):
                rest = math.sqrt(point_distance(tree, other, target))
                if length + rest <= limit:
                    visits[other, _SEARCH], visits[other, _FROM], travelled[other] = state.searches, vertex, length
                    push(heap, length + state.haste * rest, other)
    return np.inf
