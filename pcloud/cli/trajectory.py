"""Reading the file of ``--trajectory``, whose columns are often not named."""

import contextlib
import tempfile
import warnings
from pathlib import Path

import numpy as np

from pcloud.base.checks import finite_points
from pcloud.base.errors import FormatError
from pcloud.core.cloud import PointCloud
from pcloud.io.catalog import find_format
from pcloud.io.files import read, read_start
from pcloud.io.formats.table.mending import with_bad_cells_as_nan
from pcloud.signs.trajectory import times_of
from pcloud.tiled.sources import list_files


def read_trajectory(path: Path, scan: Path, format: str | None, columns: str | None) -> PointCloud:
    """A bare table is "x y z", "x y z time" or "time x y z ...". Its path is the one that lies nearest to the scan."""
    if not path.is_file() or find_format(path, None).module_name != "table":
        return _best_reading(path, scan, format, columns)
    with tempfile.TemporaryDirectory() as folder:
        mended = Path(folder) / path.name
        try:
            mended.write_bytes(with_bad_cells_as_nan(path))
            return _best_reading(mended, scan, format, columns)
        except FormatError:  # The file itself says what is wrong, under its own name.
            return _best_reading(path, scan, format, columns)


def _best_reading(path: Path, scan: Path, format: str | None, columns: str | None) -> PointCloud:
    readings = []
    try:
        with warnings.catch_warnings():  # The other layouts are tried below.
            warnings.filterwarnings("ignore", "the header .* names no known axis")
            readings.append(read(path))
    except FormatError:  # A first column of whole seconds looks like point numbers.
        if not (readings := _timed_readings(path)):
            raise
    else:
        if times_of(readings[0]) is not None:
            return readings[0]
        readings[:0] = _timed_readings(path)
    near = finite_points(read_start(list_files(scan)[0], format, columns).points)

    def distance(reading: PointCloud) -> float:
        places = finite_points(reading.points)
        if places.shape[1] != 3 or near.shape[1] != 3 or not (len(near) and len(places)):
            return np.inf
        return float(np.linalg.norm(np.median(near, axis=0) - places, axis=1).mean())

    return min(readings, key=distance)


def _timed_readings(path: Path) -> list[PointCloud]:
    """With the time in the fourth column, if that nearly always runs one way, and with the time in the first."""
    if find_format(path, None).has_columns:
        with contextlib.suppress(FormatError):
            table = read(path, columns="all").points
            if table.shape[1] > 3 and len(table):
                steps = np.sign(np.diff(table[np.isfinite(table[:, 3]), 3]))
                layouts = [(3, slice(0, 3))] * bool(abs(steps.sum()) > 0.8 * np.count_nonzero(steps)) + [
                    (0, slice(1, 4))
                ]
                return [PointCloud(table[:, xyz], attributes={"time": table[:, time]}) for time, xyz in layouts]
    return []
