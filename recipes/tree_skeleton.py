"""The branch skeleton of a scanned tree: slice it by path length from the root, and join the slices' centres.

usage: python recipes/tree_skeleton.py
"""

import numpy as np
from scipy.sparse.csgraph import dijkstra

import pcloud
import pcloud.plot

SLICE, GAP = 0.15, 0.06  # metres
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


branches = grow(np.zeros(3), np.array([0, 0, 2.0]), forks=3)
scan = np.vstack([bark for bark, _ in branches])

paths = dijkstra(pcloud.spanner(scan, 1.5).to_scipy(), indices=scan[:, 2].argmin())
rings = pcloud.clusters(np.column_stack([scan, paths // SLICE]), GAP)  # The fourth coordinate parts the slices.
sizes = np.bincount(rings)
centres = (np.column_stack([np.bincount(rings, column) for column in scan.T]) / sizes[:, None])[sizes > 10]
skeleton = pcloud.emst(centres)

print(f"the skeleton is {skeleton.total_length:.1f} m long, and the branches {sum(size for _, size in branches):.1f} m")
pcloud.write("tree_skeleton.obj", pcloud.PointCloud(centres, metadata={"edges": skeleton.edges}))
pcloud.plot.graph(centres, skeleton).figure.savefig("tree_skeleton.png", dpi=80)
