"""Depths that were rounded to levels, as a Kinect's are. Each level would pass for an exact plane.

They are known by parallel facets on successive levels, with no point between them. Noise as wide as a step, added
along the depth, then undoes the rounding's pattern (dither; Roberts, 1962).
"""

import numpy as np

from pcloud.base.arrays import Floats
from pcloud.scenes.moments import Moments

#: So many of the thinnest facets are tried for the direction of the depth.
_TRIED = 3
#: Levels are parted by gaps of this many times that facet's RMS, and at least this share of the cloud's depth.
_GAP, _LEAST_GAP = 4.0, 1e-5
_PARALLEL = np.cos(0.01)


def dithered(points: Floats, facets: Moments) -> Floats | None:
    """None if the points have no such levels."""
    deviations, axes = facets.principal()
    thinness = deviations[:, 0] / np.maximum(deviations[:, 1] * np.sqrt(facets.counts), 1e-300)
    for facet in np.argsort(thinness + 1e-9 / facets.counts, kind="stable")[:_TRIED]:
        direction = axes[facet, 0] * np.sign(axes[facet, 0] @ [0.31, 0.17, 0.93])
        depths = (points - facets.means[facet]) @ direction
        ordered = np.sort(depths)
        gap = max(_GAP * deviations[facet, 0], _LEAST_GAP * (ordered[-1] - ordered[0]))
        breaks = np.flatnonzero(np.diff(ordered) > gap)
        lows, highs = ordered[np.append(0, breaks + 1)], ordered[np.append(breaks, -1)]
        gaps = np.diff(lows + highs) / 2
        steps = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))
        steps[highs - lows > 3 * gap] = 0
        parallel = (facets.means[np.abs(axes[:, 0] @ direction) > _PARALLEL] - facets.means[facet]) @ direction
        levels = np.unique(np.searchsorted(highs + gap / 2, parallel))
        if np.sum(np.diff(levels[steps[levels] > 0]) == 1) >= 2:
            shifts = np.random.default_rng(0).uniform(-0.5, 0.5, len(points)) * steps[np.searchsorted(highs, depths)]
            return points + shifts[:, None] * direction
    return None
