"""Pulses that never came back, which many scanners store as a point at their own position."""

import numpy as np

from pcloud.base.arrays import Bools, Floats, Ints

#: The origin stands alone if this many nearest points lie within twice the distance of the second. On a surface
#: they would reach four times as far.
_AROUND = 30
#: They must also leave every plane through it by this share of that distance, unlike the spokes of a polar grid.
_OFF_PLANE = 0.1


def without_missing_returns(points: Floats, scanners: list[Floats]) -> Floats:
    """The points, with NaN for those at a scanner: (3,), or a position for each. A file may hold them as float32."""
    with np.errstate(over="ignore"):
        places = [*scanners, *(one.astype(np.float32).astype(np.float64) for one in scanners)]
    missing = [rows for place in places if len(rows := rows_at(points, place))]
    if missing:
        points = points.copy()
        points[np.concatenate(missing)] = np.nan
    return points


def missing_zeros(points: Floats, max_radius: float, is_scanner: bool = False) -> Ints:
    """The rows at exactly (0, 0, 0), if a scanner stood there, or if there are several and no surface passes there.

    That is how missing returns look in a sweep that does not say where its scanner stood.
    """
    rows = rows_at(points, np.zeros(3))
    if is_scanner or len(rows) < 2:
        return rows if is_scanner else rows[:0]
    with np.errstate(invalid="ignore"):
        distances = np.sqrt(np.einsum("ij,ij->i", points, points))
    is_other: Bools = (distances > 0) & (distances <= max_radius) & np.isfinite(distances)
    others, count = points[is_other], _AROUND * len(rows)
    if len(others) > count:
        others = others[np.argpartition(distances[is_other], count)[:count]]
    nearest = np.sort(np.linalg.norm(np.unique(others, axis=0), axis=1))[:_AROUND]
    if len(nearest) < _AROUND or nearest[-1] >= 2 * nearest[1]:
        return rows[:0]
    around = points[is_other & (distances < 2 * nearest[1])] / nearest[1]
    return rows if np.linalg.eigvalsh(around.T @ around)[0] > _OFF_PLANE**2 * len(around) else rows[:0]


def rows_at(points: Floats, place: Floats) -> Ints:
    rows = np.flatnonzero(points[:, 0] == place[..., 0])
    return rows[(points[rows] == (place if place.ndim == 1 else place[rows])).all(axis=1)]
