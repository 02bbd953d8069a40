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

cables = scan.points[dimensions == 1]
tree = pcloud.emst(cables)
spans = cables[tree.edges[tree.lengths < 2]]  # Longer edges jump from one cable to the next.

distances = pcloud.SegmentIndex(spans).query(scan)[0]
too_close = (dimensions == 3) & (distances < CLEARANCE)
print(f"{too_close.sum()} points of foliage are too close, the nearest at {distances[too_close].min():.2f} m")
pcloud.write("too_close.ply", pcloud.PointCloud(scan.points[too_close], attributes={"distance": distances[too_close]}))
shown = np.where(too_close | (dimensions == 1), distances, np.nan)
pcloud.plot.values(scan, shown, label="distance to a line (m)").figure.savefig("power_line_clearance.png", dpi=80)
