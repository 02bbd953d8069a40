"""The raw sweeps of KITTI and nuScenes: rows of 32-bit floats, in the sensor's frame."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pcloud.base.arrays import Array
from pcloud.base.errors import FormatError, PcloudWarning
from pcloud.core.cloud import PointCloud
from pcloud.io.blocks import fields_of, record_blocks
from pcloud.io.columns import Selection, assemble

#: No lidar sees this far in any usual unit; other bytes read as floats soon pass it.
_FARTHEST = 1e9
_ADVICE = "format='xyz32' reads three floats a point, format='kitti' four and format='nuscenes' five (--format)"
#: Another width is likelier if its columns differ from each other this many times as much.
_LIKELIER = 3.0


def blocks(path: Path, selection: Selection, size: int | None, *, extras: tuple[str, ...]) -> Iterator[PointCloud]:
    record = np.dtype([(name, "<f4") for name in ("x", "y", "z", *extras)])
    count, spare = divmod(path.stat().st_size, record.itemsize)
    with path.open("rb") as stream:
        start = stream.read(4000)
        stream.seek(0)
        if start.startswith(b"CCB"):
            raise FormatError("this is CloudCompare's own format; save it as PLY or LAS")
        if spare:
            raise FormatError(f"the file is cut off, or its points are not {record.itemsize} bytes each; {_ADVICE}")
        if len(extras) == 1 and path.stat().st_size % 20 == 0 and _has_ring_numbers(start):
            raise FormatError(f"every fifth value is a ring number, as in nuScenes; {_ADVICE}")
        if width := _likelier_width(np.frombuffer(stream.read(1 << 18), "<f4"), 3 + len(extras)):
            warnings.warn(
                f"{path}: its values look like {width} to a point, not {3 + len(extras)}; {_ADVICE}", PcloudWarning, 2
            )
        elif len(extras) == 1 and count % 3 == 0 and _is_like_a_coordinate(np.frombuffer(start, "<f4").reshape(-1, 4)):
            message = "its fourth values look like coordinates, so a point may have only three"
            warnings.warn(f"{path}: {message}; {_ADVICE}", PcloudWarning, 2)
        stream.seek(0)
        for records in record_blocks(stream, record, count, size):
            cloud = assemble(fields_of(records), list("xyz"), metadata={"viewpoint": np.zeros(3)} if extras else {})
            if len(extras) == 1 and np.frombuffer(start, "<f4")[3::4].max(initial=0) <= 1:
                cloud.metadata["intensity_range"] = (0, 1)
            if (np.isfinite(cloud.points) & (np.abs(cloud.points) > _FARTHEST)).any():
                raise FormatError(f"these bytes are no lidar sweep of 32-bit floats; {_ADVICE}")
            yield cloud


def _likelier_width(values: Array, width: int) -> int:
    """Or 0. At the right width each column has values of its own, and at a wrong one all have the same mixture."""
    ranks = np.argsort(np.argsort(np.nan_to_num(values))) / max(len(values), 1)

    def contrast(columns: int) -> float:
        table = ranks[: len(ranks) // columns * columns].reshape(-1, columns)
        return float(np.quantile(table, [0.1, 0.5, 0.9], axis=0).std(axis=1).mean())

    if len(values) < 240:
        return 0
    return next((one for one in range(3, 8) if contrast(one) > _LIKELIER * contrast(width) + 2 / len(values) ** 0.5), 0)


def _is_like_a_coordinate(rows: Array) -> bool:
    """Whether the last column spans what the first three do, as in points that are spread alike along each axis."""
    if len(rows) < 24 or not np.isfinite(rows).all():
        return False
    lows, highs = np.quantile(rows.astype(np.float64), [0.1, 0.9], axis=0)
    return bool(max(np.ptp(lows), np.ptp(highs)) < 0.25 * np.median(highs - lows))


def _has_ring_numbers(start: bytes) -> bool:
    rows = np.frombuffer(start, "<f4").reshape(-1, 5)
    is_ring = np.isin(rows, np.arange(256))
    return len(rows) >= 20 and bool(is_ring[:, 4].all()) and not is_ring[:, 0].all()
