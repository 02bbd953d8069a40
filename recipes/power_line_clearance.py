"""Find the vegetation that grows within a clearance of power lines.

Writes too_close.ply and power_line_clearance.png.
"""

import argparse
from pathlib import Path

import numpy as np

import pcloud

SAMPLE = Path(__file__).parents[1] / "data/corridor.ply"

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("scan", nargs="?", default=SAMPLE, help="a survey; a sample unless given")
parser.add_argument("--clearance", type=float, default=5.0, help="in the units of the file (%(default)s)")
parser.add_argument("--gap", type=float, default=2.0, help="less than lies between two cables (%(default)s)")
given = parser.parse_args()
try:
    scan = pcloud.read(given.scan)
except (OSError, pcloud.PcloudError) as error:
    parser.error(str(error))
if np.isfinite(scan.points).all(axis=1).sum() < 8:
    parser.error("it needs at least 8 finite points")

dimensions = pcloud.estimate_dimension(scan).local
on_curves = np.flatnonzero(dimensions == 1)
on_cables = on_curves[pcloud.clusters(scan.points[on_curves], given.gap, min_points=51) >= 0]  # The rest are borders.
if not len(on_cables):
    parser.exit(1, f"found no cables in {given.scan}\n")
cables = scan.points[on_cables]
tree = pcloud.emst(cables)
spans = cables[tree.edges[tree.lengths <= given.gap]]  # Longer edges jump from one cable to the next.

scan.attributes["distance"] = distances = pcloud.SegmentIndex(spans).query(scan)[0]
too_close = (dimensions == 3) & (distances < given.clearance)
nearest = distances[dimensions == 3].min(initial=np.inf)
print(f"{too_close.sum()} points of foliage are too close; the nearest is at {nearest:.2f}")
pcloud.write("too_close.ply", scan[too_close])
shown = np.where(too_close, distances, np.nan)
shown[on_cables] = 0
ax = pcloud.plot.values(scan, shown, label="distance to a line; the rest is grey")
ax.figure.savefig("power_line_clearance.png", dpi=80)
