"""Recognising a scanner from the sampling that it leaves, before any point is fitted.

A scanner spreads its pulses evenly over directions, so its points thin out with range and slant. Seen from where
it stood, their density varies less than it does in space. An object that was sampled evenly shows the reverse.
A cloud that misses these tests loses only their short cut: its origin still gets a vote, in sources.py.
"""

from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Floats
from pcloud.core.cloud import PointCloud
from pcloud.signs.image_grid import find_camera
from pcloud.signs.sample import Sample, nearest_in_sample

_PROBES, _NEIGHBOURS, _FEWEST = 1000, 16, 300
#: Strays thin out with distance too. They are told by being this thick for their width, and no line.
_STRAY_ROUGHNESS, _STRAY_ASPECT = 0.2, 0.2
#: The spread of the log spacing in space has to pass that among directions by this factor, and by this much.
_CLEARLY, _NOTICEABLY = 1.5, 0.2
#: A probe and a point in a nearby direction lie on one layer if their ranges differ by less than about this share.
_LIKE_RANGE = 0.1
#: A scanner sees only the first surface, so this share of the pairs has to lie on one layer.
_ONE_LAYER = 0.86
#: The slopes of a camera's rays span at least the first, and stay under the second.
_NARROWEST_VIEW, _WIDEST_VIEW = 0.05, 6.0
#: No other evidence outweighs these log-odds, so each point can face the scanner by itself.
DECISIVE = 7.0


class Scanner(NamedTuple):
    place: Floats
    log_odds: float  # that the points face it; 0 if there is no sign of one

    @property
    def is_decisive(self) -> bool:
        return self.log_odds >= DECISIVE

    @property
    def is_at_origin(self) -> bool:
        return self.log_odds > 0 and not self.place.any()


NO_SCANNER = Scanner(np.zeros(3), 0.0)


def image_width(cloud: PointCloud) -> int:
    """0 for a cloud that is no image."""
    return int(cloud.metadata.get("width", 0)) if cloud.metadata.get("height", 1) > 1 else 0


def find_scanner(sample: Sample, width: int) -> Scanner:
    points = sample.points
    is_return = np.append(True, (points[1:] != points[:-1]).any(axis=1))[: len(points)] & points.any(axis=1)
    points = points[is_return]
    camera = Scanner(*find_camera(points, sample.rows[is_return], width)) if width else NO_SCANNER
    if not camera.is_decisive and len(points) >= _FEWEST and (_is_depth_frame(points) or _thins_from_origin(points)):
        return Scanner(np.zeros(3), DECISIVE)
    return camera._replace(log_odds=min(camera.log_odds, DECISIVE))


def _spread(distances: Floats) -> float:
    return float(np.ptp(np.quantile(np.log(distances + 1e-300), [0.15, 0.85])))


def _thins_from_origin(points: Floats) -> bool:
    ranges = np.linalg.norm(points, axis=1)
    if not ranges.all() or ranges.max() < (1 + _LIKE_RANGE) * ranges.min():
        return False
    distances, rows = nearest_in_sample(points, np.arange(min(len(points), _PROBES)), _NEIGHBOURS + 1)
    patches = (points[rows] - points[rows[:, :1]]) / (distances[:, -1, None, None] + 1e-300)
    patches -= patches.mean(axis=1, keepdims=True)
    least, middle, most = np.linalg.eigvalsh(patches.mT @ patches).T
    probes = np.flatnonzero((least < _STRAY_ROUGHNESS * middle) | (middle < _STRAY_ASPECT * most))
    if len(probes) < _FEWEST // 2 or (in_space := _spread(distances[probes, -1])) < _NOTICEABLY:
        return False
    densest, _, sparsest = np.array_split(
        ranges[probes[np.argsort(distances[probes, -1])]], [len(probes) // 3, -len(probes) // 7]
    )
    if np.median(sparsest) < (1 + _LIKE_RANGE) * np.median(
        densest
    ):  # As with a dense object on ground that is seen edge-on.
        return False
    directions = points / ranges[:, None]
    angles, rows = nearest_in_sample(directions, probes, _NEIGHBOURS + 1)
    is_alike = np.abs(np.log(ranges[rows[:, 1:]] / ranges[probes, None])) < _LIKE_RANGE + 5 * angles[:, 1:]
    in_view = _spread(angles[:, -1])
    return bool(
        is_alike.mean() > _ONE_LAYER and in_space > _CLEARLY * in_view and in_space**2 - in_view**2 > _NOTICEABLY**2
    )


def _is_depth_frame(points: Floats) -> bool:
    """Whether the points lie on a pinhole's even grid of rays along an axis, and not on a level raster.

    It is all that tells a bare wall straight ahead, which is evenly dense, from bare ground.
    """
    for axis in range(3):
        depths, across = points[:, axis], np.delete(points, axis, axis=1)
        is_ahead = (depths.min() > 0 or depths.max() < 0) and (
            np.abs(across) < _WIDEST_VIEW * np.abs(depths)[:, None]
        ).all()
        if is_ahead and all(np.ptp(slopes) > _NARROWEST_VIEW and _is_even(slopes) for slopes in across.T / depths):
            return not all(map(_is_even, across.T))
    return False


def _is_even(values: Floats) -> bool:
    """Whether they take few values, with the same gap between most and no more than rounding within each."""
    gaps = np.diff(np.sort(values))
    gaps = gaps[gaps > 2e-6 * np.abs(values).max()]
    return 15 < len(gaps) < len(values) / 4 and np.mean(np.abs(gaps / np.median(gaps) - 1) < 0.02) > 0.7
