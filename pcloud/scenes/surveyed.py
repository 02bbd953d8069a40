"""The points that a description of a scene is made from."""

from pcloud.base.arrays import Floats
from pcloud.cleaning.returns import returns_only
from pcloud.core.cloud import PointCloud
from pcloud.core.systems import length_factors


def true_points(cloud: PointCloud, purpose: str) -> Floats:
    """In one unit, with NaN for missing returns and withheld points."""
    factors = length_factors(cloud, purpose)
    return returns_only(cloud) if factors[2] == 1 else returns_only(cloud) * factors
