"""The planes of the fan's outer ring vote on each normal, and a gauge says how far off the result may be.

A plane counts by how sure it is, and only if it passes close to the site. Beside a crease, that hands the site to
the clean plane on its own side; on a noisy surface, it averages.

It is a bilateral filter of normals (Jones, Durand and Zwicker, 2004). A plane with the expected error e and the
variance v, which misses the site by m, has the weight 1 / (e² (1 + m² / 8v)^4).
"""

import math

import numpy as np

from pcloud.base.arrays import Singles
from pcloud.compiling.compile import inline, kernel
from pcloud.compiling.threads import run_blocks
from pcloud.core.vectors import dot
from pcloud.normals.fan import CONES, NEIGHBOURS
from pcloud.normals.gauge import read_gauge
from pcloud.normals.layers import GROUP, lane_table
from pcloud.normals.plane import changed
from pcloud.normals.sites import (
    Estimates,
    Planes,
    Snapshot,
    is_within_reach,
    neighbour_of,
    snapshot_of,
    step_between,
    vector_at,
)
from pcloud.normals.weights import Gauge
from pcloud.search.batches import BLOCK
from pcloud.search.kdtree import Positions

#: A fit whose tilt has less variance than this needs no second opinion.
_SURE = 4.5e-4
#: A site's own plane counts as this many. More keeps detail, and less averages noise.
_OWN_WEIGHT = 9.0
#: A plane that misses the site by this many of its thicknesses keeps a sixteenth of its weight.
_TOLERANCE = 8.0

#: For each of the gauge's features: the least value that matters, and a usual one.
FEATURE_SCALES = np.array(
    [
        (1e-3, 0.05),  # the root of the tilt's variance
        (1e-8, 1e-3),  # thickness
        (1e-8, 1e-3),  # noise
        (1.0, 30.0),  # support
        (1e-3, 0.5),  # aspect
        (1e-4, 0.01),  # lift
        (1e-6, 0.01),  # the mean squared sine between the voters and the site
        (1e-6, 0.01),  # the least of those
        (1e-6, 1e-3),  # the same between the site's plane and the result
        (0.1, 1.0),  # the voters' share of the weight, in the site's own
        (1.0, 4.0),  # empty places in the fan
        (1.0, 2.0),  # voters that are missing
        (0.1, 1.0),  # their mean radius, in the site's
        (1e-5, 0.03),  # the least squared distance in the inner ring, which tells a curve from an area
        (1e-2, 0.3),  # the mean
    ]
)
GAUGE_FEATURES = len(FEATURE_SCALES)


def vote(planes: Planes, estimates: Estimates, slots: Positions, gauge: Gauge, workers: int) -> None:
    snapshot = snapshot_of(estimates, workers)

    def work(start: int, stop: int) -> None:
        features = hold_vote(planes, snapshot, estimates, slots[start:stop])
        gauged, errors = slots[start:stop], read_gauge(gauge, features, FEATURE_SCALES)[:, 0].ravel()
        estimates.errors[gauged] = np.where(planes.radii[gauged] > 0, errors[: stop - start], np.nan)

    run_blocks(work, len(slots), BLOCK, workers)


def hold_vote(planes: Planes, snapshot: Snapshot, estimates: Estimates, slots: Positions) -> Singles:
    """Change the normals in place. Gives the gauge's (groups, GAUGE_FEATURES, 16) features."""
    features = lane_table(-(-len(slots) // GROUP), GAUGE_FEATURES)
    _vote(planes, snapshot, estimates, slots, features)
    return features


@kernel
def _vote(planes: Planes, snapshot: Snapshot, estimates: Estimates, slots: Positions, features: Singles) -> None:
    for item, here in enumerate(slots):
        if planes.radii[here] > 0:
            for number, feature in enumerate(_vote_on(planes, snapshot, estimates, here)):
                features[item // GROUP, number, item % GROUP] = feature


@inline
def _vote_on(planes: Planes, snapshot: Snapshot, estimates: Estimates, here: int) -> tuple[float, ...]:
    own, normal, doubt = planes.fits[here], vector_at(estimates.normals[here]), np.float64(snapshot.rows[here, 3])
    own_weight = _OWN_WEIGHT * _weight_of(own.lift, own.thickness, doubt)
    x, y, z = own_weight * normal[0], own_weight * normal[1], own_weight * normal[2]
    voters, total_weight, disagreement, least, radii, empty = 0, 0.0, 0.0, 1.0, 0.0, 0
    for number in range(NEIGHBOURS):
        empty += neighbour_of(planes, here, number) < 0
    for cone in range(CONES):
        there = neighbour_of(planes, here, cone)
        if there < 0:
            continue
        step, radius = step_between(planes, here, there), planes.radii[there]
        if is_within_reach(planes, estimates, here, there, planes.reaches) and radius > 0:
            plane, other = planes.fits[there], vector_at(snapshot.rows[there])
            share = _weight_of(plane.lift + dot(step, other) / radius, plane.thickness, snapshot.rows[there, 3])
            cosine = dot(normal, other)
            weight, sine = math.copysign(share, cosine), max(1 - cosine * cosine, 0.0)
            x, y, z = x + weight * other[0], y + weight * other[1], z + weight * other[2]
            voters, total_weight, radii = voters + 1, total_weight + share, radii + radius
            disagreement, least = disagreement + sine, min(least, sine)
    result = changed(normal, (x, y, z)) if doubt * doubt > _SURE else normal
    estimates.normals[here, 0], estimates.normals[here, 1], estimates.normals[here, 2] = result
    nearest, gaps = _inner_ring(planes, here)
    per_voter = 1 / max(voters, 1)
    return (
        doubt,
        np.float64(own.thickness),
        np.float64(own.noise),
        np.float64(own.support),
        np.float64(own.aspect),
        abs(np.float64(own.lift)),
        disagreement * per_voter,
        least,
        max(1 - dot(normal, result) ** 2, 0.0),
        min(total_weight / own_weight, 100.0),
        np.float64(empty),
        np.float64(CONES - voters),
        min(radii * per_voter / planes.radii[here], 100.0),
        nearest,
        gaps,
    )


@inline
def _inner_ring(planes: Planes, here: int) -> tuple[float, float]:
    """The least and the mean squared distance, in radii. An empty cone counts as 1."""
    least, total, per_square = 1.0, 0.0, 1 / planes.radii[here] ** 2
    for there in planes.neighbours[planes.fans[here], CONES : 2 * CONES]:
        step = step_between(planes, here, there if there >= 0 else here)
        square = min(dot(step, step) * per_square, 1.0) if there >= 0 else 1.0
        least, total = min(least, square), total + square
    return least, total / CONES


@inline
def _weight_of(miss: float, thickness: float, doubt: float) -> float:
    return 1 / (np.float64(doubt) ** 2 * (1 + miss * miss / (_TOLERANCE * thickness + 1e-6)) ** 4)
