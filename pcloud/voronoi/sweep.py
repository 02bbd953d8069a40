"""The sweep for the exact conic diagram in the plane (Funke, Malamatos, Matijevic and Wolpert, 2006, section 4).

Coordinates are x across the cone and z against its axis, so each site's cell opens toward greater z.
The sweep line is cut into faces. A site splits the face that it lies in, and a face ends where its borders meet.
The border between two sites runs along the later one's cone, and may then break off along their bisector.
"""

from typing import Any, NamedTuple

import numpy as np

from pcloud.base.arrays import Floats, Ints, mutable_record
from pcloud.compiling.compile import helper, inline, kernel
from pcloud.compiling.heap import Heap, new_heap, pop, push
from pcloud.voronoi.treap import LEFT, RIGHT, insert_after, new_treap, remove

NO_SITE = -1
#: The columns of a border's line: its site, its slope dx/dz, where it breaks, its slope after that, and its span.
X, Z, SLOPE, BREAK, LATER_SLOPE, START, STOP = range(7)
#: The columns of the faces: the neighbours on the sweep line, the next of all that ever were, and the left border.
_SITE, _BEFORE, _AFTER, _NEXT_EVER, _BORDER = range(5)


class Subdivision(NamedTuple):
    """Faces are numbered from left to right, in an order that holds at every z."""

    face_sites: Ints
    sides: Ints  # (borders, 2) the faces on the left and right
    lines: Floats  # (borders, 7)


class _Sweep(NamedTuple):
    sites: Floats
    slope: float
    faces: Ints
    due: Floats  # by face, the z at which it ends
    tree: Ints
    events: Heap
    sides: Ints
    lines: Floats
    state: Any  # borders


def sweep(sites: Floats, slope: float) -> Subdivision:
    """``sites`` are sorted by z, and ``slope`` is the tangent of the cone's half-angle."""
    faces = 2 * len(sites) + 1
    borders = 5 * len(sites)
    state = mutable_record(borders=0)
    tables = np.full((faces, 5), -1, dtype=np.int64), np.full(faces, np.inf), new_treap(faces), new_heap(4 * faces)
    work = _Sweep(sites, slope, *tables, np.empty((borders, 2), dtype=np.int64), np.empty((borders, 7)), state)
    ranks, face_sites = np.empty((2, faces), dtype=np.int64)
    _run(work, ranks)
    face_sites[ranks] = work.faces[:, _SITE]
    lasting = np.flatnonzero(work.lines[: state.borders, START] < work.lines[: state.borders, STOP])
    return Subdivision(face_sites, ranks[work.sides[lasting]], work.lines[lasting])


@inline
def x_at(line: Floats, z: float) -> float:
    return line[X] + line[SLOPE] * (min(z, line[BREAK]) - line[Z]) + line[LATER_SLOPE] * max(z - line[BREAK], 0.0)


@kernel
def _run(work: _Sweep, ranks: Ints) -> None:
    for site in range(len(work.sites) + 1):
        limit = work.sites[site, 1] if site < len(work.sites) else np.inf
        while work.events.state.count and work.events.keys[0] <= limit:
            z, face = pop(work.events)
            if z == work.due[face]:
                _end_face(work, face, z)
        if site < len(work.sites):
            _add_site(work, site)
    face = 0
    for rank in range(len(ranks)):
        ranks[face], face = rank, work.faces[face, _NEXT_EVER]


@inline
def _add_site(work: _Sweep, site: int) -> None:
    (x, z), faces, own, rest = work.sites[site], work.faces, 2 * site + 1, 2 * site + 2
    host, node = 0, work.tree[0, RIGHT]
    while node >= 0:
        is_right = x >= x_at(work.lines[faces[node, _BORDER]], z)
        host = node if is_right else host
        node = work.tree[node, RIGHT if is_right else LEFT]
    beyond = faces[host, _AFTER]
    faces[own, _SITE], faces[rest, _SITE] = site, faces[host, _SITE]
    faces[rest, _NEXT_EVER], faces[own, _NEXT_EVER], faces[host, _NEXT_EVER] = faces[host, _NEXT_EVER], rest, own
    for left, right in (host, own), (own, rest):
        insert_after(work.tree, left, right)
        _start_border(work, left, right, z)
    if beyond >= 0:
        _start_border(work, rest, beyond, z)
    _schedule(work, host, z)
    _schedule(work, rest, z)


@inline
def _end_face(work: _Sweep, face: int, z: float) -> None:
    before, after = work.faces[face, _BEFORE], work.faces[face, _AFTER]
    work.due[face], work.lines[work.faces[face, _BORDER], STOP] = np.nan, z
    remove(work.tree, face)
    _start_border(work, before, after, z)
    _schedule(work, before, z)
    _schedule(work, after, z)


@helper
def _start_border(work: _Sweep, left: int, right: int, z: float) -> None:
    faces, border = work.faces, work.state.borders
    if faces[right, _BORDER] >= 0:
        work.lines[faces[right, _BORDER], STOP] = z
    faces[left, _AFTER], faces[right, _BEFORE], faces[right, _BORDER] = right, left, border
    work.sides[border, 0], work.sides[border, 1], work.state.borders = left, right, border + 1
    later = max(faces[left, _SITE], faces[right, _SITE])
    earlier = min(faces[left, _SITE], faces[right, _SITE])
    line = work.lines[border]
    slope = work.slope if faces[left, _SITE] == later else -work.slope
    line[X], line[Z], line[START], line[STOP] = work.sites[later, 0], work.sites[later, 1], z, np.inf
    line[SLOPE], line[BREAK], line[LATER_SLOPE] = slope, np.inf, slope
    across, along = line[X] - work.sites[earlier, 0], line[Z] - work.sites[earlier, 1]
    approach = -slope * across - along
    if earlier != NO_SITE and approach > 0:
        line[BREAK], line[LATER_SLOPE] = line[Z] + (across**2 + along**2) / (2 * approach), -along / across


@helper
def _schedule(work: _Sweep, face: int, z: float) -> None:
    """Find where the face's borders meet. Rounding can only make that a little early or late."""
    work.due[face] = np.inf
    if face == 0 or work.faces[face, _AFTER] < 0:
        return
    left = work.lines[work.faces[face, _BORDER]]
    right = work.lines[work.faces[work.faces[face, _AFTER], _BORDER]]
    for stop in min(left[BREAK], right[BREAK]), max(left[BREAK], right[BREAK]), np.inf:
        if stop > z:
            closing = (
                left[SLOPE if z < left[BREAK] else LATER_SLOPE] - right[SLOPE if z < right[BREAK] else LATER_SLOPE]
            )
            meeting = z + max(x_at(right, z) - x_at(left, z), 0.0) / closing
            if closing > 0 and meeting < stop:
                work.due[face] = meeting
                push(work.events, meeting, face)
                return
            z = stop
