"""Where, seen from the apex, a neighbour may lie: anywhere, in a round or simplicial cone, or outside a slab.

A region holds one cone, or one for each query. Its tests avoid square roots by comparing signed
squares, x|x|, which keep the order of x.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pcloud.base.arrays import Floats, Ints
from pcloud.compiling.compile import helper, hook, implements, inline
from pcloud.compiling.lanes import Lanes, load, maximum, minimum, multiply_add, splat, sqrt
from pcloud.core.cones import BOUNDARY_SLACK, Cone, SimplicialCone
from pcloud.search.kdtree import KdTree, box_distances, box_offsets, dimension
from pcloud.search.slants import axis_of, ends_of, has_slant, origin_of, slant_range
from pcloud.search.walk import Probe

#: Boxes are pruned only by this margin, relative to their squared distance, which outweighs rounding.
_PRUNING_MARGIN = 1e-12


class Anywhere(NamedTuple):
    unused: int = 0


class RoundRegion(NamedTuple):
    axis: Floats  # (d,)
    sine: float
    cosine: float


class RoundRegions(NamedTuple):
    axes: Floats  # (1 or m, d)
    angles: Floats  # (1 or m, 2) sine and cosine


class SimplicialRegion(NamedTuple):
    facets: Floats  # (d, d) inward normals


class SimplicialRegions(NamedTuple):
    facets: Floats  # (1 or m, d, d)


class OutsideSlab(NamedTuple):
    """Below ``low`` or above ``high``, in heights over the apex."""

    normal: Floats  # (d,)
    low: float
    high: float


Regions = Anywhere | RoundRegions | SimplicialRegions


def regions_of(cone: Cone | SimplicialCone | None) -> Regions:
    if cone is None:
        return Anywhere()
    if isinstance(cone, SimplicialCone):
        return SimplicialRegions(cone._facets.reshape(-1, cone.dim, cone.dim))
    angles = np.minimum(np.atleast_1d(cone.half_angle) + BOUNDARY_SLACK, np.pi)
    sines = np.where(angles == np.pi, 0.0, np.sin(angles))  # The sine of the rounded pi is not 0.
    return RoundRegions(cone.axis.reshape(-1, cone.dim), np.column_stack([sines, np.cos(angles)]))


def select_regions(regions: Regions, queries: Ints) -> Regions:
    """Keep the cones of some queries, in their order."""
    if isinstance(regions, Anywhere):
        return regions
    return type(regions)(*(table if len(table) == 1 else table.take(queries, axis=0) for table in regions))


@hook
def region_for(regions: Any, query: int) -> Any:
    """Pick the region of one query."""


@hook
def rate_region(region: Any, tree: KdTree, apex: Floats, first: int) -> tuple[Lanes, Lanes]:
    """For the eight boxes from node ``first``: squared distances, and whether they may meet the region."""
    raise NotImplementedError


@hook
def contains(region: Any, tree: KdTree, apex: Floats, start: int, squares: Lanes) -> Lanes:
    """Mark which of the eight points from position ``start``, at these squared distances, are inside."""


@hook
def avoids_slant(region: Any, tree: KdTree, probe: Probe, node: int) -> bool:
    """Whether an inner node lies outside the region by the bounds of ``slants``."""
    return False


@implements(region_for, Anywhere)
def _anywhere(regions: Anywhere, query: int) -> Anywhere:
    return regions


@implements(rate_region, Anywhere)
def _rate_anywhere(region: Anywhere, tree: KdTree, apex: Floats, first: int) -> tuple[Lanes, Lanes]:
    return box_distances(tree, apex, first)[0], splat(True)


@implements(contains, Anywhere)
def _anywhere_contains(region: Anywhere, tree: KdTree, apex: Floats, start: int, squares: Lanes) -> Lanes:
    return splat(True)


@implements(region_for, RoundRegions)
def _round_region(regions: RoundRegions, query: int) -> RoundRegion:
    angle = regions.angles[min(query, len(regions.angles) - 1)]
    return RoundRegion(regions.axes[min(query, len(regions.axes) - 1)], angle[0], angle[1])


@implements(rate_region, RoundRegion)
def _rate_round(cone: RoundRegion, tree: KdTree, apex: Floats, first: int) -> tuple[Lanes, Lanes]:
    near, far = box_distances(tree, apex, first)
    margin = far * _PRUNING_MARGIN
    if cone.cosine > -2 * BOUNDARY_SLACK:  # Only a convex cone lies behind its tangent planes.
        return near, (far > 0.0) & (_clearance(cone, tree, apex, first) <= margin)
    # A point inside lies at least cos * distance along the axis.
    along = highest_along(cone.axis, tree, apex, first)
    return near, (far > 0.0) & (along * abs(along) >= far * -(cone.cosine * cone.cosine) - margin)


@inline
def highest_along(direction: Floats, tree: KdTree, apex: Floats, first: int) -> Lanes:
    """How far each of eight boxes extends from the apex along a direction."""
    height = splat(0.0)
    for axis in range(dimension(tree)):
        low, high = box_offsets(tree, apex, first, axis)
        height += maximum(low * direction[axis], high * direction[axis])
    return height


@inline
def _clearance(cone: RoundRegion, tree: KdTree, apex: Floats, first: int) -> Lanes:
    """Positive where a box is wholly beyond the plane that touches the cone on its centre's side."""
    along, across, clearance = splat(0.0), splat(0.0), splat(0.0)
    for axis in range(dimension(tree)):
        low, high = box_offsets(tree, apex, first, axis)
        along = multiply_add(low + high, cone.axis[axis], along)
    for axis in range(dimension(tree)):
        low, high = box_offsets(tree, apex, first, axis)
        sideways = multiply_add(along, -cone.axis[axis], low + high)
        across = multiply_add(sideways, sideways, across)
    # Tilting the plane farther back keeps it clear of the cone, and prunes boxes right behind the apex.
    tilt = multiply_add(sqrt(across), -cone.sine, minimum(along * -cone.cosine, along * (1 - cone.cosine)))
    for axis in range(dimension(tree)):
        low, high = box_offsets(tree, apex, first, axis)
        normal = multiply_add(tilt, cone.axis[axis], (low + high) * cone.cosine)
        clearance += minimum(low * normal, high * normal)
    return clearance


