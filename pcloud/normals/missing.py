"""Pulses that never came back, which many scanners store as a point at their own position."""

import numpy as np

from pcloud.base.arrays import Bools, Floats, Ints

#: The origin is judged by this many nearest points, and by all within twice the distance of the last.
_AROUND = 30
#: A surface passes through it if the directions to those leave a plane by less than the first sine, and they spread
#: both ways by the second's share of that distance, unlike the returns from a hand or a mast.
_OFF_PLANE, _WIDE = 0.1, 0.2
#: Else the zeros are missing if they are this many times as many as the copies of a usual point, unlike at a corner.
_MANY = 8
#: Or if the origin stands alone: the last of those points is less than this much farther than the eighth.
#: On a surface it would be twice as far.
_ALONE = 1.3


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
    others, distances, count = points[is_other], distances[is_other], _AROUND * len(rows)
    nearest = others[np.argpartition(distances, count)[:count]] if len(others) > count else others
    nearest, copies = np.unique(nearest, axis=0, return_counts=True)
    if len(nearest) < _AROUND:
        return rows[:0]
    ranges = np.sort(np.linalg.norm(nearest, axis=1))
    is_around = distances < 2 * ranges[_AROUND - 1]
    directions = others[is_around] / distances[is_around, None]
    flatness = np.linalg.eigvalsh(directions.T @ directions / len(directions))[0]
    breadth = np.linalg.eigvalsh(np.cov(others[is_around].T / ranges[_AROUND - 1]))[1]
    is_on_surface = flatness < _OFF_PLANE**2 and breadth > _WIDE**2
    is_odd = len(rows) > _MANY * np.median(copies) or ranges[_AROUND - 1] < _ALONE * ranges[7]
    return rows if is_odd and not is_on_surface else rows[:0]


def rows_at(points: Floats, place: Floats) -> Ints:
    rows = np.flatnonzero(points[:, 0] == place[..., 0])
    return rows[(points[rows] == (place if place.ndim == 1 else place[rows])).all(axis=1)]
