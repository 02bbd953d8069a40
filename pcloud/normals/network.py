"""The fan estimator's round: a small network weighs each site's neighbours, in a plane fit and in a vote of normals.

The network gives weights and never a direction, so points on one plane give that plane whatever it has learned.

Learned weights for a plane fit follow Lenssen, Osendorfer and Masci (2020); the shared layers with pooling, Qi et al.
(2017). The normal is the least eigenvector of the weighted covariance, mixed with the weighted mean of the normals.
"""

from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Ints, Singles
from pcloud.compiling.compile import helper, inline, kernel
from pcloud.compiling.lanes import Lanes, maximum, sqrt
from pcloud.compiling.threads import even_blocks, run_blocks
from pcloud.core.vectors import column_at, dot
from pcloud.normals.gauge import USUAL_ERROR
from pcloud.normals.layers import GROUP, LINEAR, RECTIFIED, dense, get, lane_table, positive, put, squash, zeros
from pcloud.normals.neighbourhood import (
    FACTS,
    FEATURES,
    FIRST_X,
    LATEST_X,
    LATEST_Y,
    LIFT,
    MEMBERS,
    X,
    describe,
    gather,
    list_members,
    set_frame,
    turn_into_frames,
    vector_of,
)
from pcloud.normals.plane import changed, tangents
from pcloud.normals.sites import Estimates, Planes, Snapshot, snapshot_of, vector_at
from pcloud.normals.weights import Network
from pcloud.search.batches import BLOCK
from pcloud.search.kdtree import Positions

#: The network's outputs for each member.
FIT_WEIGHT, LIFT_SHARE, BEND_SHARE, VOTE_WEIGHT, FIRST_SHARE, PUSH, GATE, ERROR = range(8)
OUTPUTS = 8


class View(NamedTuple):
    """What the network sees of a group of sites."""

    frames: Singles  # (9, 16) two tangents and the normal
    facts: Singles  # (MEMBERS, FACTS, 16)
    features: Singles  # (MEMBERS, FEATURES, 16)
    members: Ints  # (MEMBERS, 16) scratch


class _Scratch(NamedTuple):
    hidden: Singles  # (MEMBERS, width, 16) after the second layer
    rows: Singles  # (4, widest layer, 16); the first stays zero
    outputs: Singles  # (MEMBERS, OUTPUTS, 16)
    result: Singles  # (4, 16) the normal in the frame, and its error


def _new_view(*groups: int) -> View:
    facts, features = lane_table(*groups, MEMBERS, FACTS), lane_table(*groups, MEMBERS, FEATURES)
    return View(lane_table(*groups, 9), facts, features, np.empty((MEMBERS, GROUP), np.int64))


