"""What the network sees of a site: itself and 40 neighbours from the fan, in its own frame and radius.

The first pass found 24 of them. The other 16 come from going on through the outer ring, each time to the
neighbour's own conic nearest neighbour in the outward direction. That reaches about four radii with no search,
however dense the cloud is.
"""

import numpy as np

from pcloud.base.arrays import Ints, Singles
from pcloud.compiling.compile import helper, inline
from pcloud.compiling.lanes import Lanes, copysign, minimum, sqrt
from pcloud.core.vectors import Vector, dot
from pcloud.normals.fan import CONES, NEIGHBOURS, cone_of
from pcloud.normals.layers import decades, get, put, squash, zeros
from pcloud.normals.plane import tangents
from pcloud.normals.sites import Estimates, Planes, Snapshot, is_within_reach, neighbour_of, step_between, vector_at
from pcloud.search.kdtree import Positions

#: Going outward, every second neighbour is taken.
HOPS = 4
MEMBERS = 1 + NEIGHBOURS + CONES * HOPS // 2

#: The rows of a member's geometry: its offset, its first and its latest normal, and the lift from it to its plane.
X, Y, Z, FIRST_X, FIRST_Y, FIRST_Z, LATEST_X, LATEST_Y, LATEST_Z, LIFT = range(10)
GEOMETRY = 10
#: The rows after those, which only the features use.
_THICKNESS, _NOISE, _SUPPORT, _ASPECT, _RADIUS, _ERROR, _PRESENT = range(GEOMETRY, GEOMETRY + 7)
FACTS = GEOMETRY + 7
FEATURES = 28

#: A member that lies more radii away than this is drawn in, and one's own radius counts as at most this many.
_FARTHEST = 16.0
#: Tells the rings apart: the site, the outer, inner and middle ring, and the two beyond.
_RINGS = np.repeat([-1.5, 0.0, -1.0, -0.5, 0.5, 1.0], [1, *[CONES] * 5])


@helper
def list_members(planes: Planes, estimates: Estimates, group: Positions, members: Ints) -> None:
    """Fill the (MEMBERS, 16) table with slots, and -1 for members that are missing or out of reach."""
    for lane, here in enumerate(group):
        members[0, lane] = here
        for number in range(NEIGHBOURS):
            members[1 + number, lane] = _if_usable(planes, estimates, here, neighbour_of(planes, here, number))
    last = 1
    for hop in range(2, HOPS + 1):
        ring = 1 + NEIGHBOURS + (hop - 1) // 2 * CONES
        for cone in range(CONES):
            for lane, here in enumerate(group):
                there = members[last + cone, lane]
                if there >= 0:
                    slot = np.uint64(there)
                    outward = cone_of(step_between(planes, np.uint64(here), slot), vector_at(planes.fits[slot].normal))
                    there = _if_usable(planes, estimates, here, neighbour_of(planes, slot, np.uint64(outward)))
                members[ring + cone, lane] = there
        last = ring


@inline
def _if_usable(planes: Planes, estimates: Estimates, here: int, there: int) -> int:
    if there < 0 or not is_within_reach(planes, estimates, here, there, planes.reaches):
        return -1
    return there if planes.radii[np.uint64(there)] > 0 else -1


@helper
def gather(planes: Planes, snapshot: Snapshot, estimates: Estimates, members: Ints, count: int, facts: Singles) -> None:
    """Fill ``count`` lanes of the (MEMBERS, FACTS, 16) table, along the cloud's axes. A missing member is the site."""
    for member in range(np.uint64(MEMBERS)):
        rows = facts[member]
        for lane in range(np.uint64(count)):
            here, is_present = np.uint64(members[0, lane]), members[member, lane] >= 0
            there, per_radius = np.uint64(members[member, lane]) if is_present else here, 1 / planes.radii[here]
            step, plane = step_between(planes, here, there), planes.fits[there]
            is_used = is_within_reach(planes, estimates, here, there, snapshot.reaches)
            for axis in range(3):
                rows[X + axis, lane] = step[axis] * per_radius
                rows[FIRST_X + axis, lane] = plane.normal[axis]
                rows[LATEST_X + axis, lane] = snapshot.rows[there, axis] if is_used else plane.normal[axis]
            rows[LIFT, lane], rows[_RADIUS, lane] = plane.lift, planes.radii[there] * per_radius
            rows[_THICKNESS, lane], rows[_NOISE, lane] = plane.thickness, plane.noise
            rows[_SUPPORT, lane], rows[_ASPECT, lane] = plane.support, plane.aspect
            rows[_ERROR, lane], rows[_PRESENT, lane] = snapshot.rows[there if is_used else here, 3], is_present
    for lane in range(count):
        if not planes.is_point[members[0, lane]]:
            _move_onto_plane(members, lane, facts)


@inline
def _move_onto_plane(members: Ints, lane: int, facts: Singles) -> None:
    """A place that is no point of the cloud is taken to lie on its plane, and is marked as missing."""
    lift = facts[0, LIFT, lane]
    for member in range(MEMBERS):
        if member and members[member, lane] >= 0:
            for axis in range(3):
                facts[member, X + axis, lane] -= lift * facts[0, FIRST_X + axis, lane]
        else:
            facts[member, LIFT, lane] = facts[member, _PRESENT, lane] = 0.0


@inline
def set_frame(normal: Vector, frames: Singles, lane: int) -> None:
    """Fill one lane of the (9, 16) table with two tangents and the normal."""
    for row, axis in enumerate((*tangents(normal), normal)):
        frames[3 * row, lane], frames[3 * row + 1, lane], frames[3 * row + 2, lane] = axis


