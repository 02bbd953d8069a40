"""The path of a mobile scanner, and where on it each point was seen from."""

import re
import warnings

import numpy as np

from pcloud.base.arrays import CloudLike, Floats
from pcloud.base.errors import ArgumentError, PcloudWarning
from pcloud.core.cloud import PointCloud
from pcloud.search.cone_index import ConeIndex

#: As in "gps_time", "GpsTime", "scalar_Time", "timestamp", "Time[s]" and "t".
_TIME = re.compile(r"(scalar)?\W*_?((gps)?[\W_]?time([\W_]?stamp)?|t)([\W_]+(s|sec|seconds)\W*)?", re.IGNORECASE)
#: A point may be this many of the path's usual intervals earlier or later than the whole path.
_GRACE = 2


def times_of(cloud: PointCloud) -> Floats | None:
    """The first attribute that is a time. One that is 0 everywhere, as LAS writers leave it, is none.

    One bad cell makes a table's column text. Its other cells are still times.
    """
    for name, values in cloud.attributes.items():
        if _TIME.fullmatch(name) and values.ndim == 1 and values.dtype.kind in "iufUO":
            times = values.astype(np.float64) if values.dtype.kind in "iuf" else np.array(list(map(_number, values)))
            if np.nan_to_num(times).any():
                return times
    return None


def _number(cell: object) -> float:
    try:
        return float(str(cell).replace(",", "."))
    except ValueError:
        return np.nan


class Trajectory:
    """From (m, 3) positions, (m, 4) positions with their times last, or a cloud with a time among its attributes."""

    def __init__(self, path: CloudLike) -> None:
        cloud = PointCloud.of(path)
        if cloud.points.shape[1] not in (3, 4):
            raise ArgumentError(f"a trajectory needs x, y, z and perhaps a time, not {cloud.points.shape[1]} columns")
        times = cloud.points[:, 3] if cloud.points.shape[1] == 4 else times_of(cloud)
        self._has_other_times = any(
            _TIME.fullmatch(name) and one.dtype.kind not in "iuf" for name, one in cloud.attributes.items()
        )
        usable = np.isfinite(cloud.points).all(axis=1) & (times is None or np.isfinite(times))
        if not usable.any():
            raise ArgumentError("the trajectory has no finite position")
        if (bad := np.flatnonzero(~usable)).size:
            message = f"{bad.size:,} of the trajectory's {len(cloud):,} rows lack a number, and were left out"
            warnings.warn(f"{message}; the first is row {bad[0] + 1:,} of its data", PcloudWarning, stacklevel=4)
        rows = np.flatnonzero(usable)
        rows = rows if times is None else rows[np.argsort(times[rows], kind="stable")]
        self.positions, self._times = cloud.points[rows, :3], None if times is None else times[rows]

    def without_missing_returns(self, points: Floats) -> Floats:
        """The points, with NaN for those that lie on a position of the path."""
        rows = np.flatnonzero(np.isin(points[:, 0], self.positions[:, 0]))
        if len(rows):
            rows = rows[ConeIndex(self.positions).query(points[rows])[0][:, 0] == 0]
            points = points.copy()
            points[rows] = np.nan
        return points

    def positions_for(self, cloud: PointCloud) -> Floats:
        """For each point, the position that is nearest in time; if either has no time there, in space."""
        nearest, times = np.full(len(cloud), -1), times_of(cloud)
        if times is not None and self._times is None and self._has_other_times:
            message = "the trajectory's times are not numbers, so each point faces its nearest position in space"
            warnings.warn(message, PcloudWarning, stacklevel=2)
        if times is not None and self._times is not None and len(self._times) > 1:
            grace = _GRACE * np.median(np.diff(self._times))
            is_timed = (times >= self._times[0] - grace) & (times <= self._times[-1] + grace)
            nearest[is_timed] = np.searchsorted(self._times[:-1] / 2 + self._times[1:] / 2, times[is_timed])
            if (np.isfinite(times) & ~is_timed).any():
                message = "some points have times outside the trajectory's, and face its nearest position in space"
                warnings.warn(message, PcloudWarning, stacklevel=2)
        if (untimed := nearest < 0).any():
            nearest[untimed] = ConeIndex(self.positions).query(cloud.points[untimed])[1][:, 0]
        return self.positions.take(nearest, axis=0, mode="clip")
