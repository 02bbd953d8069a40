"""The branch skeleton of a scanned tree: slice it by path length from the root, and join the slices' centres.

Writes tree_skeleton.obj, with its attributes tree_skeleton.ply, and tree_skeleton.png.
"""

import argparse

import numpy as np
from scipy.sparse.csgraph import dijkstra

import pcloud

rng = np.random.default_rng(2)


def grow(start: np.ndarray, step: np.ndarray, forks: int) -> list[tuple[np.ndarray, float]]:
    """The points on the bark of each branch, and its length."""
    length, axis = np.linalg.norm(step), step / np.linalg.norm(step)
    across = np.cross(axis, rng.normal(size=(int(2500 * length**2), 3)))
    bark = (
        start + rng.random((len(across), 1)) * step + 0.02 * length * across / np.linalg.norm(across, axis=1)[:, None]
    )
    side = np.cross(axis, [rng.normal(0, 0.4), 1, 0])
    twigs = [grow(start + step, 0.6 * step + sign * 0.35 * length * side, forks - 1) for sign in (-1, 1) if forks]
    return [(bark, length), *(branch for twig in twigs for branch in twig)]


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("scan", nargs="?", help="one tree without the ground, with z up; a sample unless given")
parser.add_argument("--slice", type=float, help="the length of a slice; about a thirtieth of the height")
given = parser.parse_args()
try:
    scan = None if given.scan is None else pcloud.read(given.scan)
except (OSError, pcloud.PcloudError) as error:
    parser.error(str(error))
if scan is not None and (scan.points.shape[1] != 3 or np.isfinite(scan.points).all(axis=1).sum() < 8):
    parser.error("it needs at least 8 finite points, in 3 dimensions")

if scan is None:
    branches = grow(np.zeros(3), np.array([0, 0, 2.0]), forks=3)
    scan = pcloud.PointCloud(np.vstack([bark for bark, _ in branches]))
    print(f"the sample's branches are {sum(size for _, size in branches):.1f} long")
reaches = pcloud.ConeIndex(scan).query(scan, k=6)[0][:, -1]
height = np.nanmax(scan.points[:, 2]) - np.nanmin(scan.points[:, 2])
length = given.slice or max(height / 30, 5 * np.median(reaches[np.isfinite(reaches)]))
scan = scan.take(pcloud.thin(scan, length / 15))
points = scan.points

paths = dijkstra(pcloud.spanner(points, 1.5).to_scipy(), indices=points[:, 2].argmin())
# The fourth coordinate parts the slices, and a gap parts the branches within one.
rings = pcloud.clusters(np.column_stack([points, length * (paths // length)]), 0.4 * length)
_, firsts, sizes = np.unique(rings, return_index=True, return_counts=True)
centres = np.column_stack([np.bincount(rings, column) for column in points.T]) / sizes[:, None]
joints = scan.take(firsts).replace(points=centres, normals=None)[sizes > 5]  # Each is like a point of its ring.
skeleton = pcloud.emst(joints)

print(f"the skeleton is {skeleton.total_length:.3g} long")
pcloud.write("tree_skeleton.ply", joints.replace(metadata={"edges": skeleton.edges}))
pcloud.write("tree_skeleton.obj", pcloud.PointCloud(joints.points, metadata={"edges": skeleton.edges}))
pcloud.plot.graph(joints, skeleton).figure.savefig("tree_skeleton.png", dpi=80)
