"""Walls so thin that one plane was fitted through both faces. Their points face away from the middle.

Such a sheet has two peaks among its heights, where noise has one. A part that was scanned twice has two as well,
but the gap between them varies over the part, and that of a wall does not.
"""

import numpy as np

from pcloud.base.arrays import Bools, Floats, Singles
from pcloud.compiling.compile import kernel
from pcloud.signs.propagation import Ids
from pcloud.signs.sums import COUNT, LAYERS, LOPSIDED, Shapes

_IN_LAYER, _MIDDLE, _PEAKS, _LOG, _LOG_SQUARE = range(LAYERS, LAYERS + 5)
#: Heights are counted in three bands of this half width, in deviations: at the middle and at the two peaks.
_BAND, _PEAK = 0.35, 0.9
#: A peak has this many times the points of the middle. Noise of a third of the wall gives 1.15, and one layer 0.75.
_DIP = 1.05
#: A sheet whose mean normal is this near vertical is more likely ground that was flown twice.
_LEVEL = 0.95
_MOSTLY, _BALANCED, _FEWEST = 0.85, 0.5, 500
#: The deviation of the logarithm of the gap.
_EVEN_GAP = 0.4


@kernel
def count_layers(
    heights: Singles, deviations: Singles, radii: Floats, areas: Floats, sheets: Ids, sums: Floats
) -> None:
    for row, sheet in enumerate(sheets):
        if areas[row] > 0 and deviations[row] > 0:
            gap, on_peak = np.log(deviations[row] * radii[row]), abs(abs(heights[row]) - _PEAK) < _BAND
            sums[sheet, _IN_LAYER] += 1
            sums[sheet, _MIDDLE] += abs(heights[row]) < _BAND
            sums[sheet, _PEAKS] += on_peak
            sums[sheet, LOPSIDED] += on_peak * np.sign(heights[row])
            sums[sheet, _LOG] += gap
            sums[sheet, _LOG_SQUARE] += gap * gap


def are_thin_walls(sums: Floats, shapes: Shapes, may_be_ground: bool) -> Bools:
    layered, peaks, middle = sums[:, _IN_LAYER], sums[:, _PEAKS] / 2, sums[:, _MIDDLE]
    mean, square = (sums[:, column] / np.maximum(layered, 1) for column in (_LOG, _LOG_SQUARE))
    has_two_peaks = (peaks > _DIP * middle + 3 * np.sqrt(middle)) & (np.abs(sums[:, LOPSIDED]) < _BALANCED * 2 * peaks)
    is_even = (layered > np.maximum(_MOSTLY * sums[:, COUNT], _FEWEST)) & (square - mean**2 < _EVEN_GAP**2)
    is_ground = may_be_ground & (np.abs(shapes.normals[:, 2]) > _LEVEL)
    return has_two_peaks & is_even & ~is_ground
