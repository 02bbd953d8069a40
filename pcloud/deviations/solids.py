"""Whether a place lies inside a mesh of several solids that touch or overlap: its winding number, along a ray.

That number is the sum of the signs of the ray's crossings. Jacobson, Kavan and Sorkine-Hornung (2013) give the idea.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np

from pcloud.base.arrays import Floats, Ints, mutable_record
from pcloud.base.errors import SideWarning
from pcloud.compiling.compile import implements, kernel
from pcloud.compiling.lanes import Lanes, load, maximum, minimum, splat, where
from pcloud.core.cloud import PointCloud
from pcloud.core.meshes import connected_pieces, face_edges, open_edges, welded
from pcloud.core.vectors import dot
from pcloud.search.batches import Batch, for_each_batch
from pcloud.search.face_tree import FaceTree, build_face_tree, offset_from
from pcloud.search.kdtree import KdTree
from pcloud.search.triangles import LENGTH, NORMAL, TIP_X, TIP_Y, X_AXIS, Y_AXIS, vector_of
from pcloud.search.walk import UNLIMITED, Probe, aim, new_probe, rate_boxes, reach, scan_leaf, walk, wants_box

#: No edge of a model follows it. It stays near an axis, so that it meets few boxes.
_RAY = (0.0731, 0.1137, 0.9908)
#: So many places are probed, this share of the mesh's size off its faces. A smaller share of them may be chance.
_PROBES, _DEPTH, FEW_PROBES = 2000, 1e-4, 0.002


def _closed_rows(faces: Ints) -> Ints:
    """Of welded faces: the rows of all closed pieces, unless those are just one simple shell."""
    pieces = connected_pieces(faces, int(faces.max()) + 1)
    rows = np.flatnonzero(~np.isin(pieces[faces[:, 0]], pieces[open_edges(faces)]))
    keys = np.sort(face_edges(faces[rows]) @ [1 << 32, 1])
    return rows[:0] if len(np.unique(pieces[faces[rows, 0]])) < 2 and np.diff(keys).all() else rows


def _is_balanced(faces: Ints) -> bool:
    """Whether each edge is run as often one way as the other, without which there are no winding numbers."""
    edges = face_edges(faces)
    return np.array_equal(np.sort(edges @ [1 << 32, 1]), np.sort(edges @ [1, 1 << 32]))


def faces_of_compound(faces: Ints) -> Ints:
    """The rows of the welded faces whose sides need winding numbers."""
    rows = _closed_rows(faces)
    return rows if _is_balanced(faces[rows]) else rows[:0]


def overlap_of_solids(points: Floats, faces: Ints, workers: int) -> float:
    """The share of the surface that lies within another solid. It warns if the solids agree on no outside."""
    joined = welded(PointCloud(points))[faces]
    if not len(rows := _closed_rows(joined)):
        return 0.0
    probes, numbers = PointCloud(points, faces=faces[rows]).sample(_PROBES), np.array([-1])
    if _is_balanced(joined[rows]):
        beneath = probes.points - _DEPTH * np.ptp(probes.points, axis=0).max() * np.asarray(probes.normals)
        tree = build_face_tree(points, faces, rows, workers)
        within, without = (winding_numbers(tree, places, workers) for places in (beneath, 2 * probes.points - beneath))
        numbers = np.where(without < 0, without, within)
    if np.mean(numbers < 0) > FEW_PROBES:
        message = "solids of the mesh share faces, and are not wound alike, so its outside and its volume are guesses"
        warnings.warn(message, SideWarning, stacklevel=4)
    return float(np.mean(numbers > 1))


def winding_numbers(faces: FaceTree, places: Floats, workers: int) -> Ints:
    """How many of the closed shells hold each place, less the cavities that do."""
    numbers = np.zeros(len(places), np.int64)

    def work(batch: Batch) -> None:
        rule = _RayRule(faces.blocks, faces.spans, mutable_record(crossings=0))
        _cast_rays(faces.tree, rule, new_probe(faces.tree), batch, numbers)

    for_each_batch(faces.middles, places, work, workers, label="Comparing")
    return numbers


class _RayRule(NamedTuple):
    blocks: Floats
    spans: Floats
    state: Any  # crossings, outward less inward


@implements(rate_boxes, _RayRule)
def _rate_boxes(rule: _RayRule, tree: KdTree, apex: Floats, first: int, frame: int) -> Lanes:
    enters, leaves = splat(0.0), splat(UNLIMITED)
    for axis in range(3):
        enters = maximum(enters, (load(tree.low, (axis, first)) - apex[axis]) * (1 / _RAY[axis]))
        leaves = minimum(leaves, (load(tree.high, (axis, first)) - apex[axis]) * (1 / _RAY[axis]))
    return where(enters <= leaves * (1 + 1e-9), 0.0, np.inf)


@implements(reach, _RayRule)
def _reach(rule: _RayRule) -> float:
    return UNLIMITED


@implements(wants_box, _RayRule)
def _wants_box(rule: _RayRule, tree: KdTree, node: int, distance: float, slot: int) -> bool:
    return True


@implements(scan_leaf, _RayRule)
def _scan_leaf(rule: _RayRule, tree: KdTree, apex: Floats, leaf: int) -> None:
    block, start = rule.blocks[leaf - tree.first_leaf], tree.start[leaf]
    for lane in range(tree.stop[leaf] - start):
        offset, normal = offset_from(block, lane, (apex[0], apex[1], apex[2])), vector_of(block, NORMAL, lane)
        east, north, along = vector_of(block, X_AXIS, lane), vector_of(block, Y_AXIS, lane), -dot(offset, normal)
        along /= dot(_RAY, normal)
        x, y = dot(offset, east) + along * dot(_RAY, east), dot(offset, north) + along * dot(_RAY, north)
        length, tip_x, tip_y = block[LENGTH, lane], block[TIP_X, lane], block[TIP_Y, lane]
        is_inside = y >= 0 and x * tip_y >= y * tip_x and (length - x) * tip_y >= y * (length - tip_x)
        if along > 0 and is_inside and rule.spans[start + lane, 0] <= x < rule.spans[start + lane, 1]:
            rule.state.crossings += 1 if dot(_RAY, normal) > 0 else -1


@kernel
def _cast_rays(tree: KdTree, rule: _RayRule, probe: Probe, batch: Batch, numbers: Ints) -> None:
    for query, row in enumerate(batch.rows):
        aim(probe, tree, batch.places, query)
        rule.state.crossings = 0
        walk(rule, tree, probe, batch.homes[query])
        numbers[row] = rule.state.crossings
