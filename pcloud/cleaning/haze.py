"""Haze: a thin layer of false returns, which is flat enough to pass for a surface.

It is far sparser than the cloud's surfaces, touches none of them, and has no trace of a scanner's regular steps.
"""

import numpy as np

from pcloud.base.arrays import Bools, Floats, Ints
from pcloud.core.meshes import connected_pieces

#: In usual spacings.
_SPARSE = 4.0
#: The deviation of log(distance to the nearest / spacing) is 0.6 among random points in a plane, and 0 on a grid.
_IRREGULAR = 0.3


def in_haze(members: Ints, distances: Floats, spacings: Floats, is_kept: Bools, is_in_line: Bools) -> Bools:
    """For each suspect, from its row of members: itself, and then its neighbours, nearest first.

    The spacings, in usual ones like the distances, and the mask of the points that stay so far are of the whole cloud.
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
    touches = ((numbers[others] < 0) & (distances[:, 1:] < usual[:, None])).any(axis=1)
    return is_irregular & (mean(touches) == 0) & (usual > _SPARSE)
