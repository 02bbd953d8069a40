"""The signed distance to a mesh.

At an edge or a corner, the side is that of the normals of all faces there, each weighted by its area in a small ball.
In the limit those are the angles of Bærentzen and Aanæs (2005), but areas need no decision on which edges and corners
meet, which slivers would upset. The faces are found by a search, not through shared vertices, so a mesh need not be
welded.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pcloud.base.arrays import Array, Bools, Floats, Ints, mutable_record
from pcloud.compiling.compile import implements, inline, kernel
from pcloud.compiling.lanes import Lanes, bits, lowest_bit
from pcloud.core.cloud import PointCloud
from pcloud.core.meshes import open_edges, welded
from pcloud.core.vectors import Vector, dot, row_of
from pcloud.deviations.measured import Measured
from pcloud.deviations.solids import faces_of_compound, winding_numbers
from pcloud.search.batches import Batch, for_each_batch, scatter
from pcloud.search.face_tree import FaceTree, NearestFaces, build_face_tree, nearest_faces, offset_from
from pcloud.search.kdtree import KdTree, box_distances, lanes_before
from pcloud.search.triangles import LENGTH, NORMAL, TIP_X, TIP_Y, X_AXIS, Y_AXIS, foot_on, squared_distances, vector_of
from pcloud.search.walk import Probe, new_probe, rate_boxes, reach, scan_leaf, walk, wants_box

#: The ball's radius is at most this share of the mesh's size, which dwarfs the gaps in 32-bit files...
_MEETING = 3e-5
#: ...and this share of the query's distance. It is never less than the rounding of a coordinate.
_MEETING_NEARBY, _ROUNDING = 1e-2, 2e-15
#: A point overhangs a rim if the faces at its foot fill less than this share of a disc, and it lies off their normal
#: by more than this sine.
_WHOLE_DISC, _OVERHANG = 0.9, 0.15
#: The share of a mesh's size to which its faces are taken to be exact, as in a 32-bit file.
_PRECISION = 2e-7


class NearestSide:
    """The signed distance to the nearest face, on the side that its winding gives. The faces have an area."""

    def __init__(self, points: Floats, faces: Ints, workers: int) -> None:
        self._faces = build_face_tree(points, faces, np.arange(len(faces)), workers)
        box = np.array([self._faces.tree.low[:, 1], self._faces.tree.high[:, 1]])
        self.size = np.ptp(box, axis=0).max()
        self.rounding = _ROUNDING * np.abs(box).max()

    def measure(self, points: Floats, workers: int) -> Floats:
        """(n, 6) the distance, whether the point overhangs the faces, the nearest face, and the nearest point."""
        faces, values = self._faces, np.full((len(points), 6), np.nan)
        tolerances = self.rounding, _MEETING * self.size

        def work(batch: Batch) -> None:
            found, overhangs = nearest_faces(faces, batch, math.inf), np.zeros(len(batch.rows), dtype=bool)
            rule = _MeetingRule(faces.blocks, faces.spans, mutable_record(tolerance=0.0, x=0.0, y=0.0, z=0.0, area=0.0))
            _give_signs(faces.tree, rule, new_probe(faces.tree), batch, tolerances, found, overhangs)
            columns = found.distances, overhangs, found.faces, batch.places - found.offsets
            scatter(np.column_stack(columns), batch.rows, values)

        for_each_batch(faces.middles, points, work, workers, label="Comparing")
        return values


class MeshReference:
    """From faces that are wound outward, and have an area."""

    def __init__(self, points: Floats, faces: Ints, is_flipped: Array, workers: int) -> None:
        self._nearest, self._sign = NearestSide(points, faces, workers), -1 if is_flipped else 1
        self._variance = (_PRECISION * self._nearest.size + self._nearest.rounding) ** 2
        joined = welded(PointCloud(points))[faces]
        at_rims, of_solids = np.isin(joined, open_edges(joined)).sum(axis=1) > 1, faces_of_compound(joined)
        self._rims = build_face_tree(points, faces, np.flatnonzero(at_rims), workers) if at_rims.any() else None
        self._solids = build_face_tree(points, faces, of_solids, workers) if len(of_solids) else None
        self._of_solids = of_solids

    def measure(self, points: Floats, workers: int) -> Measured:
        values = self._nearest.measure(points, workers)
        deviations, is_covered = values[:, 0].copy(), np.isfinite(values[:, 0])
        if self._solids is not None:  # The nearest face may lie within another solid, or on it.
            rows = np.flatnonzero(np.isin(values[:, 2], self._of_solids))
            deviations[rows] = np.copysign(deviations[rows], 0.5 - winding_numbers(self._solids, points[rows], workers))
        if self._rims is not None:  # The corner of a solid fills no disc either.
            rows = np.flatnonzero(values[:, 1] == 1)
            limits = np.abs(deviations[rows]) * (1 + 1e-9) + self._nearest.rounding
            is_covered[rows] = _distances(self._rims, points[rows], workers) > limits
        return Measured(self._sign * deviations, is_covered, values[:, 3:], np.full(len(points), self._variance))


def _distances(faces: FaceTree, points: Floats, workers: int) -> Floats:
    distances = np.empty((len(points), 1))

    def work(batch: Batch) -> None:
        scatter(nearest_faces(faces, batch, math.inf).distances[:, None], batch.rows, distances)

    for_each_batch(faces.middles, points, work, workers, label="Comparing")
    return distances[:, 0]


class _MeetingRule(NamedTuple):
    """Sums the weighted normals of the faces that meet at the apex."""

    blocks: Floats
    spans: Floats
    state: Any  # tolerance, the sum as x, y and z, and twice the area


@implements(rate_boxes, _MeetingRule)
def _rate_boxes(rule: _MeetingRule, tree: KdTree, apex: Floats, first: int, frame: int) -> Lanes:
    return box_distances(tree, apex, first)[0]


@implements(reach, _MeetingRule)
def _reach(rule: _MeetingRule) -> float:
    return float(rule.state.tolerance**2)


@implements(wants_box, _MeetingRule)
def _wants_box(rule: _MeetingRule, tree: KdTree, node: int, distance: float, slot: int) -> bool:
    return True


@implements(scan_leaf, _MeetingRule)
def _scan_leaf(rule: _MeetingRule, tree: KdTree, apex: Floats, leaf: int) -> None:
    block, state, start = rule.blocks[leaf - tree.first_leaf], rule.state, tree.start[leaf]
    meeting = bits((squared_distances(block, apex) <= state.tolerance**2) & lanes_before(start, tree.stop[leaf]))
    while meeting:
        lane = lowest_bit(meeting)
        meeting &= meeting - 1
        offset = offset_from(block, lane, (apex[0], apex[1], apex[2]))
        x = foot_on(block, lane, offset).x
        if rule.spans[start + lane, 0] <= x < rule.spans[start + lane, 1]:  # One piece stands for its face.
            area = _area_within(block, lane, offset, state.tolerance)
            normal = vector_of(block, NORMAL, lane)
            state.area += area
            state.x += area * normal[0]
            state.y += area * normal[1]
            state.z += area * normal[2]


@inline
def _area_within(block: Floats, lane: int, offset: Vector, radius: float) -> float:
    """Twice the area of a triangle's part in a ball, with the radius as the unit of length."""
    x, y = dot(offset, vector_of(block, X_AXIS, lane)), dot(offset, vector_of(block, Y_AXIS, lane))
    disc = max(1 - (dot(offset, vector_of(block, NORMAL, lane)) / radius) ** 2, 0.0)
    outline = (0.0, 0.0), (block[LENGTH, lane], 0.0), (block[TIP_X, lane], block[TIP_Y, lane])
    area = 0.0
    for side in range(3):
        start, end = outline[side], outline[(side + 1) % 3]
        run, rise, u, v = end[0] - start[0], end[1] - start[1], (start[0] - x) / radius, (start[1] - y) / radius
        length = math.sqrt(run * run + rise * rise)
        if length > 0:
            first = (u * run + v * rise) / length
            area += _swept(first, first + length / radius, (u * rise - v * run) / length, disc)
    return area


