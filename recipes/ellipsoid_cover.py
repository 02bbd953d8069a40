"""Draw the ellipsoids that cover the plane around a few segments. Writes ellipsoid_cover.png."""

import argparse

import numpy as np

import pcloud
from pcloud.voronoi import SegmentVoronoi

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("lines", nargs="?", help="a file of edges, or of points along a path; a sample unless given")
parser.add_argument("--most", type=int, default=30, help="only this many segments are drawn")
given = parser.parse_args()
try:
    lines = None if given.lines is None else pcloud.read(given.lines)
except (OSError, pcloud.PcloudError) as error:
    parser.error(str(error))

if lines is None:
    segments = np.array([[[0, 0], [10, 3]], [[0, 0.25], [10, 3.25]], [[1, 4], [4, 6]], [[8, 7], [9, 5]]])
else:
    segments = lines.points[lines.metadata.get("edges", np.arange(len(lines) - 1)[:, None] + [0, 1]), :2]
    segments = segments[np.isfinite(segments).all(axis=(1, 2))]
    print(f"drawing {min(len(segments), given.most)} of the {len(segments):,} segments, seen from above")

diagram = SegmentVoronoi(segments[: given.most], eps=0.5)
lengths = np.linalg.norm(diagram.cells().axes, axis=2)
longest = (lengths.max(axis=1) / lengths.min(axis=1)).max()
print(f"{diagram.leaf_count} cells, up to {longest:.1f} times as long as wide")
ax = pcloud.plot.segment_voronoi(diagram)
ax.set_title("Each cell has the colour of its segment. Cells centred out of view are left out.")
ax.figure.savefig("ellipsoid_cover.png", dpi=100)
