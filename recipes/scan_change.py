"""Find where an object has changed between two scans.

usage: python recipes/scan_change.py [BEFORE AFTER]
"""

import sys
from pathlib import Path

import numpy as np

import pcloud
import pcloud.plot

if len(sys.argv) > 2:
    before, after = pcloud.read(sys.argv[1]), pcloud.read(sys.argv[2])
else:  # The sample scan, and a second one with a dent 5 mm deep.
    before = pcloud.read(Path(__file__).parents[1] / "data/scan_lines.ply")
    depth = 0.005 * np.exp(-np.sum((before.points - [0.02, 0.09, -0.05]) ** 2, axis=1) / 0.03**2)
    noise = np.random.default_rng(0).normal(0, 1e-4, before.points.shape)
    after = pcloud.PointCloud(before.points - depth[:, None] * pcloud.estimate_normals(before) + noise)

after.attributes["change"] = change = pcloud.cloud_distance(after, before)
print(f"the median change is {np.nanmedian(change):.5f}, and the largest {pcloud.hausdorff(before, after):.5f}")
pcloud.write("scan_change.ply", after)
pcloud.plot.values(after, change, label="distance to the first scan (m)").figure.savefig("scan_change.png", dpi=80)
