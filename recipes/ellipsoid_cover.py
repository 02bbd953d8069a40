"""Draw the ellipsoids that cover the plane around a few segments.

usage: python recipes/ellipsoid_cover.py
"""

import numpy as np

import pcloud.plot
from pcloud.voronoi import SegmentVoronoi

segments = [[[0, 0], [10, 3]], [[0, 0.25], [10, 3.25]], [[1, 4], [4, 6]], [[8, 7], [9, 5]]]
diagram = SegmentVoronoi(segments, eps=0.5)
lengths = np.linalg.norm(diagram.cells().axes, axis=2)
print(
    f"{diagram.leaf_count} cells, up to {(lengths.max(axis=1) / lengths.min(axis=1)).max():.1f} times as long as wide"
)
ax = pcloud.plot.segment_voronoi(diagram, box=[[-1, -2], [11, 8]])
ax.set_title("Each cell has the colour of its segment. Cells centred out of view are left out.")
ax.figure.savefig("ellipsoid_cover.png", dpi=100)
