from . import dynamic as dynamic
from . import plot as plot
from . import tiled as tiled
from . import voronoi as voronoi
from .alignment.many import align_all
from .alignment.merging import merge
from .alignment.pairs import Alignment, align
from .base.errors import FormatError, LimitError, PcloudError, PcloudWarning, SideWarning
from .cleaning.rims import boundary
from .cleaning.strays import outliers
from .cleaning.thinning import thin
from .core.cloud import PointCloud
from .core.cones import Cone, SimplicialCone
from .core.fan import ConeFan
from .core.graph import Graph, Pair
from .core.version import __version__ as __version__
from .deviations.comparison import Comparison, compare
from .deviations.reference import deviation
from .dimension.estimate import Dimension, estimate_dimension
from .extent.balls import EnclosingBall, enclosing_ball
from .extent.boxes import Box, oriented_box
from .extent.diameters import diameter
from .extent.kernels import epsilon_kernel
from .extent.streaming import StreamingDiameter, StreamingKernel
from .extent.widths import Width, width
from .graphs.cone_graphs import theta_graph, yao_graph
from .graphs.distances import closest_pair, cloud_distance, hausdorff
from .graphs.spanners import measure_stretch, spanner
from .graphs.spanning_tree import clusters, emst
from .io.files import read, read_chunks, write
from .meshing.poisson import reconstruct
from .scenes.curvatures import Curvatures, principal_curvatures
from .scenes.features import features
from .scenes.planes import Planes, planes
from .search.cone_index import ConeIndex
from .search.mesh_index import MeshIndex
from .search.pairs import WellSeparatedPairs, well_separated_pairs
from .search.segment_index import SegmentIndex
from .surface import SurfaceFit, estimate_normals, fit_surface, orient_normals
from .terrain.ground import ground, height_above_ground
from .volumes.volume import volume

__all__ = [
    "Alignment",
    "Box",
    "Comparison",
    "Cone",
    "ConeFan",
    "ConeIndex",
    "Curvatures",
    "Dimension",
    "EnclosingBall",
    "FormatError",
    "Graph",
    "LimitError",
    "MeshIndex",
    "Pair",
    "PcloudError",
    "PcloudWarning",
    "Planes",
    "PointCloud",
    "SegmentIndex",
    "SideWarning",
    "SimplicialCone",
    "StreamingDiameter",
    "StreamingKernel",
    "SurfaceFit",
    "WellSeparatedPairs",
    "Width",
    "align",
    "align_all",
    "boundary",
    "closest_pair",
    "cloud_distance",
    "clusters",
    "compare",
    "deviation",
    "diameter",
    "emst",
    "enclosing_ball",
    "epsilon_kernel",
    "estimate_dimension",
    "estimate_normals",
    "features",
    "fit_surface",
    "ground",
    "hausdorff",
    "height_above_ground",
    "measure_stretch",
    "merge",
    "orient_normals",
    "oriented_box",
    "outliers",
    "planes",
    "principal_curvatures",
    "read",
    "read_chunks",
    "reconstruct",
    "spanner",
    "theta_graph",
    "thin",
    "volume",
    "well_separated_pairs",
    "width",
    "write",
    "yao_graph",
]
