"""What a reference of either kind answers."""

from typing import NamedTuple

from pcloud.base.arrays import Bools, Floats


class Measured(NamedTuple):
    """By row."""

    deviations: Floats  # NaN for a row that is not finite
    is_covered: Bools  # false beyond the rim of the reference
    feet: Floats  # (n, 3) on the reference's surface
    variances: Floats  # of the surface there
