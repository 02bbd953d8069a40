"""DynamicIndex beside rebuilding a kd-tree, and the structures on the orderings beside recomputing."""

import time

import numpy as np
from pykdtree.kdtree import KDTree
from scipy.spatial import cKDTree

import pcloud
from benchmarks import shapes
from benchmarks.harness import THREADS, seconds, show_table, warm_seconds
from pcloud.dynamic import DynamicClosestPair, DynamicIndex, DynamicNearest, DynamicSpanner, DynamicSpanningTree

STEP, STEPS = 10_000, 40


def window(name: str, points: np.ndarray) -> list[object]:
    index = DynamicIndex(3, workers=THREADS)
    live = points[: shapes.MILLION]
    steps = []
    queries = []
    index.insert(live)
    static = pcloud.ConeIndex(live)
    for start in range(0, STEP * STEPS, STEP):
        new = points[shapes.MILLION + start :][:STEP]
        asked = points[-1 - start - STEP : -1 - start]
        started = time.perf_counter()
        index.insert(new)
        index.remove(np.arange(start, start + STEP))
        index.query(asked, workers=THREADS)
        steps.append(time.perf_counter() - started)
        queries.append(
            [seconds(lambda one=one, asked=asked: one.query(asked, workers=THREADS), 1) for one in (index, static)]
        )
    scipy = seconds(lambda: cKDTree(live, balanced_tree=False, compact_nodes=False).query(asked, workers=THREADS), 2)
    peer = min(scipy, seconds(lambda: KDTree(live).query(asked), 2))
    ours = np.mean(steps[1:])
    return [name, 1e3 * ours, 1e3 * peer, f"{peer / ours:.0f}x", float(np.divide(*np.sum(queries[1:], axis=0)))]


def on_orderings(kind: type, grid: int, count: int) -> list[object]:
    points, places = shapes.cube(count), shapes.cube(500, seed=1)
    points = points[:, :2].copy()
    places = places[:, :2].copy()
    is_graph = issubclass(kind, DynamicSpanner)
    structure = kind(2, grid=grid) if is_graph else kind(2, grid=grid, method="orderings")
    extras = [[0], [1]] if kind is DynamicClosestPair else [[], []]
    for half, extra in zip(np.split(points, 2), extras, strict=True):
        structure.insert(half, *extra)

    def update() -> None:
        result = structure.insert(places[0], *extras[0])
        structure.remove(result.ids if is_graph else result)

    recompute, error = {
        DynamicNearest: (
            lambda: pcloud.ConeIndex(points),
            lambda: (structure.query(places)[0] / pcloud.cloud_distance(places, points)).max(),
        ),
        DynamicClosestPair: (
            lambda: pcloud.closest_pair(*np.split(points, 2)),
            lambda: structure.pair[0] / recompute()[0],
        ),
        DynamicSpanner: (
            lambda: pcloud.spanner(points, 1.5),
            lambda: pcloud.measure_stretch(points, structure.graph, sample=20),
        ),
        DynamicSpanningTree: (
            lambda: pcloud.emst(points),
            lambda: structure.graph.total_length / recompute().total_length,
        ),
    }[kind]
    holder = structure._method if kind is DynamicClosestPair else structure
    held = holder._store if kind is DynamicNearest else holder._sequences
    row = [
        kind.__name__,
        grid,
        count,
        held.nbytes >> 20,
        structure.stretch_bound if is_graph else 1 + structure.eps,
        float(error()),
    ]
    return [*row, 1e3 * seconds(update) / 2, 1e3 * warm_seconds(recompute, 2, 0.5)]


if __name__ == "__main__":
    count = shapes.MILLION + 2 * STEP * STEPS
    header = [
        "1M live; insert, remove and query 10,000",
        "step (ms)",
        "rebuild (ms)",
        "speed-up",
        "query / static query",
    ]
    show_table(header, [window("surface", shapes.surface(count)), window("cube", shapes.cube(count))])
    kinds = (DynamicNearest, DynamicClosestPair, DynamicSpanner, DynamicSpanningTree)
    header = [
        "In the plane",
        "grid",
        "points",
        "MB",
        "proven factor",
        "measured factor",
        "update (ms)",
        "recomputing (ms)",
    ]
    show_table(header, (on_orderings(kind, *size) for kind in kinds for size in ((32, 1000), (4, 1000), (4, 30_000))))
