"""Recognising a scanner from the sampling that it leaves.

A scanner spreads its pulses evenly over directions, so its points thin out with range and slant. Seen from where
it stood, their density varies less than it does in space. An object that was sampled evenly shows the reverse.
"""

from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Floats
from pcloud.signs.sample import nearest_in_sample

_PROBES, _NEIGHBOURS, _FEWEST = 3000, 16, 300
#: Strays thin out with distance too. They are told by being this thick for their width, and no line.
_STRAY_ROUGHNESS, _STRAY_ASPECT = 0.2, 0.2
#: The spread of the log spacing in space has to pass that among directions by this factor, and by this much.
_CLEARLY, _NOTICEABLY = 1.5, 0.2
#: A probe and a point in a nearby direction lie on one layer if their ranges differ by less than about this share.
_LIKE_RANGE = 0.1
#: The slopes of a camera's rays span at least the first, and stay under the second.
_NARROWEST_VIEW, _WIDEST_VIEW = 0.05, 6.0


#: A scanner sees only the first surface, so this share of the pairs has to lie on one layer. Where its place is
#: only rough, layers show that are not there.
_ONE_LAYER, _ROUGHLY_ONE_LAYER = 0.86, 0.6


class Sampling(NamedTuple):
    """How densely a sample covers its surfaces."""

    points: Floats  # distinct
    probes: Floats  # some of them, without strays
    normals: Floats
    spacings: Floats  # logarithms


def measure_sampling(sample: Floats) -> Sampling | None:
    """From a ``fair_sample``; None if it is too small to tell."""
    points = sample[np.append(True, (sample[1:] != sample[:-1]).any(axis=1))[: len(sample)] & sample.any(axis=1)]
    if len(points) < _FEWEST:
        return None
    distances, rows = nearest_in_sample(points, points[:_PROBES], _NEIGHBOURS + 1)
    usable = distances[:, -1] > 0
    patches = (points[rows[usable]] - points[rows[usable, :1]]) / distances[usable, -1, None, None]
    patches -= patches.mean(axis=1, keepdims=True)
    variances, axes = np.linalg.eigh(patches.mT @ patches)
    thickness, width, length = variances.T
    kept = (thickness < _STRAY_ROUGHNESS * width) | (width < _STRAY_ASPECT * length)
    if kept.sum() < _FEWEST // 2:
        return None
    return Sampling(points, points[:_PROBES][usable][kept], axes[kept, :, 0], np.log(distances[usable, -1][kept]))


def scanner_at_origin(sampling: Sampling | None, is_organised: bool) -> bool:
    if sampling is None:
        return False
    return _is_depth_frame(sampling.points, is_organised) or _is_seen_from(np.zeros(3), sampling, _ONE_LAYER)


def locate_scanner(sampling: Sampling | None) -> Floats | None:
    """Roughly where a single scanner stood amid its points, if their density tells that."""
    if sampling is None or _spread(sampling.spacings) < 2 * _NOTICEABLY:
        return None
    from scipy.optimize import least_squares

    _, probes, normals, spacings = sampling
    start = np.median(probes[spacings <= np.quantile(spacings, 0.3)], axis=0)
    size = np.median(np.linalg.norm(probes - start, axis=1))
    offsets = (probes - start) / size

    def misfits(place: Floats) -> Floats:
        ranges = np.linalg.norm(offsets - place, axis=1) + 0.02
        slants = np.abs(np.sum((offsets - place) * normals, axis=1)) / ranges + 0.1
        left = spacings - np.log(ranges / np.sqrt(slants))
        return left - left.mean()

    # The densest spot lies below the scanner or above it. Over flat ground both would fit, so above is favoured.
    above, below = (
        least_squares(misfits, [0, 0, height], loss="soft_l1", f_scale=0.2, xtol=1e-2, max_nfev=20)
        for height in (0.3, -0.3)
    )
    place = start + size * (below if below.cost < 0.8 * above.cost else above).x
    return place if _is_seen_from(place, sampling, _ROUGHLY_ONE_LAYER) else None


def _spread(values: Floats) -> float:
    return float(np.ptp(np.quantile(values, [0.15, 0.85])))


def _is_seen_from(place: Floats, sampling: Sampling, one_layer: float) -> bool:
    offsets, probes = sampling.points - place, sampling.probes - place
    ranges, own = np.linalg.norm(offsets, axis=1), np.linalg.norm(probes, axis=1, keepdims=True)
    if not (ranges.all() and own.all()):
        return False
    angles, rows = nearest_in_sample(offsets / ranges[:, None], probes / own, _NEIGHBOURS + 1)
    in_space, in_view = _spread(sampling.spacings), _spread(np.log(angles[:, -1] + 1e-300))
    is_alike = np.abs(np.log(ranges[rows[:, 1:]] / own)) < _LIKE_RANGE + 5 * angles[:, 1:]
    return bool(
        is_alike.mean() > one_layer and in_space > _CLEARLY * in_view and in_space**2 - in_view**2 > _NOTICEABLY**2
    )


def _is_depth_frame(points: Floats, is_organised: bool) -> bool:
    """Whether the points lie on a pinhole's even grid of rays along an axis. A wall straight ahead is evenly dense.

    A level raster lies on such rays too. It counts only if it is one plane that was stored as an image.
    """
    for axis in range(3):
        depths, across = points[:, axis], np.delete(points, axis, axis=1)
        is_ahead = (depths.min() > 0 or depths.max() < 0) and (
            np.abs(across) < _WIDEST_VIEW * np.abs(depths)[:, None]
        ).all()
        if is_ahead and all(np.ptp(slopes) > _NARROWEST_VIEW and _is_even(slopes) for slopes in across.T / depths):
            return (is_organised and not np.ptp(depths)) or not all(map(_is_even, across.T))
    return False


def _is_even(values: Floats) -> bool:
    """Whether they take few values, with the same gap between most and no more than rounding within each."""
    gaps = np.diff(np.sort(values))
    gaps = gaps[gaps > 2e-6 * np.abs(values).max()]
    return 15 < len(gaps) < len(values) / 4 and np.mean(np.abs(gaps / np.median(gaps) - 1) < 0.02) > 0.7
