"""A gauge: a network of three layers that reads expected errors from the logarithms of a site's features.

The method is our own: a regression of the error, as in Nix and Weigend (1994), on the fit's residuals.
"""

from pcloud.base.arrays import Floats, Singles
from pcloud.compiling.compile import kernel
from pcloud.normals.layers import LINEAR, RECTIFIED, decades, dense, get, lane_table, positive, put
from pcloud.normals.weights import Gauge

#: The error, in radians, that a network gives for an output of 0.
USUAL_ERROR = 0.1
READINGS = 8


def read_gauge(gauge: Gauge, features: Singles, scales: Floats) -> Singles:
    """The (groups, READINGS, 16) readings for (groups, features, 16) features, which are replaced by their logarithms.

    The first reading is an error, and the rest plain numbers.
    """
    readings = lane_table(len(features), READINGS)
    _read(gauge, features, scales, lane_table(3, len(gauge.last) - 1), readings)
    return readings


@kernel
def take_logarithms(features: Singles, scales: Floats) -> None:
    """``scales`` has, for each feature, the least value that matters and a usual one."""
    for group in range(len(features)):
        for number in range(len(scales)):
            put(features[group], number, decades(get(features[group], number), scales[number, 0], scales[number, 1]))


@kernel
def _read(gauge: Gauge, features: Singles, scales: Floats, scratch: Singles, readings: Singles) -> None:
    take_logarithms(features, scales)
    nothing, first, second = scratch[0], scratch[1], scratch[2]
    for group in range(len(features)):
        dense(gauge.first, features[group], nothing, RECTIFIED, first)
        dense(gauge.second, first, nothing, RECTIFIED, second)
        dense(gauge.last, second, nothing, LINEAR, readings[group])
        put(readings[group], 0, USUAL_ERROR * positive(get(readings[group], 0)))
