"""The area of a planar region: that of its Delaunay triangles, without those that span a gap.

It is an alpha shape (Edelsbrunner et al., 1983) whose alpha follows the scale of each point's fit.
"""

import numpy as np

from pcloud.base.arrays import Floats

#: A larger region is thinned to about so many cells, apart from those on its rim.
_CELLS = 1500
#: A triangle spans a gap if a side is longer than this many radii of the fits at its corners.
_GAP = 1.6


def area_of(plan: Floats, radii: Floats) -> float:
    """Of (n, 2) points along their principal axes."""
    from scipy.spatial import Delaunay, QhullError

    if len(plan) > 2 * _CELLS:
        plan, radii = _thinned(plan, radii)
    try:
        triangles = Delaunay(plan).simplices
    except QhullError:
        return 0.0
    sides = plan[triangles] - plan[np.roll(triangles, 1, axis=1)]
    areas = np.abs(sides[:, 0, 0] * sides[:, 1, 1] - sides[:, 0, 1] * sides[:, 1, 0]) / 2
    return float(areas[np.linalg.norm(sides, axis=2).max(axis=1) <= _GAP * radii[triangles].max(axis=1)].sum())


def _thinned(plan: Floats, radii: Floats) -> tuple[Floats, Floats]:
    """One point of each inner cell, whose radius then has to reach the next."""
    side = np.sqrt(np.ptp(plan, axis=0).prod() / _CELLS) or 1.0
    cells = ((plan - plan.min(axis=0)) / side).astype(np.int64) + 1
    is_filled = np.zeros(cells.max(axis=0) + 2, dtype=bool)
    is_filled[*cells.T] = True
    for axis in range(2):
        is_filled &= np.roll(is_filled, 1, axis) & np.roll(is_filled, -1, axis)
    is_inner = is_filled[*cells.T]
    # On the rim the cells are finer, so that the outline stays where it is.
    fine = ((plan - plan.min(axis=0)) * (4 / side)).astype(np.int64)
    keys = np.where(is_inner, -(cells[:, 0] << 32 | cells[:, 1]), fine[:, 0] << 32 | fine[:, 1])
    rows = np.unique(keys, return_index=True)[1]
    return plan[rows], radii[rows] + side * np.where(is_inner[rows], 1.5, 0.25)