@implements(avoids_slant, RoundRegion)
def _round_avoids(cone: RoundRegion, tree: KdTree, probe: Probe, node: int) -> bool:
    return has_slant(tree, probe, node) and _is_parted(cone, tree, probe, node)


@helper
def _is_parted(cone: RoundRegion, tree: KdTree, probe: Probe, node: int) -> bool:
    """By a plane along a side of the turned box, or one that touches the cone; or the box is all behind a wide cone."""
    dim, normal, far = dimension(tree), probe.spare, 0.0
    for axis in range(dim):
        far += max(probe.apex[axis] - tree.low[axis, node], tree.high[axis, node] - probe.apex[axis]) ** 2
    far = math.sqrt(far)
    if cone.cosine < 0:
        for corner in range(1 << dim):
            along, across = _to_corner(cone, tree, probe, node, corner)
            if not across * cone.cosine - along * cone.sine > 1e-14 * far:
                return False
        probe.effort.trust += 4
        return True
    for side in range(dim + 1):
        if side < dim:
            for axis in range(dim):
                normal[axis] = axis_of(tree, node, side, axis)
        else:
            along, across = _to_corner(cone, tree, probe, node, -1)
            for axis in range(dim):
                sideways = (normal[axis] - along * cone.axis[axis]) / across
                normal[axis] = sideways * cone.cosine - cone.axis[axis] * cone.sine
        along, across = _along_and_across(cone, normal)
        lowest, highest = slant_range(tree, node, probe, normal)
        # These are how far a point of the cone can reach along the normal, and against it.
        if lowest > far * (max(along * cone.cosine + across * cone.sine, 0.0) + 2e-15) and along < cone.cosine:
            return True
        if -highest > far * (max(across * cone.sine - along * cone.cosine, 0.0) + 2e-15) and -along < cone.cosine:
            return True
    return False


@inline
def _along_and_across(cone: RoundRegion, vector: Floats) -> tuple[float, float]:
    along = across = 0.0
    for axis in range(len(vector)):
        along += vector[axis] * cone.axis[axis]
    for axis in range(len(vector)):
        across += (vector[axis] - along * cone.axis[axis]) ** 2
    return along, math.sqrt(across)


