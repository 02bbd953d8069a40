"""Measure the objects that stand on a table or a floor. Writes objects.ply and objects.png."""

import argparse
from pathlib import Path

import numpy as np

import pcloud

SAMPLE = Path(__file__).parents[1] / "data/table.ply"

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("scan", nargs="?", default=SAMPLE, help="a scan that is mostly table; a sample unless given")
parser.add_argument("--gap", type=float, default=0.015, help="objects are farther apart than this")
given = parser.parse_args()
try:
    cloud = pcloud.read(given.scan)
    found = pcloud.planes(cloud)
except (OSError, pcloud.PcloudError) as error:
    parser.error(str(error))
if not len(found.equations):
    parser.error("there is no plane in this scan")

normal, offset = found.equations[0, :3], found.equations[0, 3]
heights = np.abs(cloud.points @ normal + offset)
objects = cloud[(found.labels != 0) & (heights > 3 * found.rms[0])]
objects.attributes["object"] = labels = pcloud.clusters(objects, given.gap, min_points=1 + len(objects) // 100).astype(
    np.int32
)

print(f"the table has an area of {found.areas[0]:.3f}")
for label in range(labels.max(initial=-1) + 1):
    points = objects.points[labels == label]
    length, width, _ = pcloud.oriented_box(points, up=normal).extents
    print(f"object {label}: {length:.3f} by {width:.3f}, and {np.abs(points @ normal + offset).max():.3f} high")
pcloud.write("objects.ply", objects)
pcloud.plot.values(objects, labels, label="object").figure.savefig("objects.png", dpi=80)
