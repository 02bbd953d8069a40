"""The points that a description of a scene is made from."""

from pcloud.base.arrays import Floats
from pcloud.base.errors import ArgumentError
from pcloud.cleaning.returns import returns_only
from pcloud.core.cloud import PointCloud
from pcloud.core.systems import find_system, height_factor


def length_factors(cloud: PointCloud, purpose: str) -> list[float]:
    """What brings each axis to the unit of the plan. ``cloud`` may be the first rows of a file."""
    if (dim := cloud.points.shape[1]) != 3:
        raise ArgumentError(f"{purpose} need points in 3 dimensions, but these have {dim}")
    if (system := find_system(cloud.metadata)) and system.is_in_degrees:
        raise ArgumentError("the coordinates are longitude and latitude; project them first")
    return [1, 1, height_factor(cloud)]


def true_points(cloud: PointCloud, purpose: str) -> Floats:
    """In one unit, with NaN for missing returns and withheld points."""
    factors = length_factors(cloud, purpose)
    return returns_only(cloud) if factors[2] == 1 else returns_only(cloud) * factors
