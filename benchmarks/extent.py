"""Streaming extents, the exact diameter and boxes, beside SciPy's hull and trimesh. Always eps=0.01."""

import numpy as np
import trimesh
from scipy.spatial import ConvexHull

import pcloud
from benchmarks import shapes
from benchmarks.harness import THREADS, peak_bytes, seconds, show_table, warm_seconds
from pcloud.extent.rectangles import boxes_along

STREAM = """
stream, chunk = pcloud.StreamingKernel(3, 0.01), points.copy()
for step in range({}):
    stream.update(np.add(points, [np.cos(step) * step / 100, np.sin(step) * step / 100, step / 300], out=chunk))
stream.points
"""


def speeds(name: str, points: np.ndarray) -> list[object]:
    hull = seconds(lambda: ConvexHull(points))
    times = [
        warm_seconds(lambda: pcloud.StreamingDiameter(3, 0.01, workers=THREADS).update(points).value, patience=1),
        warm_seconds(lambda: pcloud.StreamingKernel(3, 0.01, workers=THREADS).update(points).points, patience=1),
        warm_seconds(lambda: pcloud.diameter(points, workers=THREADS), patience=1),
    ]
    later = pcloud.StreamingKernel(3, 0.01, workers=THREADS).update(points[::-1] * 0.9999)
    cells = [
        f"{1e3 * time:.0f} ({hull / time:.0f}x)" for time in (*times, seconds(lambda: later.update(points), runs=1))
    ]
    return [name, 1e3 * hull, 1e3 * seconds(lambda: (points @ np.ones(3)).max()), *cells]


def box(name: str, points: np.ndarray) -> list[object]:
    ours = warm_seconds(lambda: pcloud.oriented_box(points, workers=THREADS), runs=2)
    theirs = []
    peer = seconds(lambda: theirs.append(trimesh.bounds.oriented_bounds(points)[1].prod()), runs=2)
    volume = pcloud.oriented_box(points).volume
    return [name, ours, peer, f"{peer / ours:.1f}x", f"{volume / theirs[0]:.4f}"]


def gap_to_exhaustive_search(seed: int) -> float:
    rng = np.random.default_rng(seed)
    points = rng.random((rng.choice([4, 8, 30, 300]), 3)) @ rng.normal(size=(3, 3))
    axes = rng.normal(size=(100_000, 3))
    volumes = boxes_along(points[ConvexHull(points).vertices], axes / np.linalg.norm(axes, axis=1)[:, None], THREADS)[0]
    return pcloud.oriented_box(points).volume / volumes.prod(axis=1).min()


if __name__ == "__main__":
    surface = shapes.surface(shapes.MILLION)
    ball = np.random.default_rng(0).normal(size=(shapes.MILLION, 3))
    header = [
        "ConvexHull",
        "one NumPy pass",
        "streaming diameter",
        "streaming kernel",
        "exact diameter",
        "a later chunk",
    ]
    rows = [speeds("surface", surface), speeds("sphere", ball / np.linalg.norm(ball, axis=1, keepdims=True))]
    show_table(["1M points, milliseconds", *header], rows)
    rows = [box("surface", surface), box("Gaussian", ball), box("cube", shapes.cube(shapes.MILLION))]
    show_table(["1M points", "oriented_box (s)", "trimesh (s)", "speed-up", "volume / trimesh's"], rows)
    print("On 40 random polytopes, the box has at most", f"{max(map(gap_to_exhaustive_search, range(40))):.4f}")
    print("times the volume of the best from 100,000 random axes.")
    setup = "points = shapes.surface(shapes.MILLION); pcloud.StreamingKernel(3, 0.01).update(points).points"
    small, large = (peak_bytes(setup, STREAM.format(chunks)) / 2**20 for chunks in (10, 1000))
    print(
        f"A drifting stream peaks at {small:.0f} MB for 10M points and {large:.0f} MB for 1,000M, its chunk included."
    )