def view_sites(planes: Planes, snapshot: Snapshot, estimates: Estimates, slots: Positions) -> View:
    """The views of all groups along a first axis, for training and for checking the network."""
    views = _new_view(-(-len(slots) // GROUP))
    _view_sites(planes, snapshot, estimates, slots, views)
    return views


@kernel
def _view_sites(planes: Planes, snapshot: Snapshot, estimates: Estimates, slots: Positions, views: View) -> None:
    for group in range(len(views.frames)):
        view = View(views.frames[group], views.facts[group], views.features[group], views.members)
        _look(planes, snapshot, estimates, slots[group * GROUP :][:GROUP], view)


def refine(
    planes: Planes, estimates: Estimates, slots: Positions, network: Network, certain: float, workers: int
) -> None:
    """Improve, in place, the normals that are expected to be off by more than ``certain`` radians."""
    if not len(slots := slots[estimates.errors[slots] > certain]):
        return
    snapshot, width = snapshot_of(estimates, workers), network.first.shape[1]

    def work(start: int, stop: int) -> None:
        rows = lane_table(4, max(2 * width, network.pooled.shape[1]))
        scratch = _Scratch(lane_table(MEMBERS, width), rows, lane_table(MEMBERS, OUTPUTS), lane_table(4))
        _refine(network, planes, snapshot, estimates, slots[start:stop], _new_view(), scratch)

    run_blocks(work, len(slots), even_blocks(len(slots), BLOCK // 2), workers, "Weighing neighbours")


@inline
def _look(planes: Planes, snapshot: Snapshot, estimates: Estimates, group: Positions, view: View) -> None:
    """Fill the view for up to sixteen sites."""
    for lane, here in enumerate(group):
        set_frame(vector_at(estimates.normals[here]), view.frames, lane)
    list_members(planes, estimates, group, view.members)
    gather(planes, snapshot, estimates, view.members, len(group), view.facts)
    turn_into_frames(view.facts, view.frames)
    describe(view.facts, view.features)


@kernel
def _refine(
    network: Network,
    planes: Planes,
    snapshot: Snapshot,
    estimates: Estimates,
    slots: Positions,
    view: View,
    scratch: _Scratch,
) -> None:
    for start in range(0, len(slots), GROUP):
        group = slots[start : start + GROUP]
        _look(planes, snapshot, estimates, group, view)
        _weigh(network, view.features, scratch)
        _combine(view.facts, scratch.outputs, scratch.result)
        for lane, here in enumerate(group):
            # The frame is taken again in double precision, so that an exact normal stays exact.
            normal = vector_at(estimates.normals[here])
            (east, north), (x, y, z) = tangents(normal), column_at(scratch.result, 0, lane)
            z = z if dot(normal, column_at(view.frames, 6, lane)) > 0 else -z
            turned = (
                x * east[0] + y * north[0] + z * normal[0],
                x * east[1] + y * north[1] + z * normal[1],
                x * east[2] + y * north[2] + z * normal[2],
            )
            if dot(turned, turned) > 0:
                estimates.normals[here, 0], estimates.normals[here, 1], estimates.normals[here, 2] = changed(
                    normal, turned
                )
                estimates.errors[here] = scratch.result[3, lane]


@helper
def _weigh(network: Network, features: Singles, scratch: _Scratch) -> None:
    """The same layers serve every member, and a mean and a maximum tell each about the others."""
    nothing, shared, passing, pool = scratch.rows[0], scratch.rows[1], scratch.rows[2], scratch.rows[3]
    hidden, width = scratch.hidden, scratch.hidden.shape[1]
    dense(network.own, features[0], nothing, LINEAR, shared)
    for member in range(MEMBERS):
        dense(network.first, features[member], shared, RECTIFIED, passing)
        dense(network.second, passing, nothing, RECTIFIED, hidden[member])
    for row in range(width):
        total, largest = zeros(), zeros()
        for member in range(MEMBERS):
            total, largest = total + get(hidden[member], row), maximum(largest, get(hidden[member], row))
        put(pool, row, total * (1 / MEMBERS))
        put(pool, width + row, largest)
    dense(network.pooled, pool, nothing, RECTIFIED, passing)
    dense(network.context, passing, nothing, LINEAR, shared)
    for member in range(MEMBERS):
        dense(network.third, hidden[member], shared, RECTIFIED, passing)
        dense(network.last, passing, nothing, LINEAR, scratch.outputs[member])


@helper
def _combine(facts: Singles, outputs: Singles, result: Singles) -> None:
    fitted, voted = _fitted_normal(facts, outputs), _voted_normal(facts, outputs)
    gate = 0.5 + 0.5 * squash(_mean(outputs, GATE), 0.5)
    for axis in range(3):
        put(result, axis, gate * fitted[axis] + (1.0 - gate) * voted[axis])
    put(result, 3, USUAL_ERROR * positive(_mean(outputs, ERROR)))


@inline
def _mean(table: Singles, row: int) -> Lanes:
    total = zeros()
    for member in range(MEMBERS):
        total += get(table[member], row)
    return total * (1 / MEMBERS)


@inline
def _fitted_normal(facts: Singles, outputs: Singles) -> tuple[Lanes, Lanes, Lanes]:
    """A weighted slope through the members, each moved toward its own plane and back along the surface's bend."""
    mass = sum_x = sum_y = sum_z = xx = xy = yy = xz = yz = zeros()
    for member in range(MEMBERS):
        rows, says = facts[member], outputs[member]
        x, y, z = vector_of(rows, X)
        bend = 0.5 * (x * get(rows, LATEST_X) + y * get(rows, LATEST_Y))
        z += get(says, LIFT_SHARE) * get(rows, LIFT) + get(says, BEND_SHARE) * bend
        weight = positive(get(says, FIT_WEIGHT)) / (0.25 + x * x + y * y)
        mass, sum_x, sum_y, sum_z = mass + weight, sum_x + weight * x, sum_y + weight * y, sum_z + weight * z
        xx, xy, yy = xx + weight * x * x, xy + weight * x * y, yy + weight * y * y
        xz, yz = xz + weight * x * z, yz + weight * y * z
    share = 1.0 / mass
    x, y, z = sum_x * share, sum_y * share, sum_z * share
    xx, xy, yy, xz, yz = (
        xx * share - x * x,
        xy * share - x * y,
        yy * share - y * y,
        xz * share - x * z,
        yz * share - y * z,
    )
    ridge = 1e-3 * (xx + yy) + 1e-5  # A tilt that the members cannot show stays as it was.
    xx, yy = xx + ridge, yy + ridge
    share = 1.0 / (xx * yy - xy * xy)
    x, y = (xy * yz - yy * xz) * share, (xy * xz - xx * yz) * share
    z = 1.0 / sqrt(1.0 + x * x + y * y)
    return x * z, y * z, z


@inline
def _voted_normal(facts: Singles, outputs: Singles) -> tuple[Lanes, Lanes, Lanes]:
    """A weighted mean of the members' normals, each mixed with its first one and pushed outward or inward."""
    mass = spread = x = y = z = push_x = push_y = zeros()
    for member in range(MEMBERS):
        rows, says = facts[member], outputs[member]
        first, latest, offset = vector_of(rows, FIRST_X), vector_of(rows, LATEST_X), vector_of(rows, X)
        weight, share = positive(get(says, VOTE_WEIGHT)), get(says, FIRST_SHARE)
        x += weight * (latest[0] + share * (first[0] - latest[0]))
        y += weight * (latest[1] + share * (first[1] - latest[1]))
        z += weight * latest[2]
        push = weight * get(says, PUSH) / sqrt(offset[0] * offset[0] + offset[1] * offset[1] + 0.01)
        mass, push_x, push_y = mass + weight, push_x + push * offset[0], push_y + push * offset[1]
        spread += sqrt(latest[0] * latest[0] + latest[1] * latest[1]) * (1 / MEMBERS)
    return (x + spread * push_x) / mass, (y + spread * push_y) / mass, z / mass
