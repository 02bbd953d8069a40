"""The segment index beside libigl and Shapely, and the segment diagram against n and eps."""

import time

import igl
import numpy as np
import shapely

from benchmarks import shapes
from benchmarks.harness import THREADS, seconds, show_table
from pcloud import SegmentIndex
from pcloud.voronoi import SegmentVoronoi


def scattered(count: int, dim: int, long_ones: int = 0) -> np.ndarray:
    """Segments about as long as they are apart, and some right across the cube."""
    segments = shapes.cube(count, dim)[:, None] + (shapes.cube(2 * count, dim, 1) - 0.5).reshape(
        count, 2, dim
    ) * count ** (-1 / dim)
    segments[:long_ones] = shapes.cube(2 * long_ones, dim, 2).reshape(long_ones, 2, dim)
    return segments


def index(dim: int, long_ones: int) -> list[object]:
    segments = scattered(100_000, dim, long_ones)
    queries = shapes.cube(shapes.MILLION, dim, 3)
    SegmentIndex(segments[:9]).query(queries[:9])
    ours = seconds(lambda: SegmentIndex(segments, workers=THREADS).query(queries, workers=THREADS), runs=2)
    edges = np.arange(2 * len(segments)).reshape(-1, 2)
    peer = seconds(lambda: igl.point_mesh_squared_distance(queries, segments.reshape(-1, dim), edges), runs=2)
    row = [dim, long_ones, ours, peer, f"{peer / ours:.1f}x"]
    if dim > 2 or long_ones:
        return [*row, "", ""]
    slow = seconds(lambda: shapely.STRtree(shapely.linestrings(segments)).nearest(shapely.points(queries)), runs=1)
    return [*row, slow, f"{slow / ours:.0f}x"]


def diagram(dim: int, side: int, eps: float) -> list[object]:
    """One segment in each cell of a grid, so that they are disjoint."""
    cells = np.indices([side] * dim).reshape(dim, -1).T
    segments = (cells[:, None] + 0.9 * shapes.cube(2 * len(cells), dim).reshape(-1, 2, dim)) / side
    queries, exact = shapes.cube(200_000, dim, 3), SegmentIndex(segments)
    SegmentVoronoi(segments[:3], 1).query(queries[:9])
    started = time.perf_counter()
    built = SegmentVoronoi(segments, eps, workers=THREADS)
    row = [dim, len(cells), eps, built.leaf_count, built.nbytes >> 20, time.perf_counter() - started]
    return row + [
        1e9 * seconds(lambda one=one: one.query(queries, workers=THREADS), 2) / len(queries) for one in (built, exact)
    ]


if __name__ == "__main__":
    header = ["d", "long segments", "SegmentIndex (s)", "libigl (s)", "speed-up", "Shapely (s)", "speed-up"]
    show_table(header, (index(dim, long_ones) for dim in (2, 3) for long_ones in (0, 100)))
    cases = [
        (2, 32, 0.5),
        (2, 32, 0.1),
        (2, 32, 0.02),
        (2, 316, 0.5),
        (3, 5, 0.5),
        (3, 5, 0.1),
        (3, 10, 0.5),
        (3, 22, 0.5),
    ]
    header = ["d", "segments", "eps", "cells", "MB", "build (s)", "query (ns)", "SegmentIndex (ns)"]
    show_table(header, (diagram(*case) for case in cases))
