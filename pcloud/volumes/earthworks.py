"""Cut and fill between a survey and its base, summed over a raster.

The volume is the sum of the differences in height, times the area of a cell.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Bools, Floats
from pcloud.base.errors import ArgumentError
from pcloud.volumes.rim import rim_plane
from pcloud.volumes.terrain import Heights, Terrain, raster_over, smoothed

#: A doubt is told from this share of the area or the volume on.
_WORTH_A_WARNING, _UNEVEN_RIM = 0.01, 0.05
#: A survey has several layers if its heights scatter by these shares of the mean depth, and of its width.
_LAYERED = 0.15, 0.015


class Earthworks(NamedTuple):
    fill: float  # above the base
    cut: float
    area: float
    gap_area: float  # within that, where heights were interpolated
    doubts: tuple[str, ...]
    places: Floats  # (m, 3) the raster's nodes within the area, on the survey
    depths: Floats  # (m,) over the base
    is_gap: Bools  # (m,)
    is_rim: Bools


def measure_earthworks(top: Terrain, base: Terrain | float | None) -> Earthworks:
    """Without a base, it is the plane of the rim."""
    from scipy.ndimage import binary_erosion

    raster = raster_over(*top.box)
    upper, spacing, rim_misfit = top.heights(raster), top.spacing, 0.0
    nodes, everywhere = spacing / raster.step, np.ones(raster.shape, dtype=bool)
    if isinstance(base, Terrain):
        lower, nodes = base.heights(raster), max(spacing, base.spacing) / raster.step
    elif base is None:
        plane, rim_misfit = rim_plane(top, upper, raster)
        lower = Heights(plane, ~everywhere, everywhere)
    else:
        lower = Heights(np.full(raster.shape, base), ~everywhere, everywhere)
    if not (is_inside := upper.is_surveyed & lower.is_surveyed).any():
        raise ArgumentError("the survey and its base do not overlap as seen from above; align them, or check the units")
    rough, cell = upper.values - lower.values, raster.step**2
    depths = smoothed(rough, is_inside, nodes)  # Or noise would count as both cut and fill.
    net, depths = float(rough[is_inside].sum()) * cell, depths[is_inside]
    cut = max((float(np.abs(depths).sum()) * cell - net) / 2, 0.0, -net)
    is_gap, area = (upper.is_gap | lower.is_gap)[is_inside], float(is_inside.sum()) * cell

    def doubts() -> Iterator[str]:
        moved, width = net + 2 * cut, area**0.5
        if floaters := top.floaters + (base.floaters if isinstance(base, Terrain) else 0):
            yield f"{floaters:,} points in clumps far above or below the rest were left out"
        if np.abs(rough[is_inside] - depths).mean() > max(_LAYERED[0] * moved / area, _LAYERED[1] * width):
            yield "the heights jump as in a cloud of several layers; mesh a whole object first, or drop the vegetation"
        if (
            bridged := np.abs(depths[is_gap]).sum() * cell
        ) > _WORTH_A_WARNING * moved or is_gap.mean() > _WORTH_A_WARNING:
            yield f"{is_gap.mean():.1%} of the area has no points, and a volume of {bridged:.3g} there is interpolated"
        if (left_out := np.nansum(np.abs(rough[~is_inside])) * cell) > 2 * _WORTH_A_WARNING * moved:
            yield f"gaps at the rim are left out, which may hold a volume of {left_out:.3g}"
        if (uncovered := 1 - is_inside.sum() / upper.is_surveyed.sum()) > _UNEVEN_RIM:
            yield f"the base does not cover {uncovered:.0%} of the survey's area, which is left out"
        if rim_misfit * area > _UNEVEN_RIM * moved:
            yield f"the ground is {rim_misfit:.3g} off a plane, or {rim_misfit * area:.3g} in volume; give a base"

    is_rim = ~binary_erosion(is_inside)[is_inside]
    places = np.column_stack([raster.nodes()[is_inside.ravel()], upper.values[is_inside]])
    return Earthworks(net + cut, cut, area, float(is_gap.sum()) * cell, tuple(doubts()), places, depths, is_gap, is_rim)
