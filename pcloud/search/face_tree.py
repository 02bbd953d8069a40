"""The kd-tree over a mesh's faces, and the rule that finds the nearest.

Slivers are cut across into pieces, so that their boxes stay small. Distances are to the whole faces.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pcloud.base.arrays import Floats, Ints, mutable_record, read_only
from pcloud.compiling.compile import implements, inline, kernel
from pcloud.compiling.lanes import WIDTH, Lanes, bits, lowest_bit, smallest
from pcloud.core.vectors import Vector, difference, dot, row_of
from pcloud.search.batches import Batch
from pcloud.search.kdtree import KdTree, box_distances, build_tree
from pcloud.search.triangles import (
    LENGTH,
    NORMAL,
    ORIGIN,
    TIP_X,
    TIP_Y,
    X_AXIS,
    Y_AXIS,
    foot_on,
    frames_of,
    in_blocks,
    squared_distances,
    step_to,
    vector_of,
)
from pcloud.search.walk import UNLIMITED, Probe, aim, new_probe, rate_boxes, reach, scan_leaf, walk, wants_box
from pcloud.search.widened import widened

#: A piece is at least this many times as long as its face is wide.
_STOUTEST_PIECE = 4
#: Cutting adds at most this many pieces, and as many again as there are faces.
_EXTRA_PIECES = 1 << 18
_MOST_PIECES_A_FACE = 256


class FaceTree(NamedTuple):
    middles: KdTree  # of the pieces; it finds the leaf that a query starts from
    tree: KdTree  # with boxes around the pieces, and faces for rows
    blocks: Floats  # (leaves, FIELDS, WIDTH) a leaf with fewer pieces repeats its last
    spans: Floats  # (size, 2) by position, the stretch of its face's x axis that a piece covers


class NearestFaces(NamedTuple):
    distances: Floats  # (m,) inf where there is none
    faces: Ints
    offsets: Floats  # (m, 3) from the closest point to the query
    heights: Floats  # along the face's normal
    margins: Floats  # from the closest point to the face's outline


def build_face_tree(points: Floats, faces: Ints, rows: Ints, workers: int) -> FaceTree:
    """Index the faces in ``rows``."""
    frames = frames_of(read_only(points), faces.take(rows, axis=0))
    counts = _piece_counts(frames)
    owners = np.repeat(np.arange(len(rows)), counts)
    spans, boxes = np.empty((len(owners), 2)), np.empty((2, 3, len(owners)))
    _cut(frames, counts, spans, boxes)
    middles = build_tree((boxes[0] + boxes[1]).T / 2, workers, leaf_size=WIDTH)
    order, leaves = middles.rows[: middles.size], slice(middles.first_leaf, 2 * middles.first_leaf)
    owners, boxes = owners[order], boxes.take(order, axis=2)
    tree = widened(middles, boxes[0], boxes[1], rows[owners])._replace(row_count=len(faces))
    positions = np.minimum(tree.start[leaves, None] + np.arange(WIDTH), tree.stop[leaves, None] - 1)
    blocks = in_blocks(frames, owners[positions if len(owners) else positions[:0]])
    return FaceTree(middles, tree, blocks, spans.take(order, axis=0))


def _piece_counts(frames: Floats) -> Ints:
    with np.errstate(divide="ignore", invalid="ignore"):
        wanted = np.fmin(np.nan_to_num(frames[:, LENGTH] / frames[:, TIP_Y] / _STOUTEST_PIECE), _MOST_PIECES_A_FACE)
    lengths = np.where(wanted >= 2, frames[:, LENGTH], 0)
    affordable = lengths * ((_EXTRA_PIECES + len(frames)) / (lengths.sum() or 1))
    return np.minimum(wanted, affordable).clip(1).astype(np.int64)


@kernel
def _cut(frames: Floats, counts: Ints, spans: Floats, boxes: Floats) -> None:
    piece = 0
    for face, count in enumerate(counts):
        frame = frames[face]
        length, tip_x = frame[LENGTH], frame[TIP_X]
        for part in range(count):
            start, stop = length * (part / count), length * ((part + 1) / count)
            spans[piece, 0], spans[piece, 1] = start if part else -np.inf, stop if part + 1 < count else np.inf
            for axis in range(3):
                low, high = np.inf, -np.inf
                for x in start, min(max(tip_x, start), stop), stop:
                    rise = 1.0 if x == tip_x else x / tip_x if x < tip_x else (length - x) / (length - tip_x)
                    base = x * frame[X_AXIS + axis]
                    top = base + rise * frame[TIP_Y] * frame[Y_AXIS + axis]
                    low, high = min(low, base, top), max(high, base, top)
                boxes[0, axis, piece] = frame[ORIGIN + axis] + (low - 1e-15 * length)
                boxes[1, axis, piece] = frame[ORIGIN + axis] + (high + 1e-15 * length)
            piece += 1


def nearest_faces(faces: FaceTree, batch: Batch, max_distance: float) -> NearestFaces:
    count = len(batch.rows)
    found = NearestFaces(
        np.full(count, np.inf), np.full(count, faces.tree.row_count), np.full((count, 3), np.nan), *np.zeros((2, count))
    )
    if faces.tree.size:
        rule = _FaceRule(faces.blocks, mutable_record(reach=0.0, leaf=0, lane=0))
        _find_nearest(faces.tree, rule, new_probe(faces.tree), batch, max_distance, found)
    return found


class _FaceRule(NamedTuple):
    blocks: Floats
    best: Any  # reach, squared; leaf and lane


@implements(rate_boxes, _FaceRule)
def _rate_boxes(rule: _FaceRule, tree: KdTree, apex: Floats, first: int, frame: int) -> Lanes:
    return box_distances(tree, apex, first)[0]


@implements(reach, _FaceRule)
def _reach(rule: _FaceRule) -> float:
    return float(rule.best.reach)


@implements(wants_box, _FaceRule)
def _wants_box(rule: _FaceRule, tree: KdTree, node: int, distance: float, slot: int) -> bool:
    return distance < rule.best.reach


@implements(scan_leaf, _FaceRule)
def _scan_leaf(rule: _FaceRule, tree: KdTree, apex: Floats, leaf: int) -> None:
    squares = squared_distances(rule.blocks[leaf - tree.first_leaf], apex)
    least = smallest(squares)
    if least < rule.best.reach:
        rule.best.reach, rule.best.leaf, rule.best.lane = least, leaf, lowest_bit(bits(squares == least))


@inline
def offset_from(block: Floats, lane: int, place: Vector) -> Vector:
    return difference(place, vector_of(block, ORIGIN, lane))


@kernel
def _find_nearest(
    tree: KdTree, rule: _FaceRule, probe: Probe, batch: Batch, max_distance: float, found: NearestFaces
) -> None:
    # The search and the final distance round differently, so only the latter decides what is within reach.
    size = max(tree.high[0, 1] - tree.low[0, 1], tree.high[1, 1] - tree.low[1, 1], tree.high[2, 1] - tree.low[2, 1])
    limit = min((max_distance + 1e-14 * (max_distance + size)) ** 2 + 1e-300, UNLIMITED)
    for query in range(len(batch.rows)):
        aim(probe, tree, batch.places, query)
        rule.best.reach, rule.best.leaf = limit, 0
        walk(rule, tree, probe, batch.homes[query])
        if not rule.best.leaf:
            continue
        block, lane = rule.blocks[rule.best.leaf - tree.first_leaf], rule.best.lane
        offset = offset_from(block, lane, row_of(batch.places, query))
        foot = foot_on(block, lane, offset)
        away = difference(offset, step_to(block, lane, foot.x, foot.y))
        distance = math.sqrt(dot(away, away))
        if distance <= max_distance:
            found.distances[query], found.faces[query] = distance, tree.rows[tree.start[rule.best.leaf] + lane]
            found.offsets[query, 0], found.offsets[query, 1], found.offsets[query, 2] = away
            found.heights[query], found.margins[query] = dot(away, vector_of(block, NORMAL, lane)), foot.margin
