"""Separate cables (dimension 1), ground and walls (2) and foliage (3).

usage: python recipes/separate_by_dimension.py [SCAN [SCALE]]

A tree crown is a solid from within and a surface from afar, so this asks at one scale: by default the
distance within which a typical point has 40 neighbours.
"""

import sys
from pathlib import Path

import numpy as np

import pcloud
import pcloud.plot

scan = pcloud.read(sys.argv[1] if len(sys.argv) > 1 else Path(__file__).parents[1] / "data/corridor.ply")
reach = np.median(pcloud.ConeIndex(scan).query(scan.points[::50], k=40)[0][:, -1])
labels = pcloud.estimate_dimension(scan, scale=float(sys.argv[2]) if len(sys.argv) > 2 else reach).local

for dimension, name in enumerate(["cables", "ground_and_walls", "foliage"], start=1):
    pcloud.write(f"{name}.ply", scan.points[labels == dimension])
    print(f"{name}.ply: {np.mean(labels == dimension):.1%}")
pcloud.plot.values(scan, labels, label="dimension").figure.savefig("separate_by_dimension.png", dpi=100)
