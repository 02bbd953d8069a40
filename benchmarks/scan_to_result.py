"""Cleaning, thinning, comparing and radius queries beside their peers; and how well strays are found."""

import contextlib
import tempfile
from collections.abc import Iterator

import igl
import numpy as np
import open3d
import py4dgeo
import trimesh
from scipy.spatial import cKDTree

import pcloud
from benchmarks import shapes
from benchmarks.harness import THREADS, quiet, seconds, show_table, warm_seconds
from benchmarks.samplings import meshes, samplings
from pcloud.cleaning.rims import rims_and_radii

KINDS = ("noise-0.12%", "striped", "gradient", "lines-30", "lidar-16", "lidar-64")


def statistical(points: np.ndarray) -> np.ndarray:
    kept = pcloud.PointCloud(points).to_open3d().remove_statistical_outlier(20, 2.0)[1]
    return np.isin(np.arange(len(points)), kept, invert=True)


def strays() -> Iterator[list[object]]:
    """The worst of 0, 2% and 20% strays, spread through the scan's box."""
    random = np.random.default_rng(5)
    for kind, scan in samplings(meshes([])[1], seed=5):
        if kind not in KINDS:
            continue
        true, tree, shares = scan.points, cKDTree(scan.points), []
        spacings = tree.query(true, 9)[0][:, -1]
        is_sparse = spacings > np.quantile(spacings, 0.95)
        for count in (0, len(true) // 50, len(true) // 5):
            added = random.uniform(true.min(axis=0), true.max(axis=0), (count, 3))
            is_clear = tree.query(added)[0] > 0.01 * np.linalg.norm(np.ptp(true, axis=0))
            marks = [np.split(find(np.vstack([true, added])), [len(true)]) for find in (pcloud.outliers, statistical)]
            shares.append(
                [(1 - new[is_clear].mean() if count else 0, old.mean(), old[is_sparse].mean()) for old, new in marks]
            )
        yield [kind, *(f"{share:.2%}" for share in np.max(shares, axis=0).ravel())]


def speeds() -> Iterator[list[object]]:
    bunny, random = trimesh.load_mesh(shapes.shipped_mesh("bunny.obj")), np.random.default_rng(0)
    mesh = pcloud.PointCloud(bunny.vertices / np.linalg.norm(bunny.extents), faces=bunny.faces)
    points = shapes.in_space_order(random.normal(shapes.surface(shapes.MILLION), 0.0005))
    theirs = pcloud.PointCloud(points).to_open3d()

    def raycast() -> object:
        scene = open3d.t.geometry.RaycastingScene()
        scene.add_triangles(mesh.points.astype(np.float32), mesh.faces.astype(np.uint32))
        return scene.compute_distance(points.astype(np.float32))

    def row(job: str, ours: object, name: str, peer: object) -> list[object]:
        own, other = warm_seconds(ours), seconds(peer)
        return [job, own, name, other, f"{other / own:.2g}x"]

    def deviation() -> object:
        return pcloud.deviation(points, mesh)

    yield row("deviation", deviation, "Open3D, unsigned", raycast)
    yield row(
        "deviation",
        deviation,
        "libigl, unsigned",
        lambda: igl.point_mesh_squared_distance(points, mesh.points, mesh.faces),
    )
    yield row("outliers", lambda: pcloud.outliers(points), "Open3D", lambda: theirs.remove_statistical_outlier(20, 2.0))
    for step in (0.002, 0.01):
        yield row(
            f"thin to {step}",
            lambda s=step: pcloud.thin(points, s),
            "Open3D's voxels",
            lambda s=step: theirs.voxel_down_sample(s),
        )
    yield row(
        "query_radius, 0.002",
        lambda: pcloud.ConeIndex(points).query_radius(points, 0.002),
        "SciPy",
        lambda: cKDTree(points).query_ball_point(points, 0.002, workers=THREADS),
    )


def surveys() -> Iterator[list[object]]:
    """Rolling ground with 1 cm of noise and 100 points to a square metre. M3C2 gets the radius of our fits."""
    random = np.random.default_rng(0)
    x, y = random.uniform(0, 100, (2, 2, shapes.MILLION))
    before, after = map(
        shapes.in_space_order, np.stack([x, y, random.normal(np.sin(x / 5) * np.cos(y / 7), 0.01)], axis=2)
    )
    radius = float(np.median(rims_and_radii(before[:100_000], THREADS)[1]))
    py4dgeo.set_num_threads(THREADS)

    def m3c2() -> object:
        epochs = py4dgeo.Epoch(before), py4dgeo.Epoch(after)
        return py4dgeo.M3C2(epochs=epochs, corepoints=after, cyl_radius=radius, normal_radii=[radius]).run()

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), quiet():  # It writes a log.
        other = seconds(m3c2, runs=2)
    own = warm_seconds(lambda: pcloud.compare(after, before, workers=THREADS))
    yield ["compare, two clouds", own, f"py4dgeo's M3C2, radius {radius:.2g}", other, f"{other / own:.2g}x"]


if __name__ == "__main__":
    shares = ["strays missed", "true points lost", "sparse ones lost"]
    show_table(["sampling", *shares, *(f"Open3D: {name}" for name in shares)], strays())
    show_table(["1M points", "pcloud (s)", "peer", "peer (s)", "speed-up"], [*speeds(), *surveys()])
