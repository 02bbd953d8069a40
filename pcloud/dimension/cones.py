"""Dimension from the cones of a fixed fan that hold a neighbour (after Funke et al., 2006, section 2).

A curve occupies two opposite cones, a surface a ring of them, and a solid all. Each cone counts once, by its axis,
however many points it holds. The paper names the idea and gives no rule; this one reads the spread of those axes.
"""

import functools
import math

import numpy as np

from pcloud.base.arrays import Floats, Ints
from pcloud.base.errors import LimitError
from pcloud.compiling.threads import run_blocks
from pcloud.core.fan import ConeFan
from pcloud.dimension.spread import NEIGHBOURS, Spread
from pcloud.search.batches import BLOCK
from pcloud.search.cone_index import ConeIndex

#: By the dimension of the space. Finer fans would take long, and coarser ones make a flat look thick.
_CONES = {1: 2, 2: 32, 3: 216, 4: 1000, 5: 2560}
#: Neighbours nearer than this share of the scale are left out, since noise decides their directions.
_INNER = 0.3


@functools.cache
def fan_for(dim: int) -> ConeFan:
    if dim not in _CONES:
        raise LimitError(f"method='fan' is for up to {max(_CONES)} dimensions, not {dim}; the default takes any")
    return ConeFan(dim, _CONES[dim])


def measure_cones(points: Floats, places: Floats, workers: int, max_distance: float = math.inf) -> Spread:
    """As ``measure_spread``."""
    fan, index = fan_for(points.shape[1]), ConeIndex(points, workers=workers)
    spread = Spread(*np.empty((2, len(places), 2)))

    def work(start: int, stop: int) -> None:
        distances, rows = index.query(places[start:stop], k=NEIGHBOURS + 1, max_distance=max_distance, workers=1)
        offsets = points.take(rows, axis=0, mode="clip") - places[start:stop, None]
        cones = fan.classify(offsets.reshape(-1, fan.dim)).reshape(rows.shape)
        for column, count in enumerate((NEIGHBOURS // 2 + 1, NEIGHBOURS + 1)):
            near = np.nan_to_num(distances[:, :count], posinf=0)
            is_used = near > _INNER * near.max(axis=1, keepdims=True)
            spread.dimensions[start:stop, column] = _read(fan, np.where(is_used, cones[:, :count], -1))
            spread.radii[start:stop, column] = np.minimum(distances[:, count - 1], max_distance)

    run_blocks(work, len(places), BLOCK, workers, "Measuring dimension")
    return spread


def _read(fan: ConeFan, cones: Ints) -> Floats:
    """One over the mean squared cosine between the axes of the occupied cones; -1 names no cone."""
    cones = np.sort(cones, axis=1)
    is_occupied = (cones >= 0) & (np.diff(cones, axis=1, prepend=-1) > 0)
    axes, count = fan.axes[cones] * is_occupied[..., None], is_occupied.sum(axis=1)
    cosines = np.sum((axes.transpose(0, 2, 1) @ axes) ** 2, axis=(1, 2)) - count
    readings = np.where(count > 1, np.minimum(count * (count - 1) / np.maximum(cosines, 1e-9), fan.dim), 1.0)
    return np.where((cones >= 0).sum(axis=1) > 1, readings, np.nan)
