"""Haze: a thin layer of false returns, which is flat enough to pass for a surface.

It is far sparser than the cloud's surfaces, no wider than they are, touches none of them,
and has no trace of a scanner's regular steps.
"""

import numpy as np

from pcloud.base.arrays import Bools, Floats, Ints
from pcloud.core.meshes import connected_pieces

#: In usual spacings.
_SPARSE = 4.0
#: The deviation of log(distance to the nearest / spacing) is 0.6 among random points in a plane, and 0 on a grid.
_IRREGULAR = 0.3
#: A layer that is this many times as wide as the dense surfaces is the ground on which they stand.
_WIDER = 3.0


def in_haze(
    points: Floats, members: Ints, distances: Floats, spacings: Floats, is_kept: Bools, is_in_line: Bools
) -> Bools:
    """For each suspect, from its row of members: itself, and then its neighbours, nearest first.

    The points, their spacings, and the mask of those that stay so far are of the whole cloud. Spacings and distances
    count in usual spacings.
    """
    own, others = members[:, 0], members[:, 1:]
    numbers = np.full(len(spacings), -1)
    numbers[own] = np.arange(len(own))
    first, slot = np.nonzero(is_kept[own, None] & is_kept[others] & (numbers[others] >= 0))
    second = numbers[others[first, slot]]
    pieces = connected_pieces(np.column_stack([first, second, second]), len(own))

    def mean(values: Floats | Bools) -> Floats:
        return (np.bincount(pieces, values) / np.bincount(pieces))[pieces]

    steps, usual = np.log(distances[:, 1] / spacings[own]), np.exp(mean(np.log(spacings[own])))
    is_irregular = (mean(steps**2) - mean(steps) ** 2 > _IRREGULAR**2) & (mean(is_in_line) < 0.5)
    to_dense = np.where(numbers[others] < 0, distances[:, 1:], np.inf).min(axis=1)
    # The points nearest to a dense surface may have gone as strays, so their neighbours stand in for them.
    touches = np.minimum(to_dense, np.append(to_dense, np.inf)[numbers[others]].min(axis=1)) < usual
    dense = points[numbers < 0]
    offsets = points[own] - np.column_stack([mean(column) for column in points[own].T])
    is_narrow = mean(np.sum(offsets**2, axis=1)) < _WIDER**2 * (dense.var(axis=0).sum() if len(dense) else np.inf)
    return is_irregular & is_narrow & (mean(touches) == 0) & (usual > _SPARSE)
