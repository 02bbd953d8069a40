"""Spanning trees, spanners and cloud distances beside their peers."""

import mlpack
import numba
import numpy as np
import quitefastmst
from pykdtree.kdtree import KDTree
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

import pcloud
from benchmarks import shapes
from benchmarks.harness import THREADS, growth, peak_bytes, seconds, show_table
from benchmarks.shapes import MILLION


def ours(points: np.ndarray, method: str = "auto", runs: int = 2) -> float:
    pcloud.emst(points[:99], method=method)
    return seconds(lambda: pcloud.emst(points, method=method, workers=THREADS), runs)


def trees(name: str, points: np.ndarray) -> list[object]:
    time, peer = ours(points), seconds(lambda: quitefastmst.mst_euclid(points), runs=2)
    slow = ["", ""] if points.shape[1] > 3 else [ours(points, "yao", 1), seconds(lambda: mlpack.emst(points), runs=1)]
    return [name, time, peer, f"{peer / time:.1f}x", *slow]


@numba.njit
def greedy_edge_count(between: np.ndarray, order: np.ndarray, stretch: float) -> int:
    """The exact greedy spanner, on a table of all shortest paths."""
    paths, count = np.where(between > 0, np.inf, 0.0), 0
    for pair in order:
        first, second = divmod(pair, len(between))
        if paths[first, second] > stretch * between[first, second]:
            count += 1
            for near, far in (first, second), (second, first):
                for row in np.flatnonzero(paths[near] + between[near, far] < paths[far]):
                    paths[row] = np.minimum(paths[row], paths[row, near] + between[near, far] + paths[far])
                    paths[:, row] = paths[row]
    return count


def spanners(name: str, points: np.ndarray, yardstick: float) -> list[object]:
    between = cdist(points[:2000], points[:2000])
    edges = len(pcloud.spanner(points[:2000], 1.5).edges)
    greedy = greedy_edge_count(between, np.argsort(between, axis=None), 1.5)
    time = seconds(lambda: pcloud.spanner(points[:100_000], 1.5, workers=THREADS), runs=1)
    return [name, edges, greedy, edges / greedy, time, time / yardstick]


def distances(name: str, a: np.ndarray, b: np.ndarray) -> list[object]:
    time = seconds(lambda: pcloud.cloud_distance(a, b, workers=THREADS))
    peers = seconds(lambda: cKDTree(b).query(a, workers=THREADS)), seconds(lambda: KDTree(b).query(a))
    return [name, time, *peers, f"{min(peers) / time:.1f}x"]


if __name__ == "__main__":
    clouds = {"surface": shapes.surface(MILLION), **{f"cube, d={dim}": shapes.cube(MILLION, dim) for dim in (2, 3, 5)}}
    rows = [trees(*case) for case in clouds.items()]
    show_table(
        ["Spanning tree of 1M points", "emst (s)", "quitefastmst (s)", "speed-up", "yao (s)", "mlpack (s)"], rows
    )
    peak = peak_bytes("pcloud.emst(shapes.cube(99)); points = shapes.cube(shapes.MILLION)", "pcloud.emst(points)")
    ratio = growth(lambda points: pcloud.emst(points, workers=THREADS), shapes.cube(MILLION), shapes.cube(10 * MILLION))
    print(f"In the cube, emst peaks at {peak // MILLION + 24} bytes a point, input included, and 10M points")
    print(f"take {ratio:.1f} times as long as 1M.")
    header = ["Stretch 1.5", "edges on 2,000", "exact greedy", "ratio", "100,000 (s)", "over quitefastmst's 1M"]
    show_table(header, [spanners(row[0], clouds[row[0]], row[2]) for row in (rows[0], rows[2])])
    cases = []
    for kind, make in (("surface", shapes.surface), ("cube", shapes.cube)):
        pairs = zip(*(shapes.both_orders(make(MILLION, seed=seed)) for seed in (0, 1)), strict=True)
        cases += [distances(f"{kind}, {order}", a, b) for (order, a), (_, b) in pairs]
    show_table(["1M points to 1M", "cloud_distance (s)", "SciPy (s)", "pykdtree (s)", "speed-up"], cases)
