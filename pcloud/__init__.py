"""Scanned point clouds and meshes, on conic nearest neighbours: the nearest point in a given direction."""

import importlib
from types import ModuleType

from pcloud.base.errors import FormatError, LimitError, PcloudError, PcloudWarning
from pcloud.cleaning.rims import boundary
from pcloud.cleaning.strays import outliers
from pcloud.cleaning.thinning import thin
from pcloud.core.cloud import PointCloud
from pcloud.core.cones import Cone, SimplicialCone
from pcloud.core.fan import ConeFan
from pcloud.core.graph import Graph, Pair
from pcloud.core.version import __version__ as __version__
from pcloud.deviations.reference import deviation
from pcloud.dimension.estimate import Dimension, estimate_dimension
from pcloud.extent.balls import EnclosingBall, enclosing_ball
from pcloud.extent.boxes import Box, oriented_box
from pcloud.extent.diameters import diameter
from pcloud.extent.kernels import epsilon_kernel
from pcloud.extent.streaming import StreamingDiameter, StreamingKernel
from pcloud.extent.widths import Width, width
from pcloud.graphs.cone_graphs import theta_graph, yao_graph
from pcloud.graphs.distances import closest_pair, cloud_distance, hausdorff
from pcloud.graphs.spanners import measure_stretch, spanner
from pcloud.graphs.spanning_tree import clusters, emst
from pcloud.io.files import read, read_chunks, write
from pcloud.meshing.poisson import reconstruct
from pcloud.search.cone_index import ConeIndex
from pcloud.search.mesh_index import MeshIndex
from pcloud.search.pairs import WellSeparatedPairs, well_separated_pairs
from pcloud.search.segment_index import SegmentIndex
from pcloud.surface import SurfaceFit, estimate_normals, fit_surface, orient_normals

__all__ = [
    "Box",
    "Cone",
    "ConeFan",
    "ConeIndex",
    "Dimension",
    "EnclosingBall",
    "FormatError",
    "Graph",
    "LimitError",
    "MeshIndex",
    "Pair",
    "PcloudError",
    "PcloudWarning",
    "PointCloud",
    "SegmentIndex",
    "SimplicialCone",
    "StreamingDiameter",
    "StreamingKernel",
    "SurfaceFit",
    "WellSeparatedPairs",
    "Width",
    "boundary",
    "closest_pair",
    "cloud_distance",
    "clusters",
    "deviation",
    "diameter",
    "emst",
    "enclosing_ball",
    "epsilon_kernel",
    "estimate_dimension",
    "estimate_normals",
    "fit_surface",
    "hausdorff",
    "measure_stretch",
    "orient_normals",
    "oriented_box",
    "outliers",
    "read",
    "read_chunks",
    "reconstruct",
    "spanner",
    "theta_graph",
    "thin",
    "well_separated_pairs",
    "width",
    "write",
    "yao_graph",
]


def __getattr__(name: str) -> ModuleType:
    """The public subpackages load on first use."""
    if name in ("dynamic", "plot", "tiled", "voronoi"):
        return importlib.import_module(f"pcloud.{name}")
    raise AttributeError(f"module 'pcloud' has no attribute {name!r}")
