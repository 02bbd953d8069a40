"""Points that a LAS file marks as withheld or as noise. They keep their rows, and take no part in any result."""

import numpy as np

from pcloud.base.arrays import Bools, CloudLike, Floats
from pcloud.core.cloud import PointCloud, points_of

#: The entry of the metadata that has them used all the same.
USE_WITHHELD = "use_withheld"
_LOW_AND_HIGH_NOISE = (7, 18)


def withheld_rows(cloud: PointCloud) -> Bools | None:
    """None if there are none. The attribute "withheld" tells LAS's classes from those of any other labelling."""
    flags, classes = (cloud.attributes.get(name) for name in ("withheld", "classification"))
    if flags is None or flags.ndim != 1 or flags.dtype.kind not in "biuf" or cloud.metadata.get(USE_WITHHELD):
        return None
    is_withheld = flags > 0
    if classes is not None and classes.ndim == 1:
        is_withheld |= np.isin(classes, _LOW_AND_HIGH_NOISE)
    return is_withheld if is_withheld.any() else None


def usable_points(cloud: CloudLike, name: str = "cloud", dim: int | None = None) -> Floats:
    """As ``points_of``, with NaN for those."""
    points, rows = points_of(cloud, name, dim), withheld_rows(cloud) if isinstance(cloud, PointCloud) else None
    return points if rows is None else np.where(rows[:, None], np.nan, points)


def count_withheld(cloud: PointCloud) -> int:
    return 0 if (rows := withheld_rows(cloud)) is None else int(rows.sum())


def using_withheld(cloud: PointCloud) -> PointCloud:
    cloud.metadata[USE_WITHHELD] = True
    return cloud


def describe_withheld(count: int) -> str:
    return f"{count:,} points that are withheld or classed as noise take no part; --use-withheld uses them"
