from .deviations import deviation_histogram, deviation_map
from .diagrams import conic_voronoi, segment_voronoi
from .dimension import dimension_by_scale
from .lines import graph
from .page import Page, interactive
from .points import normals, shaded, values

__all__ = [
    "Page",
    "conic_voronoi",
    "deviation_histogram",
    "deviation_map",
    "dimension_by_scale",
    "graph",
    "interactive",
    "normals",
    "segment_voronoi",
    "shaded",
    "values",
]
