"""Inspect a scanned part against its CAD model, and list the places that are out of tolerance.

Writes inspection.ply and inspection.png.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pcloud

DATA = Path(__file__).parents[1] / "data"

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("files", nargs="*", metavar="SCAN MODEL", help="both in one frame; samples unless given")
parser.add_argument("--tolerance", type=float, help="a 400th of the size of the model unless given")
given = parser.parse_args()
try:
    clouds = [pcloud.read(path) for path in given.files or [DATA / "raw_scan.ply", DATA / "gourd.ply"]]
except (OSError, pcloud.PcloudError) as error:
    parser.error(str(error))
if any(cloud.points.shape[1] != 3 or np.isfinite(cloud.points).all(axis=1).sum() < 3 for cloud in clouds):
    parser.error("it needs at least 3 finite points, in 3 dimensions")

if len(clouds) != 2:
    parser.error("give the scan and then the model")
scan, model = clouds[0][~pcloud.outliers(clouds[0])], clouds[1]
size = pcloud.diameter(model).distance
tolerance = given.tolerance or float(f"{size / 400:.1g}")
scan.attributes["deviation"] = deviations = pcloud.deviation(scan, model)
pcloud.write("inspection.ply", scan)

is_off = np.abs(deviations) > tolerance
print(f"{1 - is_off.sum() / np.isfinite(deviations).sum():.1%} of the points lie within {tolerance:g} of the model")
faults = pcloud.clusters(scan.points[is_off], size / 30, min_points=20)  # Fewer points are taken for noise.
for fault in np.argsort(-np.bincount(faults[faults >= 0]))[:10]:
    rows = np.flatnonzero(is_off)[faults == fault]
    worst = rows[np.abs(deviations[rows]).argmax()]
    side, place = (
        "outside" if deviations[worst] > 0 else "inside",
        ", ".join(f"{one:.7g}" for one in scan.points[worst]),
    )
    print(f"{len(rows):,} points lie up to {abs(deviations[worst]):.3g} {side}, at {place}")

figure, (left, right) = plt.subplots(1, 2, figsize=(12, 6), layout="constrained")
pcloud.plot.deviation_map(scan, deviations, tolerance=tolerance, ax=left)
pcloud.plot.deviation_histogram(deviations, tolerance=tolerance, ax=right)
figure.savefig("inspection.png", dpi=80)
