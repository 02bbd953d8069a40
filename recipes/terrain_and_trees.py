"""Map a survey's slope, and measure its trees. Writes terrain.laz or .ply, trees.csv and terrain.png."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pcloud

SAMPLE = Path(__file__).parents[1] / "data/hillside.laz"

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("survey", nargs="?", default=SAMPLE, help="an airborne scan; a sample unless given")
parser.add_argument("--crown", type=float, default=4.0, help="the radius of a crown, and a tree's least height")
given = parser.parse_args()
try:
    cloud = pcloud.read(given.survey)
    terrain, heights = cloud[pcloud.ground(cloud)], pcloud.height_above_ground(cloud)
except (OSError, pcloud.PcloudError) as error:
    parser.error(str(error))
if len(terrain) < 10:
    parser.error("there is no ground in this survey")
terrain.attributes["slope"] = slope = pcloud.features(terrain)["slope"]

# A top is the highest point within a crown's radius. Roofs have such points too, but no foliage around them.
high = np.flatnonzero(heights > given.crown)
is_foliage, plan = pcloud.estimate_dimension(cloud).local[high] == 3, cloud.points[high, :2]
index, tops = pcloud.ConeIndex(plan), set()
for start in pcloud.thin(plan, given.crown / 2):
    near = index.query_radius(plan[start], given.crown)[2]
    top = near[heights[high[near]].argmax()]
    near = index.query_radius(plan[top], given.crown)[2]
    if top == near[heights[high[near]].argmax()] and is_foliage[near].mean() > 0.3:
        tops.add(high[top])
rows = np.array(sorted(tops), dtype=int)

print(f"{len(terrain) / len(cloud):.1%} is ground, nearly all with a slope under {np.nanquantile(slope, 0.99):.1f}")
print(f"{len(rows)} trees, the tallest {heights[rows].max(initial=0):.1f} high")
pcloud.write("terrain.laz" if "las_header" in cloud.metadata else "terrain.ply", terrain)
pcloud.write("trees.csv", pcloud.PointCloud(cloud.points[rows], attributes={"height": heights[rows]}))
_, (left, right) = plt.subplots(1, 2, figsize=(14, 6), layout="constrained")
pcloud.plot.values(terrain, slope, label="slope", ax=left, camera="top")
pcloud.plot.values(cloud, heights, label="height above the ground", ax=right, camera="top")
plt.savefig("terrain.png", dpi=80)
