"""Ground and heights above it: the public functions. docs/ground.md explains the method."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from pcloud.base.arrays import Bools, CloudLike, Floats
from pcloud.base.checks import finite_rows
from pcloud.cleaning.returns import returns_only
from pcloud.compiling.ahead import prepare
from pcloud.core.cloud import PointCloud
from pcloud.terrain.growing import terrain_among
from pcloud.terrain.interpolation import clearance_over
from pcloud.terrain.levelling import Levelling, level_axes, warn_of_frame
from pcloud.terrain.lowest import Cells, cells_of, lowest_points

#: Ground lies within this height of the terrain, plus the scan's spacing times this much and the slope.
_THICKNESS, _PER_SPACING = 0.18, 0.17
#: To that comes the terrain's roughness, up to this much.
_MOST_ROUGH = 1.0


def ground(cloud: CloudLike, *, up: ArrayLike | None = None, unit: str | None = None, workers: int = -1) -> Bools:
    """Find the bare earth in an outdoor scan.

    Args:
        cloud: (n, 3) points, or any cloud that ``estimate_normals`` takes.
        up: (3,) toward the sky, or an axis such as "-y". Unless given, it is +y in glTF, and else +z.
        unit: "m", "cm", "mm", "ft" or "in". Unless given, it is that of the file's coordinate system, and else metres.
        workers: Threads; -1 uses all cores. The result does not depend on it.

    Returns:
        (n,) true on the ground. It is false for a row that is not finite, a missing return, and a withheld point.

    Warns:
        PcloudWarning: The cloud's size or shape suggests another unit, or another way up.

    Examples:
        >>> yard = [(x, y, 4 * (10 < x < 20 and 10 < y < 20)) for x in range(30) for y in range(30)]
        >>> int((~ground(yard)).sum())
        81
    """
    return classify(PointCloud.of(cloud), up, unit, workers)[0]


def height_above_ground(
    cloud: CloudLike, *, up: ArrayLike | None = None, unit: str | None = None, workers: int = -1
) -> Floats:
    """Give each point's height above the terrain that ``ground`` finds, in the unit of the cloud's heights.

    Under buildings and trees the terrain is interpolated. The height is NaN for the rows that take no part.
    """
    return classify(PointCloud.of(cloud), up, unit, workers)[1]


def classify(cloud: PointCloud, up: ArrayLike | None, unit: str | None, workers: int) -> tuple[Bools, Floats]:
    """Both results at once."""
    axes, points = level_axes(cloud, up, unit), returns_only(cloud)
    is_ground, heights = np.zeros(len(points), dtype=bool), np.full(len(points), np.nan)
    rows = slice(None) if (finite := finite_rows(points)) is None else finite
    if len(points := points[rows]):
        prepare("ground")
        levelling = Levelling(axes, np.array([column.min() for column in points.T]))
        cells = cells_of(points := levelling(points))
        lowest = lowest_points(points, cells)
        warn_of_frame(lowest, points[:: 1 + len(points) // 5000])
        is_ground[rows], heights[rows] = measure_against(terrain_among(lowest, workers), points, cells, workers)
        heights /= levelling.height_unit
    return is_ground, heights


def measure_against(terrain: Floats, points: Floats, cells: Cells, workers: int) -> tuple[Bools, Floats]:
    """Which levelled points are ground, and their heights in metres."""
    found = clearance_over(terrain, points, cells, workers)
    tolerance = _THICKNESS + found.spacing * (_PER_SPACING + found.slope.clip(max=1.5))
    tolerance += np.minimum(found.roughness, _MOST_ROUGH)
    return (found.height < tolerance) & (found.height > -2 * tolerance), found.height
