"""A gauge: a network of three layers that reads expected errors from the logarithms of a site's clues."""

from pcloud.base.arrays import Floats, Singles
from pcloud.compiling.compile import kernel
from pcloud.normals.layers import LINEAR, RECTIFIED, decades, dense, get, lane_table, positive, put
from pcloud.normals.weights import Gauge

#: The error, in radians, that a network gives for an output of 0.
USUAL_ERROR = 0.1
READINGS = 8


def read_gauge(gauge: Gauge, clues: Singles, scales: Floats) -> Singles:
    """The (groups, READINGS, 16) readings for (groups, clues, 16) clues, which are replaced by their logarithms.

    The first reading is an error, and the rest plain numbers.
    """
    readings = lane_table(len(clues), READINGS)
    take_logarithms(clues, scales)
    _read(gauge, clues, lane_table(3, len(gauge.last) - 1), readings)
    return readings


@kernel
def take_logarithms(clues: Singles, scales: Floats) -> None:
    """``scales`` has, for each clue, the least value that matters and a usual one."""
    for group in range(len(clues)):
        for number in range(len(scales)):
            put(clues[group], number, decades(get(clues[group], number), scales[number, 0], scales[number, 1]))


@kernel
def _read(gauge: Gauge, clues: Singles, scratch: Singles, readings: Singles) -> None:
    nothing, first, second = scratch[0], scratch[1], scratch[2]
    for group in range(len(clues)):
        dense(gauge.first, clues[group], nothing, RECTIFIED, first)
        dense(gauge.second, first, nothing, RECTIFIED, second)
        dense(gauge.last, second, nothing, LINEAR, readings[group])
        put(readings[group], 0, USUAL_ERROR * positive(get(readings[group], 0)))
