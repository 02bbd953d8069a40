"""The raw sweeps of KITTI and nuScenes: rows of 32-bit floats, in the sensor's frame."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pcloud.base.errors import FormatError
from pcloud.core.cloud import PointCloud
from pcloud.io.blocks import fields_of, record_blocks
from pcloud.io.columns import Selection, assemble

#: No lidar sees this far in any usual unit; other bytes read as floats soon pass it.
_FARTHEST = 1e9
_ADVICE = "format='kitti' reads four floats a point and format='nuscenes' five (--format)"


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
        for records in record_blocks(stream, record, count, size):
            cloud = assemble(fields_of(records), list("xyz"), metadata={"viewpoint": np.zeros(3)})
            if len(extras) == 1 and np.frombuffer(start, "<f4")[3::4].max(initial=0) <= 1:
                cloud.metadata["intensity_range"] = (0, 1)
            if (np.isfinite(cloud.points) & (np.abs(cloud.points) > _FARTHEST)).any():
                raise FormatError(f"these bytes are no lidar sweep of 32-bit floats; {_ADVICE}")
            yield cloud


def _has_ring_numbers(start: bytes) -> bool:
    rows = np.frombuffer(start, "<f4").reshape(-1, 5)
    is_ring = np.isin(rows, np.arange(256))
    return len(rows) >= 20 and bool(is_ring[:, 4].all()) and not is_ring[:, 0].all()
