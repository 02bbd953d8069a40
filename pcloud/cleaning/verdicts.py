"""What ``pcloud clean`` makes of each row."""

import numpy as np
from numpy.typing import NDArray

from pcloud.cleaning.returns import returns_only
from pcloud.cleaning.strays import outliers
from pcloud.cleaning.thinning import thin
from pcloud.core.cloud import PointCloud

#: By label.
VERDICTS = ("kept", "strays", "missing_returns", "not_finite", "thinned")
KEPT, STRAY, MISSING, NOT_FINITE, THINNED = range(len(VERDICTS))


def judge_rows(cloud: PointCloud, spacing: float | None, workers: int) -> NDArray[np.uint8]:
    labels, points = np.full(len(cloud), KEPT, dtype=np.uint8), returns_only(cloud)
    labels[~np.isfinite(points).all(axis=1)] = MISSING
    labels[~np.isfinite(cloud.points).all(axis=1)] = NOT_FINITE
    labels[outliers(cloud, workers=workers)] = STRAY
    if spacing is not None:
        rows = np.flatnonzero(labels == KEPT)
        labels[np.delete(rows, thin(points[rows], spacing, workers=workers))] = THINNED
    return labels
