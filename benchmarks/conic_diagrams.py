"""The conic diagrams beside exact ConeIndex queries: uniform sites, a half-angle of 30 degrees, eps=0.25."""

import time

import numpy as np

from benchmarks import shapes
from benchmarks.harness import THREADS, peak_bytes, seconds, show_table
from pcloud import Cone, ConeIndex, SimplicialCone
from pcloud.voronoi import ApproxConicVoronoi, ConicRangeTree, ConicVoronoi

EPS, ANGLE = 0.25, np.radians(30)


def compare(kind: type, dim: int, count: int) -> list[object]:
    points = shapes.cube(count, dim)
    queries = shapes.cube(shapes.MILLION // (20 if kind is ConicRangeTree else 1), dim, seed=1)
    cone = SimplicialCone(np.eye(dim) + 0.4) if kind is ConicRangeTree else Cone(np.arange(1, dim + 1), ANGLE)
    settings = [] if kind is ConicVoronoi else [EPS]
    index = ConeIndex(points)
    kind(points[:9], cone, *settings).query(queries[:9])
    index.query(queries[:9], cone)
    started = time.perf_counter()
    diagram = kind(points, cone, *settings)
    build = time.perf_counter() - started
    ours = seconds(lambda: diagram.query(queries, workers=THREADS), patience=1) / len(queries)
    exact = seconds(lambda: index.query(queries, cone, workers=THREADS), patience=1) / len(queries)
    size = diagram.leaf_count / count if kind is ApproxConicVoronoi else ""
    repaid = f"{build / (exact - ours) / 1e6:.2g}M" if ours < exact else "never"
    return [kind.__name__, dim, count, size, build, 1e9 * ours, 1e9 * exact, f"{exact / ours:.2g}x", repaid]


def peak(dim: int, count: int) -> str:
    call = f"pcloud.voronoi.ApproxConicVoronoi(points, pcloud.Cone(np.arange(1, {dim + 1}), {ANGLE}), {EPS})"
    setup = f"import pcloud.voronoi; points = shapes.cube(9, {dim}); {call}; points = shapes.cube({count}, {dim})"
    return f"{peak_bytes(setup, call) >> 20} MB"


if __name__ == "__main__":
    cases = [(ApproxConicVoronoi, *size) for size in ((2, 100_000), (2, 10**6), (3, 10_000), (3, 100_000), (4, 1000))]
    cases += [
        (ConicVoronoi, 2, 100_000),
        (ConicVoronoi, 2, 10**6),
        (ConicRangeTree, 2, 100_000),
        (ConicRangeTree, 3, 10_000),
    ]
    header = ["Structure", "d", "sites", "leaves a site", "build (s)", "query (ns)", "ConeIndex (ns)", "speed-up"]
    show_table([*header, "queries to repay the build"], (compare(*case) for case in cases))
    print(f"Building peaks at {peak(2, 10**6)} for 1M sites in the plane, and {peak(3, 100_000)} for 100,000 in space.")
