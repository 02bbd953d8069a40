"""Least-squares planes of labelled points, from their means and covariances."""

from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Floats, Ints
from pcloud.compiling.compile import kernel


class Moments(NamedTuple):
    counts: Floats  # (m,)
    means: Floats  # (m, 3)
    covariances: Floats  # (m, 3, 3)

    def principal(self) -> tuple[Floats, Floats]:
        """(m, 3) standard deviations, least first, and (m, 3, 3) their axes as rows. The first is the normal."""
        eigenvalues, eigenvectors = np.linalg.eigh(self.covariances)
        return np.sqrt(eigenvalues.clip(0)), eigenvectors.mT


def moments_of(points: Floats, labels: Ints, count: int) -> Moments:
    """A label of -1 is left out."""
    found = Moments(np.zeros(count), np.zeros((count, 3)), np.zeros((count, 3, 3)))
    _accumulate(points, labels, found)
    found.covariances[:] /= np.maximum(found.counts, 1)[:, None, None]
    return found


@kernel
def _accumulate(points: Floats, labels: Ints, found: Moments) -> None:
    """By Welford's update, which stays exact far from the origin."""
    for row, label in enumerate(labels):
        if label >= 0:
            found.counts[label] += 1
            share, mean = 1 / found.counts[label], found.means[label]
            step = points[row, 0] - mean[0], points[row, 1] - mean[1], points[row, 2] - mean[2]
            for first in range(3):
                mean[first] += share * step[first]
                for second in range(3):
                    found.covariances[label, first, second] += (1 - share) * step[first] * step[second]
