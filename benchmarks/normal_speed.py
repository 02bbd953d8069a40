"""Normals of a million surface points beside small_gicp, with memory and scaling."""

import numpy as np
import small_gicp

from benchmarks import shapes
from benchmarks.harness import THREADS, peak_bytes, seconds, show_table
from pcloud import estimate_normals

SETTINGS = {
    "pca, k=30": {"method": "pca", "k": 30, "orient": "none"},
    "default, unoriented": {"orient": "none"},
    "default, outward": {"orient": "outward"},
}


def peer(points: np.ndarray) -> None:
    cloud = small_gicp.PointCloud(points)
    small_gicp.estimate_normals(cloud, small_gicp.KdTree(cloud, num_threads=THREADS), 30, THREADS)


def ours(points: np.ndarray, name: str, runs: int = 4) -> float:
    return seconds(lambda: estimate_normals(points, workers=THREADS, **SETTINGS[name]), runs)


def speed(order: str, points: np.ndarray) -> list[object]:
    base = seconds(lambda: peer(points))
    return [order, base, *(f"{(time := ours(points, name)):.2f} ({base / time:.1f}x)" for name in SETTINGS)]


def growth(name: str, small: np.ndarray, large: np.ndarray) -> list[object]:
    call = f"pcloud.estimate_normals(points, workers={THREADS}, **{SETTINGS[name]})"
    setup = f"points = shapes.cube(99); {call}; points = shapes.surface(shapes.MILLION)"
    peak = peak_bytes(setup, call) + small.nbytes
    return [name, peak // len(small), ours(large, name, runs=1) / ours(small, name)]


if __name__ == "__main__":
    for name in SETTINGS:
        ours(shapes.surface(999), name)
    small, large = shapes.surface(shapes.MILLION), shapes.surface(10 * shapes.MILLION)
    show_table(
        ["1M points, seconds", "small_gicp, k=30", *SETTINGS], [speed(*case) for case in shapes.both_orders(small)]
    )
    header = ["Shuffled", "peak bytes a point, input included", "time for 10M / time for 1M"]
    show_table(header, [growth(name, small, large) for name in SETTINGS])
