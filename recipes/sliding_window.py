"""Keep the last few lidar sweeps in a map, and estimate each new sweep's normals against it.

One sweep has only a few rings on the ground; a moving sensor's earlier sweeps fill the gaps between them.
Writes last_sweep.ply.
"""

import argparse
from collections import deque

import numpy as np

import pcloud
from pcloud.dynamic import DynamicIndex


def simulate(step: int) -> pcloud.PointCloud:
    """Eight rings on rolling ground, with their true normals."""
    sensor = np.array([0.5 * step, 0.3 * step, 1.8])
    reach, turn = np.meshgrid(sensor[2] / np.tan(np.radians(np.linspace(6, 24, 8))), np.linspace(0, 2 * np.pi, 900))
    x, y = sensor[0] + (reach * np.cos(turn)).ravel(), sensor[1] + (reach * np.sin(turn)).ravel()
    normals = np.column_stack([-0.3 * np.cos(1.5 * x), -0.15 * np.cos(1.5 * y), np.ones_like(x)])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    heights = np.random.default_rng(step).normal(0.2 * np.sin(1.5 * x) + 0.1 * np.sin(1.5 * y), 0.003)
    return pcloud.PointCloud(np.column_stack([x, y, heights]), normals, metadata={"viewpoint": sensor})


def median_angle(first: np.ndarray, second: np.ndarray) -> float:
    return np.degrees(np.arccos(min(np.nanmedian(np.abs(np.sum(first * second, axis=1))), 1)))


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("sweeps", nargs="*", help="files in their order, all in one frame; samples unless given")
parser.add_argument("--window", type=int, default=6, help="the sweeps in the map (%(default)s)")
parser.add_argument("--reach", type=float, default=2.0, help="how far a neighbour may be (%(default)s)")
given = parser.parse_args()
try:
    sweeps = [pcloud.read(path) for path in given.sweeps] or [simulate(step) for step in range(10)]
except (OSError, pcloud.PcloudError) as error:
    parser.error(str(error))
if any(sweep.points.shape[1] != 3 for sweep in sweeps):
    parser.error("it needs points in 3 dimensions")

index, window = DynamicIndex(3), deque()
for sweep in sweeps:
    points = sweep.points
    window.append(index.insert(points[np.isfinite(points).all(axis=1)]))
    if len(window) > given.window:
        index.remove(window.popleft())
    found = index.query_fan(points, pcloud.ConeFan(3, 6), k=8, max_distance=given.reach)[1]
    around = index.points(np.setdiff1d(found, index.next_id))
    normals = pcloud.estimate_normals(around, at=points, viewpoint=sweep.metadata.get("viewpoint"))

alone = pcloud.estimate_normals(sweep)
if given.sweeps:
    print(f"the window turns the last sweep's normals by a median of {median_angle(alone, normals):.1f}°")
else:
    print(f"the last sweep alone: median error {median_angle(alone, sweep.normals):.1f}°")
    print(f"the last sweep in the window: median error {median_angle(normals, sweep.normals):.1f}°")
sweep.metadata.pop("viewpoint", None)  # PLY has no place for it.
pcloud.write("last_sweep.ply", sweep.replace(normals=normals))
