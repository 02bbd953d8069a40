"""Simulated scans after the first pass, joined into one table from which training draws sites at random."""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from pcloud.core.distinct import distinct_points
from pcloud.normals.first_pass import FirstPass, fit_planes, fit_planes_at
from pcloud.normals.neighbourhood import HOPS
from pcloud.normals.sites import Planes, Verdicts, advice_from
from pcloud.normals.voting import CLUES, hold_vote
from pcloud.search.kdtree import build_tree
from training.scanners import Scan, Sensors, simulate

#: Many small parts of scans teach more than a few whole ones. Some sensors need a larger part to show their pattern.
_KEPT = {"very_noisy": 40_000, "lines": 40_000, "spinning_lidar": 50_000, "depth_camera": 30_000}
_USUALLY_KEPT, _MOST_KEPT = 16_000, max(_KEPT.values())
#: Sites are taken from the middle of a part, away from its cut edge.
_MIDDLE, _SITES_A_SCAN = 0.6, 8192
#: Some scans teach places that are no points; in others many neighbours are mute, as under a tight max_radius.
_SCANS_WITH_PLACES, _SCANS_WITH_GAPS = 0.06, 0.03


class Lessons(NamedTuple):
    planes: Planes
    verdicts: Verdicts
    sensors: np.ndarray  # (scans,) names
    sites: np.ndarray  # (scans, _SITES_A_SCAN)
    truths: np.ndarray  # (scans, _SITES_A_SCAN, 3)
    clues: np.ndarray  # (all points, CLUES) for the gauge

    @property
    def slots(self) -> np.ndarray:
        return np.arange(len(self.planes.radii), dtype=np.int32)

    def angles(self) -> np.ndarray:
        """How far off the sites' normals are at present, in radians."""
        cosines = np.einsum("ijk,ijk->ij", self.verdicts.normals[self.sites], self.truths)
        return np.arccos(np.abs(cosines).clip(0, 1))


class _Lesson(NamedTuple):
    sensor: str
    first: FirstPass
    sites: np.ndarray
    truths: np.ndarray
    clues: np.ndarray


def prepare(sensors: Sensors, seed: tuple[int, int], scans: int, workers: int) -> Lessons:
    stacks, taught, count = None, [], 0
    with ThreadPoolExecutor(workers) as pool:
        for lesson in pool.map(lambda number: _lesson(sensors, seed, number), range(scans)):
            planes, verdicts, size = lesson.first.planes, lesson.first.verdicts, len(lesson.first.planes.radii)
            neighbours = np.where(planes.neighbours < 0, -1, planes.neighbours + count)
            own = planes.fits, planes.radii, planes.is_point, neighbours
            tables = planes.coords.T[:size], *own, verdicts.normals, verdicts.errors, lesson.clues[:size]
            # Pages that stay unused take no memory, whereas joining the tables at the end would double it.
            stacks = stacks or [np.empty((scans * _MOST_KEPT, *one.shape[1:]), one.dtype) for one in tables]
            for stack, table in zip(stacks, tables, strict=True):
                stack[count : count + size] = table
            taught.append((lesson.sensor, lesson.sites + count, lesson.truths))
            count += size
    coords, *own, normals, errors, clues = (stack[:count] for stack in stacks)
    planes, verdicts = Planes(coords.T.copy(), *own, np.empty(0), math.inf), Verdicts(normals, errors, np.empty(0))
    return Lessons(planes, verdicts, *map(np.array, zip(*taught, strict=True)), clues)


def _lesson(sensors: Sensors, seed: tuple[int, int], number: int) -> _Lesson:
    sensor, scan = simulate(sensors, seed, number)
    rng = np.random.default_rng([*seed, number, 1])
    points, truths, middle = _part(rng, sensor, scan)
    if rng.random() < _SCANS_WITH_PLACES:
        first, truths = _fit_at_places(rng, points, truths, middle)
    else:
        tree = build_tree(points, 1)
        first, rows = fit_planes(tree, math.inf, 1, curvature=False, links=False), tree.rows[: tree.size]
        truths = np.where(rows[:, None] < middle, truths[rows], np.nan)
    if rng.random() < _SCANS_WITH_GAPS:
        is_gap = rng.random(len(truths)) < rng.uniform(0.2, 0.9)
        first.planes.radii[is_gap], first.verdicts.errors[is_gap] = np.nan, np.nan
    usable = np.flatnonzero((first.planes.radii > 0) & np.isfinite(truths[:, 0]))
    if not len(usable):
        return _lesson(sensors, seed, number + 1_000_000)
    sites = rng.choice(usable, _SITES_A_SCAN).astype(np.int32)
    clues = hold_vote(first.planes, advice_from(first.verdicts), first.verdicts, np.arange(len(truths), dtype=np.int32))
    clues = clues.transpose(0, 2, 1).reshape(-1, CLUES).astype(np.float16)
    return _Lesson(sensor, first, sites, truths[sites].astype(np.float32), clues)


def _part(rng: np.random.Generator, sensor: str, scan: Scan) -> tuple[np.ndarray, np.ndarray, int]:
    """Distinct points from the middle of a part outward, their normals, and how many lie well inside it."""
    distinct = distinct_points(scan.points)
    points, truths = distinct.points, scan.normals if distinct.rows is None else scan.normals[distinct.rows]
    if sensor == "spinning_lidar":  # A sector, since the nearest points would seldom hold the sparse far rings.
        distances = np.abs(np.angle((points[:, 0] + 1j * points[:, 1]) * np.exp(7j * rng.random())))
    else:
        distances = np.linalg.norm(points - points[rng.integers(len(points))], axis=1)
    kept = np.argsort(distances)[: _KEPT.get(sensor, _USUALLY_KEPT)]
    return points[kept], truths[kept], int(_MIDDLE * len(kept)) if len(kept) < len(points) else len(kept)


def _fit_at_places(
    rng: np.random.Generator, points: np.ndarray, truths: np.ndarray, middle: int
) -> tuple[FirstPass, np.ndarray]:
    """As for ``at=``: some points leave the cloud, and half of those are lifted off the surface."""
    rows = rng.choice(middle, middle // 5, replace=False)
    spacing = np.median(cKDTree(points).query(points[rows], [10])[0]) / 2
    heights = rng.normal(size=len(rows)) * rng.choice([0, 0, 0.5, 3], len(rows)) * spacing
    places, tree = points[rows] + heights[:, None] * truths[rows], build_tree(np.delete(points, rows, axis=0), 1)
    first = fit_planes_at(tree, places, 4 * HOPS, math.inf, 1, curvature=False)
    return first, np.vstack([np.full((tree.size, 3), np.nan), truths[rows]])
