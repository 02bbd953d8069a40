"""A table of gauges that discards most points in one quick pass, in up to three dimensions.

The gauge is convex, so between the nodes of a grid on a cube it is at most what interpolation gives.
Only the points that this leaves in doubt are tested against the hull's facets.
"""

import functools
from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Bools, Floats, Ints, read_only
from pcloud.compiling.compile import kernel
from pcloud.compiling.lanes import WIDTH
from pcloud.compiling.threads import run_blocks
from pcloud.extent.frame import Frame
from pcloud.extent.gauge import highest, padded

LAST_DIMENSION = 3


class Sieve(NamedTuple):
    origin: Floats
    matrix: Floats  # (3, 4) an affine map; past the rank, a flat cloud's rounding becomes 1
    rank: int
    gauges: Floats  # (6, nodes, nodes)
    facets: Floats  # (3, count) the gauge is the largest product with one of these
    limit: float


@functools.cache
def _cube_nodes(count: int) -> Floats:
    first, second = np.meshgrid(*[np.linspace(-1, 1, count)] * 2, indexing="ij")
    faces = [np.roll([np.full_like(first, sign), first, second], axis, axis=0) for axis in range(3) for sign in (1, -1)]
    return np.stack(faces, axis=1).reshape(3, -1).T.copy()


def _facets(vertices: Floats) -> Floats:
    from scipy.spatial import ConvexHull

    if len(vertices) < 2:
        facets = 1 / np.hstack([vertices.min(axis=1, keepdims=True), vertices.max(axis=1, keepdims=True)])
    else:
        planes = ConvexHull(vertices.T, qhull_options="QJ").equations.T
        facets = planes[:-1] / -planes[-1]
    return padded(np.pad(facets, ((0, 3 - len(facets)), (0, 0))))


def build_sieve(frame: Frame, points: Floats, limit: float) -> Sieve:
    """For the hull of the points that the frame was fitted to."""
    dim = len(frame.origin)
    rank = frame.rank
    count = int(np.clip(2 * np.sqrt(len(points)), 12, 65))
    facets, gauges = _facets(frame.localize(points)), np.empty(6 * count * count)
    _measure_nodes(facets, _cube_nodes(count), gauges)
    matrix = np.zeros((3, 4))
    matrix[:dim, :dim] = np.vstack([frame.matrix, frame.flat])
    matrix[:rank, 3] = -frame.shift
    return Sieve(np.pad(frame.origin, (0, 3 - dim)), matrix, rank, gauges.reshape(6, count, count), facets, limit)


def passing_rows(sieve: Sieve, points: Floats, workers: int) -> Ints:
    """The rows that may lie outside the grown hull, or are not finite."""
    passes = np.empty(len(points), dtype=bool)
    run_blocks(lambda a, b: _sift(sieve, read_only(points[a:b]), passes[a:b]), len(points), 1 << 17, workers)
    return np.flatnonzero(passes)


@kernel
def _measure_nodes(facets: Floats, nodes: Floats, gauges: Floats) -> None:
    for node in range(len(nodes)):
        gauges[node] = highest(facets, 0, facets.shape[1] - WIDTH, (nodes[node, 0], nodes[node, 1], nodes[node, 2]))[1]


@kernel
def _sift(sieve: Sieve, points: Floats, passes: Bools) -> None:
    matrix = sieve.matrix
    table = sieve.gauges
    last = sieve.gauges.shape[1] - 1
    dim = points.shape[1]
    for row in range(len(points)):
        a = points[row, 0] - sieve.origin[0]
        b = points[row, 1] - sieve.origin[1] if dim > 1 else 0.0
        c = points[row, 2] - sieve.origin[2] if dim > 2 else 0.0
        x = matrix[0, 0] * a + matrix[0, 1] * b + matrix[0, 2] * c + matrix[0, 3]
        y = matrix[1, 0] * a + matrix[1, 1] * b + matrix[1, 2] * c + matrix[1, 3]
        z = matrix[2, 0] * a + matrix[2, 1] * b + matrix[2, 2] * c + matrix[2, 3]
        on_z, on_y = abs(z) > max(abs(x), abs(y)), abs(y) > abs(x)
        main = z if on_z else y if on_y else x
        first = x if on_z else z if on_y else y
        second = y if on_z else x if on_y else z
        thickness = abs(z) * (sieve.rank < 3) + abs(y) * (sieve.rank < 2) + abs(x) * (sieve.rank < 1)
        if not thickness <= 1.0:  # Also for NaN and inf.
            passes[row] = True
            continue
        scale = 0.5 * last * (1 - 1e-15) / max(abs(main), 1e-300)
        u = first * scale + 0.5 * last * (1 - 1e-15)
        v = second * scale + 0.5 * last * (1 - 1e-15)
        face = np.uint64((4 if on_z else 2 * on_y) + (main < 0))
        i = np.uint64(np.int32(u))
        j = np.uint64(np.int32(v))
        u, v, one = u - np.int32(u), v - np.int32(v), np.uint64(1)
        low = table[face, i, j] + v * (table[face, i, j + one] - table[face, i, j])
        high = table[face, i + one, j] + v * (table[face, i + one, j + one] - table[face, i + one, j])
        in_doubt = abs(main) * (low + u * (high - low)) > sieve.limit
        passes[row] = in_doubt and highest(sieve.facets, 0, sieve.facets.shape[1] - WIDTH, (x, y, z))[1] > sieve.limit
