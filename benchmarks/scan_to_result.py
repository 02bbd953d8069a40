"""Cleaning, thinning, comparing and radius queries beside Open3D, libigl and SciPy; and how well strays are found."""

from collections.abc import Iterator

import igl
import numpy as np
import open3d
import trimesh
from scipy.spatial import cKDTree

import pcloud
from benchmarks import shapes
from benchmarks.harness import THREADS, seconds, show_table, warm_seconds
from benchmarks.samplings import meshes, samplings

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


if __name__ == "__main__":
    shares = ["strays missed", "true points lost", "sparse ones lost"]
    show_table(["sampling", *shares, *(f"Open3D: {name}" for name in shares)], strays())
    show_table(["1M points", "pcloud (s)", "peer", "peer (s)", "speed-up"], speeds())