@inline
def _swept(first: float, last: float, height: float, disc: float) -> float:
    """Twice the signed area that a ray sweeps in a disc of that squared radius, as it follows a line at that height."""
    half_chord = math.sqrt(max(disc - height**2, 0.0))
    enters, leaves = min(max(first, -half_chord), half_chord), min(max(last, -half_chord), half_chord)
    sine, cosine = height * (enters - first), height**2 + first * enters
    next_sine, next_cosine = height * (last - leaves), height**2 + last * leaves
    turn_outside = math.atan2(sine * next_cosine + cosine * next_sine, cosine * next_cosine - sine * next_sine)
    return height * (leaves - enters) + disc * turn_outside


@kernel
def _give_signs(
    tree: KdTree,
    rule: _MeetingRule,
    probe: Probe,
    batch: Batch,
    tolerances: tuple[float, float],
    found: NearestFaces,
    overhangs: Bools,
) -> None:
    state = rule.state
    for query in range(len(batch.rows)):
        height, distance = found.heights[query], found.distances[query]
        state.tolerance = min(tolerances[1], _MEETING_NEARBY * distance) + tolerances[0] + _ROUNDING * distance
        if found.margins[query] <= state.tolerance < distance:
            for axis in range(3):
                probe.apex[axis] = batch.places[query, axis] - found.offsets[query, axis]
            state.x = state.y = state.z = state.area = 0.0
            walk(rule, tree, probe, batch.homes[query])
            height = dot((state.x, state.y, state.z), row_of(found.offsets, query))
            is_slanted = height**2 < (1 - _OVERHANG**2) * distance**2 * (state.x**2 + state.y**2 + state.z**2)
            overhangs[query] = is_slanted and state.area < 2 * math.pi * _WHOLE_DISC
        found.distances[query] = -distance if height < 0 else distance
