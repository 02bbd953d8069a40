"""Pictures of results, on Matplotlib (the ``plot`` extra).

Each function draws on the axes ``ax``, or on those of a new figure, and returns them.
"""

from pcloud.plot.deviations import deviation_histogram, deviation_map
from pcloud.plot.diagrams import conic_voronoi, segment_voronoi
from pcloud.plot.lines import graph
from pcloud.plot.points import normals, shaded, values
from pcloud.plot.scales import dimension_by_scale

__all__ = [
    "conic_voronoi",
    "deviation_histogram",
    "deviation_map",
    "dimension_by_scale",
    "graph",
    "normals",
    "segment_voronoi",
    "shaded",
    "values",
]
