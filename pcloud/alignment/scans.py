"""A cloud or a mesh as alignment sees it: about its own centre, without strays, and at any spacing."""

import copy
import functools
from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Floats
from pcloud.base.checks import finite_points
from pcloud.base.errors import ArgumentError
from pcloud.cleaning.returns import returns_only
from pcloud.cleaning.strays import find_strays
from pcloud.cleaning.thinning import thin
from pcloud.core.cloud import PointCloud
from pcloud.core.distinct import distinct_points
from pcloud.core.meshes import has_surface
from pcloud.core.transforms import similarity
from pcloud.normals.fits import Settings
from pcloud.normals.pca import fit_pca
from pcloud.search.kdtree import KdTree, build_tree
from pcloud.search.nearest import nearest_rows

#: A sketch has about this many nodes, and is made from a sample of at most so many points.
NODES, _SAMPLED, _FROM_MESH = 2500, 300_000, 60_000
_FEWEST_POINTS, _PLANE_NODES = 20, 12
#: The area is estimated from this many points.
_AREA_SAMPLE = 25_000


class Sketch(NamedTuple):
    """Nodes a spacing apart, each the mean of the points nearest to it, by position in their tree."""

    tree: KdTree
    points: Floats
    normals: Floats  # of either sign
    spacing: float


class Scan:
    """Coordinates count from ``centre``, so that a survey offset costs no precision."""

    def __init__(self, cloud: PointCloud, name: str, workers: int) -> None:
        if cloud.points.shape[1] != 3:
            raise ArgumentError(f"{name} must have points in 3 dimensions, not {cloud.points.shape[1]}")
        is_mesh = has_surface(cloud)
        points = cloud.sample(_FROM_MESH).points if is_mesh else finite_points(returns_only(cloud))
        sample = distinct_points(shuffled(points, _SAMPLED)).points
        if len(sample) < _FEWEST_POINTS:
            raise ArgumentError(f"{name} has {len(sample)} distinct points; aligning needs at least {_FEWEST_POINTS}")
        self.name, self.workers = name, workers
        self.centre: Floats = np.median(sample[:1000], axis=0)
        self.points: Floats = points - self.centre
        self.mesh = PointCloud(cloud.points - self.centre, faces=cloud.faces) if is_mesh else None
        sample = sample - self.centre
        #: In random order, so that its first rows are a sample too.
        self.sample: Floats = sample if is_mesh else sample[~find_strays(sample, None, workers)]
        self.is_sample_whole = len(points) <= _SAMPLED
        #: That at which the sketch has about NODES nodes, or a third of the points.
        self.spacing = self._find_spacing()
        self._sketches: dict[float, Sketch] = {}

    @property
    def to_own_frame(self) -> Floats:
        return similarity(shift=self.centre)

    def _find_spacing(self) -> float:
        points = self.sample[:_AREA_SAMPLE]
        spacing, wanted = float(np.median(np.linalg.norm(points, axis=1))) / 15, min(NODES, len(points) / 3)
        for _ in range(8):
            ratio = len(thin(points, spacing, workers=self.workers)) / wanted
            spacing *= ratio**0.55
            if 0.8 < ratio < 1.25:
                break
        return spacing

    @property
    def density(self) -> float:
        """In points to a unit of area, up to a constant; inf for a mesh."""
        return (
            np.inf if self.mesh is not None else len(self.points) / self.spacing**2 / min(NODES, len(self.sample) / 3)
        )

    @functools.cached_property
    def radius(self) -> float:
        """The RMS distance of the surface from its mean, whatever the density."""
        return float(np.sqrt(self.sketch(self.spacing).points.var(axis=0).sum()))

    def mirrored(self) -> "Scan":
        """For its sketches only."""
        other = copy.copy(self)
        other.sample, other._sketches = self.sample * [-1, 1, 1], {}
        return other

    def sketch(self, spacing: float) -> Sketch:
        if spacing not in self._sketches:
            self._sketches[spacing] = self._new_sketch(spacing)
        return self._sketches[spacing]

    def _new_sketch(self, spacing: float) -> Sketch:
        points, workers = self.sample[: round(20 * NODES * max(self.spacing / spacing, 1) ** 2)], self.workers
        seeds = build_tree(points[thin(points, spacing, workers=workers)], workers)
        cells = nearest_rows(seeds, points, 1, workers).rows[:, 0]
        means = np.column_stack([np.bincount(cells, column) for column in points.T]) / np.bincount(cells)[:, None]
        normals = fit_pca(means, None, Settings("pca", "standard", _PLANE_NODES, np.inf, workers), False).normals
        if (has_plane := np.isfinite(normals[:, 0])).sum() < 3:
            raise ArgumentError(f"the points of {self.name} lie on one line, which does not fix a pose")
        tree = build_tree(means[has_plane], workers)
        rows = np.flatnonzero(has_plane)[tree.rows[: tree.size]]
        return Sketch(tree._replace(rows=np.arange(len(tree.rows))), means[rows], normals[rows], spacing)


def shuffled(points: Floats, most: int) -> Floats:
    """At most so many rows, in an order that is the same on every run."""
    return points.take(np.random.default_rng(0).choice(len(points), min(most, len(points)), replace=False), axis=0)
