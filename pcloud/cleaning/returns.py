"""Telling real returns from the missing ones that a scanner stores at its own position."""

import numpy as np

from pcloud.base.arrays import Floats
from pcloud.core.cloud import PointCloud
from pcloud.core.meshes import has_faces
from pcloud.normals.missing import missing_zeros, rows_at
from pcloud.signs.orientation import check_request, returns_of
from pcloud.signs.sample import fair_sample
from pcloud.signs.scanner import find_scanner, image_width


def recorded_returns(cloud: PointCloud) -> Floats:
    """The points, with NaN for those that lie where the cloud records a scanner."""
    return returns_of(check_request(), cloud)


def returns_only(cloud: PointCloud) -> Floats:
    """The points, with NaN for missing returns. A mesh has none, nor has a cloud that is not three-dimensional."""
    if has_faces(cloud) or cloud.points.shape[1] != 3:
        return cloud.points
    points = recorded_returns(cloud)
    if len(rows_at(points, np.zeros(3))):
        is_scanner = (
            cloud.metadata.get("viewpoint") is None
            and find_scanner(fair_sample(points), image_width(cloud)).is_at_origin
        )
        points = points.copy()
        points[missing_zeros(points, np.inf, is_scanner)] = np.nan
    return points
