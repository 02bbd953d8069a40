"""Normals of a million surface points beside small_gicp, with memory and scaling."""

from collections.abc import Callable, Iterator

import numpy as np
import pymeshlab
import small_gicp
import trimesh

from benchmarks import shapes
from benchmarks.harness import THREADS, growth, peak_bytes, seconds, show_table
from benchmarks.samplings import profiles
from pcloud import PointCloud, estimate_normals

SETTINGS = {
    "pca, k=30": {"method": "pca", "k": 30, "orient": "none"},
    **{quality: {"quality": quality, "orient": "none"} for quality in ("fast", "standard", "best")},
    "fast, with signs": {"quality": "fast"},
    "standard, with signs": {},
}
DEFAULT = "standard, with signs"


def peer(points: np.ndarray) -> None:
    cloud = small_gicp.PointCloud(points)
    small_gicp.estimate_normals(cloud, small_gicp.KdTree(cloud, num_threads=THREADS), 30, THREADS)


def ours(points: np.ndarray, name: str, runs: int = 4) -> float:
    return seconds(lambda: estimate_normals(points, workers=THREADS, **SETTINGS[name]), runs)


def speed(order: str, points: np.ndarray) -> list[object]:
    base = seconds(lambda: peer(points))
    return [order, base, *(f"{(time := ours(points, name, runs=3)):.2f} ({base / time:.2f}x)" for name in SETTINGS)]


def kinds(clean: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    yield from ((f"clean, {order}", points) for order, points in shapes.both_orders(clean))
    yield "noise-0.12%, sorted", shapes.in_space_order(np.random.default_rng(0).normal(clean, 0.0012))
    mesh = trimesh.load_mesh(shapes.shipped_mesh("bunny.obj"))
    lines = profiles(mesh, (30 * mesh.area / len(clean)) ** 0.5, 30).points
    yield f"lines-30, sorted ({len(lines) / 1e6:.1f}M)", shapes.in_space_order(lines)


def scaling(name: str, small: np.ndarray, large: np.ndarray) -> list[object]:
    call = f"pcloud.estimate_normals(points, workers={THREADS}, **{SETTINGS[name]})"
    setup = f"points = shapes.cube(99); {call}; points = shapes.surface(shapes.MILLION)"
    peak = peak_bytes(setup, call) + small.nbytes
    if name not in ("pca, k=30", "standard"):
        return [name, peak // len(small), ""]
    ratio = growth(lambda points: estimate_normals(points, workers=THREADS, **SETTINGS[name]), small, large)
    return [name, peak // len(small), ratio]


def meshlab(points: np.ndarray) -> None:
    meshes = pymeshlab.MeshSet()
    meshes.add_mesh(pymeshlab.Mesh(points))
    meshes.compute_normal_for_point_clouds()


def open3d(points: np.ndarray) -> None:
    cloud = PointCloud(points).to_open3d()
    cloud.estimate_normals()
    cloud.orient_normals_consistent_tangent_plane(15)


def oriented(points: np.ndarray, other: Callable[[np.ndarray], None]) -> list[object]:
    time = ours(points, DEFAULT, runs=2)
    base = seconds(lambda: other(points), runs=2)
    return [len(points), time, other.__name__, base, f"{base / time:.1f}x"]


def awkward(count: int) -> list[object]:
    line = np.vstack([np.outer(np.linspace(0, 1, count), [1, 0.3, 0]) + 0.02, shapes.cube(1000) * [1, 1, 0]])
    return [count, *(ours(points, DEFAULT, runs=1) for points in (np.ones((count, 3)), line))]


if __name__ == "__main__":
    for name in SETTINGS:
        ours(shapes.surface(999), name)
    small, large = shapes.surface(shapes.MILLION), shapes.surface(10 * shapes.MILLION)
    show_table(["1M points, seconds", "small_gicp, k=30", *SETTINGS], [speed(*case) for case in kinds(small)])
    header = ["Shuffled", "peak bytes a point, input included", "time for 10M / time for 1M"]
    show_table(header, [scaling(name, small, large) for name in SETTINGS])
    rows = [oriented(shapes.in_space_order(small), meshlab), oriented(shapes.in_space_order(small[:100_000]), open3d)]
    show_table(["Outward, points", "pcloud (s)", "peer", "peer (s)", "speed-up"], rows)
    header = ["Points", "copies of one point (s)", "a dense line beside a sparse plane (s)"]
    show_table(header, [awkward(100_000), awkward(shapes.MILLION)])