@helper
def turn_into_frames(facts: Singles, frames: Singles) -> None:
    """Turn each frame so that the members lie above it on the whole, and their normals so that they face its way."""
    heights = zeros()
    for member in range(MEMBERS):
        x, y, z = _in_frame(facts[member], X, frames)
        heights += z / sqrt(x * x + y * y + z * z + 0.1)
    side = copysign(1.0, heights)
    for axis in range(6, 9):
        put(frames, axis, get(frames, axis) * side)
    for member in range(MEMBERS):
        rows = facts[member]
        x, y, z = _in_frame(rows, X, frames)
        _put_vector(rows, X, (x, y, z), minimum(_FARTHEST / sqrt(x * x + y * y + z * z), 1.0))
        put(rows, _RADIUS, minimum(get(rows, _RADIUS), _FARTHEST))
        put(rows, LIFT, get(rows, LIFT) * get(rows, _RADIUS) * _face_frame(rows, FIRST_X, frames))
        _face_frame(rows, LATEST_X, frames)


@inline
def _face_frame(rows: Singles, first: int, frames: Singles) -> Lanes:
    """Gives the sign that it took. At a right angle the tangents decide, and not rounding."""
    x, y, z = _in_frame(rows, first, frames)
    sign = copysign(1.0, z + 1e-3 * x + 3.7e-4 * y)
    _put_vector(rows, first, (x, y, z), sign)
    return sign


@inline
def _in_frame(rows: Singles, first: int, frames: Singles) -> tuple[Lanes, Lanes, Lanes]:
    vector = vector_of(rows, first)
    return dot(vector, vector_of(frames, 0)), dot(vector, vector_of(frames, 3)), dot(vector, vector_of(frames, 6))


@inline
def vector_of(rows: Singles, first: int) -> tuple[Lanes, Lanes, Lanes]:
    return get(rows, first), get(rows, first + 1), get(rows, first + 2)


@inline
def _put_vector(rows: Singles, first: int, vector: tuple[Lanes, Lanes, Lanes], factor: Lanes) -> None:
    for axis in range(3):
        put(rows, first + axis, vector[axis] * factor)


@helper
def describe(facts: Singles, features: Singles) -> None:
    """Fill the (MEMBERS, FEATURES, 16) table with numbers of about unit size that no turn about the normal changes."""
    drift_x, drift_y = zeros(), zeros()
    for member in range(MEMBERS):
        drift_x, drift_y = drift_x + get(facts[member], LATEST_X), drift_y + get(facts[member], LATEST_Y)
    damped = 1.0 / (sqrt(drift_x * drift_x + drift_y * drift_y) + 0.02 * MEMBERS)
    drift = drift_x * damped, drift_y * damped
    for member in range(MEMBERS):
        for number, feature in enumerate(_features(facts[member], facts[0], drift, _RINGS[member])):
            put(features[member], number, feature)


@inline
def _features(rows: Singles, own: Singles, drift: tuple[Lanes, Lanes], ring: float) -> tuple[Lanes, ...]:
    """``drift`` is the way in which the members' normals lean on the whole."""
    offset, first, latest, lift = (
        vector_of(rows, X),
        vector_of(rows, FIRST_X),
        vector_of(rows, LATEST_X),
        get(rows, LIFT),
    )
    height, distance = offset[2], _across(offset)
    outward = offset[0] / distance, offset[1] / distance
    below_first, below_latest = dot(offset, first) + lift, dot(offset, latest)
    noise, own_noise = sqrt(get(rows, _NOISE)) * get(rows, _RADIUS) + 2e-3, sqrt(get(own, _THICKNESS)) + 2e-3
    return (
        squash(distance, 1.0) * 3.0 - 1.0,
        squash(distance, 0.15),
        squash(height, 0.5) * 2.0,
        squash(height, 0.01),
        squash(height, 0.15 * distance),
        squash(abs(height), own_noise),
        squash(below_first, 2.0 * noise),
        squash(below_latest, 0.03),
        squash(abs(below_latest), 0.004),
        squash(lift, 0.05),
        squash(height + lift * first[2] - get(own, LIFT), 0.1),
        squash(below_latest + height, 0.05 * distance),
        _across(first) * 2.0,
        squash(_across(latest), 0.1),
        _along(first, outward) * 2.0,
        squash(_along(latest, outward), 0.15),
        squash(_along(first, outward) - _along(latest, outward), 0.05),
        _along(outward, drift),
        squash(_along(latest, drift), 0.3) * 2.0,
        squash(dot(offset, vector_of(own, FIRST_X)), 0.2),
        decades(get(rows, _THICKNESS), 1e-6, 1e-3),
        decades(get(rows, _NOISE), 1e-7, 3e-4),
        decades(get(rows, _SUPPORT), 1.0, 40.0) * 2.0,
        get(rows, _ASPECT) * 2.0 - 1.0,
        decades(get(rows, _RADIUS), 0.02, 1.0) * 4.0,
        decades(get(rows, _ERROR), 3e-3, 0.08) * 2.0,
        1.0 - get(rows, _PRESENT),
        zeros() + ring,
    )


@inline
def _along(first: tuple[Lanes, ...], second: tuple[Lanes, ...]) -> Lanes:
    """The product of two vectors' parts in the frame's plane."""
    return first[0] * second[0] + first[1] * second[1]


@inline
def _across(vector: tuple[Lanes, ...]) -> Lanes:
    return sqrt(_along(vector, vector) + 1e-6)
