"""Find the vegetation that grows within a clearance of power lines.

usage: python recipes/power_line_clearance.py
"""

from pathlib import Path

import numpy as np

import pcloud
import pcloud.plot

CLEARANCE = 5.0  # metres

scan = pcloud.read(Path(__file__).parents[1] / "data/corridor.ply")
dimensions = pcloud.estimate_dimension(scan).local

on_curves = np.flatnonzero(dimensions == 1)
labels = pcloud.clusters(scan.points[on_curves], gap=2)
on_cables = on_curves[np.bincount(labels)[labels] > 50]  # Small clusters are stray labels on borders.
cables = scan.points[on_cables]
tree = pcloud.emst(cables)
spans = cables[tree.edges[tree.lengths < 2]]  # Longer edges jump from one cable to the next.

distances = pcloud.SegmentIndex(spans).query(scan)[0]
too_close = (dimensions == 3) & (distances < CLEARANCE)
print(f"{too_close.sum()} points of foliage are too close, the nearest at {distances[too_close].min():.2f} m")
pcloud.write("too_close.ply", pcloud.PointCloud(scan.points[too_close], attributes={"distance": distances[too_close]}))
shown = np.where(too_close, distances, np.nan)
shown[on_cables] = 0
ax = pcloud.plot.values(scan, shown, label="distance to a line (m); the rest is grey")
ax.figure.savefig("power_line_clearance.png", dpi=80)
