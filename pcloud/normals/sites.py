"""What the passes know about each site: first the tree's points by position, then any other places."""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from pcloud.base.arrays import Bools, Floats, Singles
from pcloud.compiling.compile import inline
from pcloud.compiling.threads import run_blocks
from pcloud.core.vectors import Vector, dot
from pcloud.search.kdtree import Positions

#: A site's number. An unsigned one spares the test for a negative index.
Slot: TypeAlias = int | np.uint64

#: A site's first plane, with lengths in its own radii. Single precision is ample for a neighbour's use.
PLANE = np.dtype(
    [
        ("normal", np.float32, 3),
        ("lift", np.float32),  # from the site to the plane, along the normal
        ("thickness", np.float32),  # variance across the plane
        ("noise", np.float32),  # the same without the points that lie off it
        ("support", np.float32),
        ("aspect", np.float32),  # width over length, in variances
    ]
)


class Planes(NamedTuple):
    """The result of the first pass, which no later one changes."""

    coords: Floats  # (3, sites)
    fits: np.ndarray  # (sites,) of PLANE
    radii: Floats  # (sites,) NaN where there is no plane
    is_point: Bools  # (sites,) false for a place where the cloud has none, which says nothing about the surface
    neighbours: Positions  # (fitted sites + 1, 24) from the fan; -1 for none, as in all of the last row
    fans: Positions  # (sites,) each one's row of those
    reaches: Floats  # (sites,) no point farther away was used; empty without a max_radius
    max_radius: float


class Estimates(NamedTuple):
    """The normals so far, which each pass improves in place."""

    normals: Floats  # (sites, 3) pointing up
    errors: Singles  # (sites,) the angle, in radians, by which each is expected to be off
    reaches: Floats


class Snapshot(NamedTuple):
    """The estimates before a pass. Neighbours are read from this copy, so the order of the work does not matter."""

    rows: Singles  # (sites, 4) normal and error
    reaches: Floats


def snapshot_of(estimates: Estimates, workers: int = 1) -> Snapshot:
    rows = np.empty((len(estimates.errors), 4), np.float32)

    def copy(start: int, stop: int) -> None:
        for column, source in enumerate((*estimates.normals.T, estimates.errors)):
            rows[start:stop, column] = source[start:stop]

    run_blocks(copy, len(rows), 1 << 15, workers)
    return Snapshot(rows, estimates.reaches.copy())


@inline
def vector_at(row: Floats | Singles) -> Vector:
    return np.float64(row[0]), np.float64(row[1]), np.float64(row[2])


@inline
def neighbour_of(planes: Planes, site: Slot, number: Slot) -> int:
    return planes.neighbours[np.uint64(planes.fans[site]), number]


@inline
def step_between(planes: Planes, here: Slot, there: Slot) -> Vector:
    coords = planes.coords
    return coords[0, there] - coords[0, here], coords[1, there] - coords[1, here], coords[2, there] - coords[2, here]


@inline
def is_within_reach(planes: Planes, estimates: Estimates, here: Slot, there: Slot, reaches: Floats) -> bool:
    """Whether all that a neighbour's result rests on lies within max_radius of a site, whose own reach then grows."""
    if not len(reaches):
        return True
    step = step_between(planes, here, there)
    reach = math.sqrt(dot(step, step)) + reaches[there]
    estimates.reaches[here] = max(estimates.reaches[here], min(reach, planes.max_radius))
    return bool(reach <= planes.max_radius)
