"""Simulated scans after the first pass, joined into one table from which training draws sites at random."""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from pcloud.normals.cone import fit_unsettled
from pcloud.normals.first_pass import FirstPass, blank_pass, fit_planes, fit_sites
from pcloud.normals.gauge import take_logarithms
from pcloud.normals.sites import Estimates, Planes, snapshot_of
from pcloud.normals.voting import FEATURE_SCALES, GAUGE_FEATURES, hold_vote
from pcloud.normals.weights import Model
from pcloud.search.kdtree import build_tree
from training.parts import MOST_KEPT, Part, angles_between, simulated_parts
from training.scanners import Sensors

_SITES_A_SCAN = 8192
#: Some scans teach places that are no points; in others many neighbours are mute, as under a tight max_radius.
_SCANS_WITH_PLACES, _SCANS_WITH_GAPS = 0.06, 0.03
#: Even with a settler, this share of the scans is fitted whole, as is any that it leaves fewer sites than so many.
_SCANS_FITTED_WHOLE, _FEWEST_FITTED = 0.35, 600


class Examples(NamedTuple):
    planes: Planes
    estimates: Estimates
    sensors: np.ndarray  # (scans,) names
    sites: np.ndarray  # (scans, _SITES_A_SCAN)
    truths: np.ndarray  # (scans, _SITES_A_SCAN, 3)
    features: np.ndarray  # (all points, GAUGE_FEATURES) for the gauge
    slots: np.ndarray  # the points that have a fit of their own

    def angles(self) -> np.ndarray:
        """How far off the sites' normals are at present, in radians."""
        return angles_between(self.estimates.normals[self.sites], self.truths)


class _Example(NamedTuple):
    sensor: str
    first: FirstPass
    sites: np.ndarray
    truths: np.ndarray
    features: np.ndarray


def prepare(
    sensors: Sensors, seed: tuple[int, int], scans: int, workers: int, settler: Model | None = None
) -> Examples:
    """With a ``settler``, its gate settles some of the points in most scans."""
    stacks, taught, slots, count = None, [], [], 0
    with ThreadPoolExecutor(workers) as pool:
        for example in pool.map(lambda number: _example(sensors, seed, number, settler), range(scans)):
            planes, estimates, size = example.first.planes, example.first.estimates, len(example.first.planes.radii)
            neighbours = np.where(planes.neighbours < 0, -1, planes.neighbours + count)[planes.fans]
            own = planes.fits, planes.radii, planes.is_point, neighbours
            tables = planes.coords.T[:size], *own, estimates.normals, estimates.errors, example.features
            # Pages that stay unused take no memory, whereas joining the tables at the end would double it.
            stacks = stacks or [np.empty((scans * MOST_KEPT, *one.shape[1:]), one.dtype) for one in tables]
            for stack, table in zip(stacks, tables, strict=True):
                stack[count : count + size] = table
            taught.append((example.sensor, example.sites + count, example.truths))
            slots.append(example.first.slots + count)
            count += size
    coords, *own, normals, errors, features = (stack[:count] for stack in stacks)
    planes, estimates = (
        Planes(coords.T.copy(), *own, np.arange(count, dtype=np.int32), np.empty(0), math.inf),
        Estimates(normals, errors, np.empty(0)),
    )
    return Examples(planes, estimates, *map(np.array, zip(*taught, strict=True)), features, np.concatenate(slots))


def _example(sensors: Sensors, seed: tuple[int, int], number: int, settler: Model | None) -> _Example:
    rng, (part,) = np.random.default_rng([*seed, number, 3]), simulated_parts(sensors, seed, number, 1)
    if rng.random() < _SCANS_WITH_PLACES:
        first, truths = _fit_at_places(rng, part)
    else:
        first, truths = _fit_points(part, None if rng.random() < _SCANS_FITTED_WHOLE else settler)
    if rng.random() < _SCANS_WITH_GAPS:
        is_gap = rng.random(len(truths)) < rng.uniform(0.2, 0.9)
        first.planes.radii[is_gap], first.estimates.errors[is_gap] = np.nan, np.nan
    usable = first.slots[(first.planes.radii[first.slots] > 0) & np.isfinite(truths[first.slots, 0])]
    if not len(usable):
        return _example(sensors, seed, number + 1_000_000, settler)
    sites, features = rng.choice(usable, _SITES_A_SCAN), np.zeros((len(truths), GAUGE_FEATURES), np.float16)
    take_logarithms(
        voted := hold_vote(first.planes, snapshot_of(first.estimates), first.estimates, first.slots), FEATURE_SCALES
    )
    features[first.slots] = voted.transpose(0, 2, 1).reshape(-1, GAUGE_FEATURES)[: len(first.slots)]
    return _Example(part.sensor, first, sites, truths[sites].astype(np.float32), features)


def _fit_points(part: Part, settler: Model | None) -> tuple[FirstPass, np.ndarray]:
    tree = build_tree(part.points, 1)
    truths = part.truths[tree.rows[: tree.size]]
    if settler is not None:
        found = blank_pass(tree.coords, tree.size, math.inf, False, False)
        first, _ = fit_unsettled(tree, 0, None, found, part.task(settler, "standard"))
        if np.isfinite(truths[first.slots, 0]).sum() >= _FEWEST_FITTED:
            return first, truths
    return fit_planes(tree, math.inf, 1, curvature=False, links=False), truths


def _fit_at_places(rng: np.random.Generator, part: Part) -> tuple[FirstPass, np.ndarray]:
    """As for ``at=``: some points leave the cloud, and half of those are lifted off the surface."""
    points, truths, known = part.points, part.truths, np.flatnonzero(np.isfinite(part.truths[:, 0]))
    rows = rng.choice(known, len(known) // 5, replace=False)
    spacing = np.median(cKDTree(points).query(points[rows], [10])[0]) / 2
    heights = rng.normal(size=len(rows)) * rng.choice([0, 0, 0.5, 3], len(rows)) * spacing
    places, tree = points[rows] + heights[:, None] * truths[rows], build_tree(np.delete(points, rows, axis=0), 1)
    coords = np.ascontiguousarray(np.hstack([tree.coords[:, : tree.size], places.T]))
    found = blank_pass(coords, len(points), math.inf, False, False)
    first = fit_sites(tree, np.arange(len(points), dtype=np.int32), found, 1)
    return first, np.vstack([np.full((tree.size, 3), np.nan), truths[rows]])
