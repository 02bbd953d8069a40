"""Parts of simulated scans, or of the clouds of their cell means, with their true normals."""

import math
from typing import NamedTuple

import numpy as np

from pcloud.core.distinct import distinct_points
from pcloud.normals.cells import coarser_cloud, cut_into_cells, new_grid
from pcloud.normals.cone import EFFORTS, Task
from pcloud.normals.fits import COARSE_LEVELS
from pcloud.normals.weights import Model
from pcloud.search.kdtree import build_tree
from training.scanners import Scan, Sensors, simulate

#: Many small parts of scans teach more than a few whole ones. Some sensors need a larger part to show their pattern.
_KEPT = {"very_noisy": 40_000, "lines": 40_000, "spinning_lidar": 50_000, "depth_camera": 30_000, "dense": 30_000}
_KEPT |= {"regular_relief": 50_000, "rounded_heights": 40_000}
_USUALLY_KEPT, MOST_KEPT = 16_000, max(_KEPT.values())
#: Sites are taken from the middle of a part, away from its cut edge.
_MIDDLE = 0.6


class Part(NamedTuple):
    """Distinct points from the middle outward."""

    sensor: str
    level: int
    points: np.ndarray
    truths: np.ndarray  # NaN for a stray, and near the cut edge

    def task(self, model: Model, quality: str) -> Task:
        box = np.array([self.points.min(axis=0), self.points.max(axis=0)])
        return Task(model, EFFORTS[quality], new_grid(box, math.inf), COARSE_LEVELS, 1, curvature=False, links=False)


def simulated_parts(sensors: Sensors, seed: tuple[int, int], number: int, levels: int) -> list[Part]:
    """Of one scan, at its points and at the levels above them."""
    (sensor, scan), rng = simulate(sensors, seed, number), np.random.default_rng([*seed, number, 1])
    distinct = distinct_points(scan.points)
    scans = [Scan(distinct.points, scan.normals if distinct.rows is None else scan.normals[distinct.rows])]
    while len(scans) < levels:
        scans.append(_coarser(scans[-1]))
    return [_part(rng, sensor, level, scan) for level, scan in enumerate(scans) if len(scan.points) > 100]


def _coarser(scan: Scan) -> Scan:
    """A mean has the truth of the point that stands for its cell."""
    tree = build_tree(scan.points, 1)
    cells = cut_into_cells(tree, new_grid(np.array([tree.low[:, 1], tree.high[:, 1]]), math.inf), 1)
    cells = cells[np.isfinite(coarser_cloud(cells)[:, 0])]
    return Scan(cells["mean"].copy(), scan.normals[tree.rows[cells["members"][:, 0]]])


def _part(rng: np.random.Generator, sensor: str, level: int, scan: Scan) -> Part:
    points = scan.points
    if sensor == "spinning_lidar":  # A sector, since the nearest points would seldom hold the sparse far rings.
        distances = np.abs(np.angle((points[:, 0] + 1j * points[:, 1]) * np.exp(7j * rng.random())))
    else:
        distances = np.linalg.norm(points - points[rng.integers(len(points))], axis=1)
    kept = np.argsort(distances)[: _USUALLY_KEPT if level else _KEPT.get(sensor, _USUALLY_KEPT)]
    truths = scan.normals[kept]
    if len(kept) < len(points):
        truths[int(_MIDDLE * len(kept)) :] = np.nan
    return Part(sensor, level, points[kept], truths)


def angles_between(normals: np.ndarray, truths: np.ndarray) -> np.ndarray:
    return np.arccos(np.abs(np.einsum("...k,...k->...", normals, truths)).clip(0, 1))
