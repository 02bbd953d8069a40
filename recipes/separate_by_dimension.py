"""Separate cables (dimension 1), ground and walls (2) and foliage (3) into three files.

A tree crown is a solid from within and a surface from afar, so this asks at one scale: by default the
distance within which a typical point has 40 neighbours.
"""

import argparse
from pathlib import Path

import numpy as np

import pcloud

SAMPLE = Path(__file__).parents[1] / "data/corridor.ply"

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("scan", nargs="?", default=SAMPLE, help="a survey; a sample unless given")
parser.add_argument("scale", nargs="?", type=float, help="the distance to look within")
given = parser.parse_args()
try:
    scan = pcloud.read(given.scan)
except (OSError, pcloud.PcloudError) as error:
    parser.error(str(error))
if np.isfinite(scan.points).all(axis=1).sum() < 8:
    parser.error("it needs at least 8 finite points")

reaches = pcloud.ConeIndex(scan).query(scan.points[::50], k=40)[0][:, -1]
labels = pcloud.estimate_dimension(scan, scale=given.scale or np.median(reaches[np.isfinite(reaches)])).local

for dimension, name in enumerate(["cables", "ground_and_walls", "foliage"], start=1):
    pcloud.write(f"{name}.ply", scan[labels == dimension])
    print(f"{name}.ply: {np.mean(labels == dimension):.1%}")
pcloud.plot.values(scan, labels, label="dimension").figure.savefig("separate_by_dimension.png", dpi=100)
