"""Voronoi diagrams of several kinds, each as its paper builds it."""

from pcloud.voronoi.approximate import ApproxConicVoronoi, Leaves
from pcloud.voronoi.discrete import discrete_upper_envelope, discrete_voronoi
from pcloud.voronoi.family import ConicVoronoiFamily
from pcloud.voronoi.planar import ConicVoronoi
from pcloud.voronoi.range_tree import ConicRangeTree
from pcloud.voronoi.segments import Ellipsoids, SegmentVoronoi

__all__ = [
    "ApproxConicVoronoi",
    "ConicRangeTree",
    "ConicVoronoi",
    "ConicVoronoiFamily",
    "Ellipsoids",
    "Leaves",
    "SegmentVoronoi",
    "discrete_upper_envelope",
    "discrete_voronoi",
]
