"""Keep the last few lidar sweeps in a map, and estimate each new sweep's normals against it.

One sweep has only a few rings on the ground; a moving sensor's earlier sweeps fill the gaps between them.

usage: python recipes/sliding_window.py
"""

from collections import deque

import numpy as np

import pcloud
from pcloud.dynamic import DynamicIndex

WINDOW, rng = 6, np.random.default_rng(0)


def sweep(sensor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eight rings on rolling ground, and its true normals."""
    reach, turn = np.meshgrid(sensor[2] / np.tan(np.radians(np.linspace(6, 24, 8))), np.linspace(0, 2 * np.pi, 900))
    x = sensor[0] + (reach * np.cos(turn)).ravel()
    y = sensor[1] + (reach * np.sin(turn)).ravel()
    normals = np.column_stack([-0.3 * np.cos(1.5 * x), -0.15 * np.cos(1.5 * y), np.ones_like(x)])
    heights = 0.2 * np.sin(1.5 * x) + 0.1 * np.sin(1.5 * y) + rng.normal(0, 0.003, len(x))
    return np.column_stack([x, y, heights]), normals / np.linalg.norm(normals, axis=1, keepdims=True)


index, window = DynamicIndex(3), deque()
for step in range(10):
    sensor = np.array([0.5 * step, 0.3 * step, 1.8])
    points, truth = sweep(sensor)
    window.append(index.insert(points))
    if len(window) > WINDOW:
        index.remove(window.popleft())
    around = np.setdiff1d(index.query_fan(points, pcloud.ConeFan(3, 6), k=8, max_distance=2)[1], index.next_id)
    normals = pcloud.estimate_normals(index.points(around), at=points, viewpoint=sensor)

for name, found in (("alone", pcloud.estimate_normals(points, viewpoint=sensor)), ("in the window", normals)):
    print(
        f"the last sweep {name}: median error {np.degrees(np.arccos(np.nanmedian(np.sum(found * truth, axis=1)))):.1f}°"
    )
pcloud.write("last_sweep.ply", pcloud.PointCloud(points, normals))
