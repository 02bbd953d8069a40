"""Dimension against scale."""

from __future__ import annotations

from typing import Any

import numpy as np

from pcloud.base.arrays import CloudLike
from pcloud.core.cloud import points_of
from pcloud.core.distinct import distinct_points
from pcloud.dimension.spread import measure_spread, thinned
from pcloud.plot.canvas import new_axes


def dimension_by_scale(cloud: CloudLike, *, ax: Any = None) -> Any:
    """Draw the dimension that points read at growing radii: the median, and the middle 80%."""
    points, ax = distinct_points(points_of(cloud)).points, new_axes(ax)
    ax.set(aspect="auto", xlabel="radius of the neighbourhood", ylabel="dimension", title="Dimension against scale")
    if len(points) > 2:
        spreads = [measure_spread(part, points[:: 1 + len(points) // 2000], -1) for part in thinned(points)]
        radii = np.median(np.hstack([spread.radii for spread in spreads]), axis=0)
        low, middle, high = np.nanquantile(
            np.hstack([spread.dimensions for spread in spreads]), [0.1, 0.5, 0.9], axis=0
        )
        ax.fill_between(radii, low, high, alpha=0.25, label="middle 80% of points")
        ax.semilogx(radii, middle, "o-", label="median")
        ax.set_ylim(bottom=0)
        ax.legend()
    return ax
