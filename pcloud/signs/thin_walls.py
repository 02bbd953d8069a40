"""Walls so thin that one plane was fitted through both faces. Their points face away from the middle.

Such a sheet has two peaks among its heights, where noise has one. A part that was scanned twice has two as well,
but the gap between them varies over the part, and that of a wall does not.
"""

import numpy as np

from pcloud.base.arrays import Bools, Floats
from pcloud.compiling.compile import kernel
from pcloud.normals.links import Links
from pcloud.signs.propagation import Ids, Signs
from pcloud.signs.sums import COUNT, LAYERS, LOPSIDED, Shapes

_IN_LAYER, _MIDDLE, _PEAKS, _LOG, _LOG_SQUARE, _IN_SPACINGS, _PAIRED = range(LAYERS, LAYERS + 7)
#: Heights are counted in three bands of this half width, in deviations: at the middle and at the two peaks.
_BAND, _PEAK = 0.35, 0.9
#: A peak has this many times the points of the middle. Noise of a third of the wall gives 1.15, and one layer 0.75.
_DIP = 1.05
_MOSTLY, _BALANCED, _FEWEST = 0.85, 0.9, 500
#: The deviation of the logarithm of the gap.
_EVEN_GAP = 0.4
#: Voxels split a noisy plane along an axis in two. Such layers deviate by less than this many spacings,
#: and this share of their points lie in pairs.
_ON_AXIS, _SPLIT, _IN_PAIRS = 0.999, 0.6, 0.45
#: Rounded heights on a raster can have two peaks too. But unlike on a wall, under this share lie above one another.
_RASTER = 0.02


@kernel
def count_layers(links: Links, signs: Signs, radii: Floats, areas: Floats, sheets: Ids, sums: Floats) -> None:
    deviations = links.deviations
    for row, sheet in enumerate(sheets):
        height = links.heights[row] * signs[row]
        if areas[row] > 0 and deviations[row] > 0:
            gap, on_peak = np.log(deviations[row] * radii[row]), abs(abs(height) - _PEAK) < _BAND
            sums[sheet, _IN_LAYER] += 1
            sums[sheet, _MIDDLE] += abs(height) < _BAND
            sums[sheet, _PEAKS] += on_peak
            sums[sheet, LOPSIDED] += on_peak * np.sign(height)
            sums[sheet, _LOG] += gap
            sums[sheet, _LOG_SQUARE] += gap * gap
            sums[sheet, _IN_SPACINGS] += deviations[row] / np.sqrt(links.areas[row])
            sums[sheet, _PAIRED] += links.is_paired[row]


def thicknesses(sums: Floats) -> Floats:
    """The deviation of each sheet's points from its surface. If only some form a layer, it comes from a crease."""
    layered = sums[:, _IN_LAYER]
    return np.exp(sums[:, _LOG] / np.maximum(layered, 1)) * (layered / np.maximum(sums[:, COUNT], 1)) ** 2


def are_thin_walls(sums: Floats, shapes: Shapes) -> Bools:
    """Whether each sheet holds both faces."""
    return lie_in_walls(sums, shapes) & (np.abs(sums[:, LOPSIDED]) < _BALANCED * sums[:, _PEAKS])


def lie_in_walls(sums: Floats, shapes: Shapes) -> Bools:
    """Whether each sheet holds one face or both."""
    layered = sums[:, _IN_LAYER]
    is_split = (np.abs(shapes.normals).max(axis=1, initial=0) > _ON_AXIS) & (sums[:, _IN_SPACINGS] < _SPLIT * layered)
    paired = sums[:, _PAIRED] / np.maximum(layered, 1)
    return _have_even_gaps(sums) & (layered > _FEWEST) & (paired > _RASTER) & ~(is_split & (paired > _IN_PAIRS))


def with_loose_faces(is_wall: Bools, sums: Floats, ends: Ids) -> Bools:
    """Adds the sheets that are linked to a wall and have its gap: pieces of one face, too small to tell alone."""
    walls, others = np.concatenate([ends, ends[:, ::-1]]).T
    log_gaps = sums[:, _LOG] / np.maximum(sums[:, _IN_LAYER], 1)
    is_alike = is_wall[walls] & _have_even_gaps(sums)[others] & (np.abs(log_gaps[walls] - log_gaps[others]) < _EVEN_GAP)
    return is_wall | (np.bincount(others[is_alike], minlength=len(sums)) > 0)


def _have_even_gaps(sums: Floats) -> Bools:
    """Whether most points of each sheet lie at the peaks of a layer whose gap varies little."""
    layered, peaks, middle = sums[:, _IN_LAYER], sums[:, _PEAKS] / 2, sums[:, _MIDDLE]
    mean, square = (sums[:, column] / np.maximum(layered, 1) for column in (_LOG, _LOG_SQUARE))
    has_two_peaks = peaks > _DIP * middle + 3 * np.sqrt(middle)
    return has_two_peaks & (layered > _MOSTLY * sums[:, COUNT]) & (square - mean**2 < _EVEN_GAP**2)
