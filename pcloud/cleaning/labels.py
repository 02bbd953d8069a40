"""What ``pcloud clean`` makes of each row."""

import numpy as np
from numpy.typing import NDArray

from pcloud.base.arrays import Ints
from pcloud.cleaning.returns import returns_only
from pcloud.cleaning.strays import outliers
from pcloud.cleaning.thinning import thin
from pcloud.core.cloud import PointCloud
from pcloud.core.withheld import withheld_rows

#: By label.
LABEL_NAMES = ("kept", "strays", "missing_returns", "not_finite", "thinned", "withheld")
KEPT, STRAY, MISSING, NOT_FINITE, THINNED, WITHHELD = range(len(LABEL_NAMES))


def mark_withheld(labels: NDArray[np.uint8], cloud: PointCloud) -> None:
    if (rows := withheld_rows(cloud)) is not None:
        labels[rows] = WITHHELD


def trimmed_counts(counts: Ints) -> Ints:
    """Withheld points are counted only where there are some."""
    return counts if counts[WITHHELD] else counts[:WITHHELD]


def label_rows(cloud: PointCloud, spacing: float | None, workers: int, count: int | None = None) -> NDArray[np.uint8]:
    labels, points = np.full(len(cloud), KEPT, dtype=np.uint8), returns_only(cloud)
    labels[~np.isfinite(points).all(axis=1)] = MISSING
    mark_withheld(labels, cloud)
    labels[~np.isfinite(cloud.points).all(axis=1)] = NOT_FINITE
    labels[outliers(cloud, workers=workers)] = STRAY
    if spacing is not None or count is not None:
        rows = np.flatnonzero(labels == KEPT)
        labels[np.delete(rows, thin(points[rows], spacing, count=count, workers=workers))] = THINNED
    return labels