@inline
def _to_corner(cone: RoundRegion, tree: KdTree, probe: Probe, node: int, corner: int) -> tuple[float, float]:
    """Put the offset of a corner of the turned box, or for -1 of its middle, into the probe's spare vector."""
    for axis in range(dimension(tree)):
        probe.spare[axis] = origin_of(tree, node, axis) - probe.apex[axis]
        for side in range(dimension(tree)):
            low, high = ends_of(tree, node, side)
            step = (low + high) / 2 if corner < 0 else high if corner >> side & 1 else low
            probe.spare[axis] += step * axis_of(tree, node, side, axis)
    return _along_and_across(cone, probe.spare)


@inline
def heights_along(direction: Floats, tree: KdTree, apex: Floats, start: int) -> Lanes:
    """How far each of eight points lies from the apex along a direction."""
    height = splat(0.0)
    for axis in range(dimension(tree)):
        height += (load(tree.coords, (axis, start)) - apex[axis]) * direction[axis]
    return height


@implements(contains, RoundRegion)
def _round_contains(cone: RoundRegion, tree: KdTree, apex: Floats, start: int, squares: Lanes) -> Lanes:
    # Comparing cosines alone could not tell angles below 1e-8 apart.
    along, across = heights_along(cone.axis, tree, apex, start), splat(0.0)
    for axis in range(dimension(tree)):
        sideways = multiply_add(along, -cone.axis[axis], load(tree.coords, (axis, start)) - apex[axis])
        across = multiply_add(sideways, sideways, across)
    inside = along * abs(along) * (cone.sine * cone.sine) >= across * (cone.cosine * abs(cone.cosine))
    return (squares > 0.0) & inside


@implements(region_for, SimplicialRegions)
def _simplicial_region(regions: SimplicialRegions, query: int) -> SimplicialRegion:
    return SimplicialRegion(regions.facets[min(query, len(regions.facets) - 1)])


@implements(rate_region, SimplicialRegion)
def _rate_simplicial(cone: SimplicialRegion, tree: KdTree, apex: Floats, first: int) -> tuple[Lanes, Lanes]:
    near, far = box_distances(tree, apex, first)
    touches = far > 0.0
    for facet in range(dimension(tree)):
        touches &= _not_behind(highest_along(cone.facets[facet], tree, apex, first), far)
    return near, touches


@implements(contains, SimplicialRegion)
def _simplicial_contains(cone: SimplicialRegion, tree: KdTree, apex: Floats, start: int, squares: Lanes) -> Lanes:
    inside = squares > 0.0
    for facet in range(dimension(tree)):
        inside &= _not_behind(heights_along(cone.facets[facet], tree, apex, start), squares)
    return inside


@implements(avoids_slant, SimplicialRegion)
def _simplicial_avoids(cone: SimplicialRegion, tree: KdTree, probe: Probe, node: int) -> bool:
    if not has_slant(tree, probe, node):
        return False
    far = 0.0
    for axis in range(dimension(tree)):
        far += max(probe.apex[axis] - tree.low[axis, node], tree.high[axis, node] - probe.apex[axis])
    is_behind = False
    for facet in range(dimension(tree)):
        is_behind |= slant_range(tree, node, probe, cone.facets[facet])[1] < -1.01 * BOUNDARY_SLACK * far
    return is_behind


@inline
def _not_behind(height: Lanes, squares: Lanes) -> Lanes:
    return height * abs(height) >= squares * -(BOUNDARY_SLACK * BOUNDARY_SLACK)


@implements(rate_region, OutsideSlab)
def _rate_outside(slab: OutsideSlab, tree: KdTree, apex: Floats, first: int) -> tuple[Lanes, Lanes]:
    lowest, highest = height_range(slab.normal, tree, apex, first)
    return box_distances(tree, apex, first)[0], (lowest < slab.low) | (highest > slab.high)


@implements(contains, OutsideSlab)
def _outside_contains(slab: OutsideSlab, tree: KdTree, apex: Floats, start: int, squares: Lanes) -> Lanes:
    heights = heights_along(slab.normal, tree, apex, start)
    return (heights < slab.low) | (heights > slab.high)


@inline
def height_range(normal: Floats, tree: KdTree, apex: Floats, first: int) -> tuple[Lanes, Lanes]:
    """Of eight boxes. These round as the heights of points do, so a box on a boundary plane meets only its front."""
    lowest, highest = splat(0.0), splat(0.0)
    for axis in range(dimension(tree)):
        low, high = box_offsets(tree, apex, first, axis)
        low, high = low * normal[axis], high * normal[axis]
        lowest += minimum(low, high)
        highest += maximum(low, high)
    return lowest, highest
