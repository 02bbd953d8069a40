"""The fan as a descriptor. Two fans that match give a whole pose.

Around a node's normal, each of 16 cones and 4 rings holds the mean elevation of its nodes and the mean tilt of their
normals. Fans are compared at all 16 turns and from both sides, over the cells that both have, so rims do little harm.

It is akin to spin images (Johnson and Hebert, 1999), but keeps the turn about the normal.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from pcloud.alignment.scans import Sketch
from pcloud.base.arrays import Floats, Ints, Singles
from pcloud.compiling.compile import inline, kernel
from pcloud.compiling.lanes import maximum, minimum, sqrt
from pcloud.compiling.threads import run_blocks
from pcloud.core.transforms import similarity
from pcloud.core.vectors import dot, row_of
from pcloud.normals.layers import GROUP, LINEAR, dense, get, lane_table, put
from pcloud.normals.plane import offset_of, tangents
from pcloud.search.ball import BallSearch, fill_ball, new_ball_search
from pcloud.search.batches import Batch, own_batch
from pcloud.search.walk import aim

CONES, RINGS = 16, 4
#: The rings' edges, in spacings.
_EDGES = (2.0, 4.0, 6.5, 9.5, 13.0)
#: A tilt counts this much beside an elevation, and a cell needs this much of a node.
_TILT_WEIGHT, _FILLED = 0.7, 0.3
#: A match costs (squared differences + this) / cells^1.5, so that many common cells beat a few flat ones.
_LEAST_COST = 0.15
#: Each key proposes its best few matches, which are ranked by their cost over that of its fortieth.
_MATCHES_A_KEY, _USUAL_RANK = 3, 40
_MOST_IN_FAN, _CELLS, _VIEWS = 12_000, CONES * RINGS, 2 * CONES


class Fans(NamedTuple):
    places: Floats  # (m, 3)
    frames: Floats  # (m, 3, 3) two tangents and the normal
    cells: Singles  # (m, 3, RINGS, CONES) whether it is filled, elevation and tilt; 0 where it is empty

    @property
    def relief(self) -> Singles:
        return np.square(self.cells[:, 1:]).sum(axis=(1, 2, 3))

    def take(self, rows: Ints | slice) -> "Fans":
        return Fans(self.places[rows], self.frames[rows], self.cells[rows])


def describe(sketch: Sketch, nodes: Ints, workers: int) -> Fans:
    """The nodes are in rising order."""
    frames, cells = np.empty((len(nodes), 3, 3)), np.zeros((len(nodes), 3, RINGS, CONES), np.float32)
    positions = np.arange(sketch.tree.size, dtype=np.int32)

    def work(start: int, stop: int) -> None:
        search, part = new_ball_search(sketch.tree, positions, 1, np.inf, _MOST_IN_FAN), slice(start, stop)
        _describe(
            search, own_batch(sketch.tree, nodes[part]), sketch.normals, sketch.spacing, frames[part], cells[part]
        )

    run_blocks(work, len(nodes), 256, workers)
    cells /= np.where(cells[:, :1] > _FILLED, cells[:, :1], np.inf)
    return Fans(sketch.points[nodes], frames, cells)


@kernel
def _describe(search: BallSearch, batch: Batch, normals: Floats, spacing: float, frames: Floats, sums: Singles) -> None:
    ball = search.ball
    for key, node in enumerate(batch.rows):
        aim(search.probe, search.tree, batch.places, key)
        search.state.home, normal = batch.homes[key], row_of(normals, node)
        east, north = tangents(normal)
        for row, axis in enumerate((east, north, normal)):
            frames[key, row, 0], frames[key, row, 1], frames[key, row, 2] = axis
        for item in range(ball.state.count if fill_ball(search, (_EDGES[-1] * spacing) ** 2) else 0):
            offset, distance = offset_of(ball, item), math.sqrt(ball.squares[item])
            if distance > _EDGES[0] * spacing:
                ring = (
                    (distance > _EDGES[1] * spacing)
                    + (distance > _EDGES[2] * spacing)
                    + (distance > _EDGES[3] * spacing)
                )
                turn = _turn(dot(offset, east), dot(offset, north)) * CONES
                tilt = math.sqrt(max(1 - dot(row_of(normals, ball.positions[item]), normal) ** 2, 0.0))
                share, before, after = turn - int(turn), int(turn) % CONES, (int(turn) + 1) % CONES
                for number, value in enumerate((1.0, dot(offset, normal) / distance, _TILT_WEIGHT * tilt)):
                    sums[key, number, ring, before] += (1 - share) * value
                    sums[key, number, ring, after] += share * value


@inline
def _turn(x: float, y: float) -> float:
    """The angle of a direction, in turns from 1/2 to 3/2, within a third of a degree."""
    ratio = (abs(y) - abs(x)) / (abs(x) + abs(y) + 1e-300)
    quarter = 0.125 + ratio * (0.1549 - 0.0299 * ratio * ratio)
    return 1 + math.copysign(0.25 - math.copysign(0.25 - quarter, x), y)


class Matcher:
    """The fans of a target, laid out to be compared sixteen at a time."""

    def __init__(self, fans: Fans, workers: int) -> None:
        self._fans, self._workers, count = fans, workers, len(fans.cells)
        terms = np.zeros((-(-count // GROUP) * GROUP, 4 * _CELLS), np.float32)
        terms[:count] = _target_terms(fans.cells)
        self._terms = lane_table(len(terms) // GROUP, 4 * _CELLS)
        self._terms[:] = terms.reshape(-1, GROUP, 4 * _CELLS).mT

    def poses(self, keys: Fans, most: int) -> Floats:
        """The (m, 4, 4) poses of the most distinctive matches, from the keys' frame to the target's."""
        differences, common = _layers(keys.cells)
        costs = lane_table(len(differences), len(self._terms))

        def work(start: int, stop: int) -> None:
            _compare(differences[start:stop], common[start:stop], self._terms, lane_table(3, _VIEWS), costs[start:stop])

        run_blocks(work, len(costs), 8, self._workers, "Matching fans")
        costs = costs.reshape(len(costs), -1)[:, : len(self._fans.cells)]
        nearest = np.argpartition(costs, min(_USUAL_RANK, costs.shape[1] - 1), axis=1)[:, : _USUAL_RANK + 1]
        costs = np.take_along_axis(costs, nearest, axis=1)
        best = np.argsort(costs, axis=1, kind="stable")[:, :_MATCHES_A_KEY]
        ranks = np.take_along_axis(costs, best, axis=1) / costs.max(axis=1, keepdims=True)
        key, place = np.unravel_index(np.argsort(ranks, axis=None, kind="stable")[:most], ranks.shape)
        matches = self._fans.take(nearest[key, best[key, place]])
        terms = _target_terms(matches.cells)[:, None]
        views = (terms @ differences[key, :-1] + _LEAST_COST) / (terms[..., :_CELLS] @ common[key, :-1] + 1) ** 1.5
        is_flipped, turn = np.divmod(views[:, 0].argmin(axis=1), CONES)
        turns = Rotation.from_rotvec(np.outer(turn * 2 * np.pi / CONES, [0, 0, 1])).as_matrix()
        linear = (
            matches.frames.mT @ turns @ (keys.frames[key] * np.where(is_flipped[:, None], [1, -1, -1], 1)[..., None])
        )
        return similarity(linear, matches.places - (linear @ keys.places[key, :, None])[..., 0])


def _target_terms(cells: Singles) -> Singles:
    squares = np.square(cells[:, 1:]).sum(axis=1, keepdims=True)
    return np.concatenate([cells, squares], axis=1).reshape(len(cells), -1)


def _layers(cells: Singles) -> tuple[Singles, Singles]:
    """For each key, the linear maps from a target's terms to the squared differences and common cells of each view."""
    cones = np.arange(CONES)
    turned = (cones[:, None] - cones) % CONES
    views = cells[..., np.hstack([turned, -turned % CONES])]
    views[:, 1, ..., CONES:] *= -1
    squares = np.square(views[:, 1:]).sum(axis=1, keepdims=True)
    terms = np.concatenate([squares, -2 * views[:, 1:], views[:, :1]], axis=1).reshape(len(cells), -1, _VIEWS)
    biases = np.zeros((len(cells), 1, _VIEWS), np.float32)
    return np.hstack([terms, biases + _LEAST_COST]), np.hstack([terms[:, -_CELLS:], biases])


@kernel
def _compare(differences: Singles, common: Singles, targets: Singles, scratch: Singles, costs: Singles) -> None:
    nothing, squares, cells = scratch[0], scratch[1], scratch[2]
    for group in range(len(targets)):
        for key in range(len(costs)):
            dense(differences[key], targets[group], nothing, LINEAR, squares)
            dense(common[key], targets[group], nothing, LINEAR, cells)
            least = get(nothing, 0) + 1e9
            for view in range(_VIEWS):
                count = maximum(get(cells, view), 1.0)
                least = minimum(least, get(squares, view) / (count * sqrt(count)))
            put(costs[key], group, least)
