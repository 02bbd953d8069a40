"""Normals of a line scan: the usual fit to the 30 nearest points, beside pcloud's default."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pcloud

SAMPLE = Path(__file__).parents[1] / "data/scan_lines.ply"

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("scan", nargs="?", default=SAMPLE, help="points; a sample unless given")
given = parser.parse_args()
try:
    scan = pcloud.read(given.scan)
except (OSError, pcloud.PcloudError) as error:
    parser.error(str(error))
if scan.points.shape[1] != 3 or np.isfinite(scan.points).all(axis=1).sum() < 8:
    parser.error("it needs at least 8 finite points, in 3 dimensions")

usual = pcloud.estimate_normals(scan, method="pca", k=30)
ours = pcloud.estimate_normals(scan)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 5.5), layout="constrained")
pcloud.plot.normals(scan, usual, ax=left).set_title("Normals from the 30 nearest points")
pcloud.plot.normals(scan, ours, ax=right).set_title("Normals from pcloud")
figure.supxlabel(
    "Colour is the normal's direction, and should change smoothly. Blue and olive point up and down.", size=10
)
figure.savefig("scan_line_normals.png", dpi=90)

apart = np.abs(np.sum(usual * ours, axis=1)) < np.cos(np.radians(20))
print(f"wrote scan_line_normals.png; {apart.mean():.1%} of the normals differ by over 20 degrees")
