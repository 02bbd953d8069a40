"""Scanned point clouds and meshes, on conic nearest neighbours: the nearest point in a given direction."""

from pcloud.core.cloud import PointCloud
from pcloud.core.cones import Cone, SimplicialCone
from pcloud.core.errors import FormatError, LimitError, PcloudError, PcloudWarning
from pcloud.core.fan import ConeFan
from pcloud.io.files import read, read_chunks, write
from pcloud.search.cone_index import ConeIndex
from pcloud.surface.normals import SurfaceFit, estimate_normals, fit_surface, orient_normals

__version__ = "0.1.0"

__all__ = [
    "Cone",
    "ConeFan",
    "ConeIndex",
    "FormatError",
    "LimitError",
    "PcloudError",
    "PcloudWarning",
    "PointCloud",
    "SimplicialCone",
    "SurfaceFit",
    "estimate_normals",
    "fit_surface",
    "orient_normals",
    "read",
    "read_chunks",
    "write",
]
