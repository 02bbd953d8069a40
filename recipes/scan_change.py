"""Find where an object has changed between two scans. Writes scan_change.ply and scan_change.png."""

import argparse
from pathlib import Path

import numpy as np

import pcloud

SAMPLE = Path(__file__).parents[1] / "data/scan_lines.ply"

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("scans", nargs="*", metavar="BEFORE AFTER", help="two scans in one frame; samples unless given")
given = parser.parse_args()
try:
    scans = [pcloud.read(path) for path in given.scans or [SAMPLE]]
except (OSError, pcloud.PcloudError) as error:
    parser.error(str(error))

if len(given.scans) not in (0, 2):
    parser.error("give two scans, the earlier one first")
before, after = scans[0], scans[-1]
if not given.scans:  # A second scan of the sample, with a dent 5 mm deep.
    depth = 0.005 * np.exp(-np.sum((before.points - [0.02, 0.09, -0.05]) ** 2, axis=1) / 0.03**2)
    noise = np.random.default_rng(0).normal(0, 1e-4, before.points.shape)
    after = pcloud.PointCloud(before.points - depth[:, None] * pcloud.estimate_normals(before) + noise)

after.attributes["change"] = change = pcloud.cloud_distance(after, before)
print(f"the median change is {np.nanmedian(change):.5f}, and the largest {pcloud.hausdorff(before, after):.5f}")
pcloud.write("scan_change.ply", after)
pcloud.plot.values(after, change, label="distance to the first scan").figure.savefig("scan_change.png", dpi=80)
