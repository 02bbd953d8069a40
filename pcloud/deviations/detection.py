"""The limit of detection, after M3C2 (Lague, Brodu and Leroux, 2013): t * sqrt(s1² / n1 + s2² / n2).

M3C2 averages both clouds in a cylinder. Here each point of the scan keeps its own deviation, so n1 is 1, and s1 is
the scatter of the deviations around it, about their trend. Neighbours are found by their feet, as in a cylinder.
The reference gives its s2² / n2.
"""

import math

import numpy as np

from pcloud.base.arrays import Floats
from pcloud.compiling.compile import inline, kernel
from pcloud.compiling.threads import run_blocks
from pcloud.core.distinct import distinct_points
from pcloud.core.vectors import Vector, column_of, cross, difference, dot, moved, scaled
from pcloud.search.batches import BLOCK
from pcloud.search.kdtree import Positions, build_tree
from pcloud.search.near_lists import near_lists

NEIGHBOURS = 24
#: The share of unchanged points that pass the limit.
CHANCE = 0.05
#: The share of the neighbours' spread that damps the trend, which they cannot show across the surface.
_RIDGE = 0.01


def detection_limits(feet: Floats, deviations: Floats, variances: Floats, workers: int) -> Floats:
    """NaN where the deviation is, and inf where too few points are left to tell their scatter."""
    from scipy.special import stdtrit

    distinct = distinct_points(np.where(np.isnan(deviations)[:, None], np.nan, feet))
    tree = build_tree(distinct.points, workers)
    rows, count = tree.rows[: tree.size], min(NEIGHBOURS, tree.size - 2)
    if count < 5:
        return np.where(np.isnan(deviations), np.nan, np.inf)
    values = deviations[rows if distinct.rows is None else distinct.rows[rows]]
    neighbours, scatters = near_lists(tree, count, workers).positions, np.empty(tree.size)
    run_blocks(lambda a, b: _scatter(tree.coords, neighbours, values, a, b, scatters), tree.size, 4 * BLOCK, workers)
    by_row = np.full((len(distinct.points), 1), np.nan)
    by_row[rows, 0] = scatters
    return stdtrit(count - 3, 1 - CHANCE / 2) * np.sqrt(distinct.expand(by_row)[:, 0] ** 2 + variances)


@kernel
def _scatter(coords: Floats, neighbours: Positions, values: Floats, start: int, stop: int, scatters: Floats) -> None:
    """From the mean absolute residual, which the edge of a change inflates less than the RMS."""
    for own in range(start, stop):
        count, centre, mean, slope = _trend(coords, neighbours[own], values, own)
        spread = 0.0
        for other in neighbours[own]:
            offset = difference(difference(column_of(coords, other), column_of(coords, own)), centre)
            spread += (other != own) * abs(values[other] - mean - dot(slope, offset))
        scatters[own] = spread * math.sqrt(math.pi / 2 / (count * (count - 3))) if count > 3 else np.inf


@inline
def _trend(coords: Floats, others: Positions, values: Floats, own: int) -> tuple[float, Vector, float, Vector]:
    """The count, centre, mean value and slope, by ridge regression. The list is padded with the point itself."""
    count = total = 0.0
    sums = by_x = by_y = by_z = by_value = (0.0, 0.0, 0.0)
    for other in others:
        step, value = difference(column_of(coords, other), column_of(coords, own)), (other != own) * values[other]
        count, total, sums, by_value = (
            count + (other != own),
            total + value,
            moved(sums, step, 1.0),
            moved(by_value, step, value),
        )
        by_x, by_y, by_z = moved(by_x, step, step[0]), moved(by_y, step, step[1]), moved(by_z, step, step[2])
    centre, per_trace = scaled(sums, 1 / count), 1 / (by_x[0] + by_y[1] + by_z[2])
    by_x = moved((_RIDGE, 0.0, 0.0), moved(by_x, centre, -sums[0]), per_trace)
    by_y = moved((0.0, _RIDGE, 0.0), moved(by_y, centre, -sums[1]), per_trace)
    by_z = moved((0.0, 0.0, _RIDGE), moved(by_z, centre, -sums[2]), per_trace)
    x, y, z = scaled(moved(by_value, centre, -total), per_trace / dot(by_x, cross(by_y, by_z)))
    return (
        count,
        centre,
        total / count,
        moved(moved(scaled(cross(by_y, by_z), x), cross(by_z, by_x), y), cross(by_x, by_y), z),
    )
