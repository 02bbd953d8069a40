"""The planes of a scene: the public function. docs/planes.md explains the method."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pcloud.base.arrays import CloudLike, Floats, Ints
from pcloud.compiling.ahead import prepare
from pcloud.core.cloud import PointCloud
from pcloud.core.distinct import distinct_points
from pcloud.core.systems import height_factor
from pcloud.scenes.areas import area_of
from pcloud.scenes.depth_steps import dithered
from pcloud.scenes.facets import FEWEST, Facets, Patches, claim, fit_patches, grow_facets
from pcloud.scenes.merging import join_facets, rows_by_label
from pcloud.scenes.moments import Moments, moments_of
from pcloud.scenes.surveyed import true_points
from pcloud.search.kdtree import KdTree, build_tree, positions_by_row
from pcloud.search.nearest import nearest_rows

#: Regions grow on a random sample of this many points, or of this share if that is more.
_SAMPLED, _SAMPLED_SHARE = 100_000, 0.1
#: So many rings of neighbours reach a crease from where the normals are still sound.
_CLAIMS = 3
#: Within one depth step, a fit sees the dither but not the rounding, so its noise counts this many times.
_DITHERED = 1.6
#: Without a scanner to face, a normal points this way: nearly up, and at no usual angle to a wall.
_POSITIVE = np.array([0.0113, 0.0271, 1.0])


@dataclass(frozen=True)
class Planes:
    """The connected planar regions of a cloud, the one with the most points first.

    Attributes:
        labels: (n,) each point's plane, or -1 for none.
        equations: (m, 4) a, b, c and d of ax + by + cz + d = 0. The normal (a, b, c) has length 1. It faces the
            scanner if the cloud records one, and else up.
        areas: (m,) what the points cover, without holes.
        rms: (m,) the root mean square of the points' distances from their plane.
    """

    labels: Ints
    equations: Floats
    areas: Floats
    rms: Floats


def planes(cloud: CloudLike, *, workers: int = -1) -> Planes:
    """Find the flat parts of a scene, at a tolerance that follows the local noise.

    Parts of one plane that lie over about ten spacings apart count as two. Of a mesh, only the vertices count.

    Examples:
        >>> floor = [(x, y, 0) for x in range(30) for y in range(40)]
        >>> wall = [(x, 40, z) for x in range(30) for z in range(1, 20)]
        >>> planes(floor + wall).equations.round(6) + 0
        array([[  0.,   0.,   1.,   0.],
               [  0.,   1.,   0., -40.]])
    """
    cloud = PointCloud.of(cloud)
    distinct = distinct_points(points := np.array(true_points(cloud, "planes"), order="C"))
    prepare("planes")
    labels, areas = _segment(distinct.points, workers)
    if distinct.of_row is not None:
        labels = np.append(labels, -1)[distinct.of_row]
    moments = moments_of(points, labels, len(areas))
    order = np.argsort(-moments.counts, kind="stable")[: np.sum(moments.counts >= FEWEST)]
    ranks = np.full(len(areas) + 1, -1)
    ranks[order] = np.arange(len(order))
    deviations, axes = moments.principal()
    equations = _equations(cloud, moments.means[order], axes[order, 0])
    return Planes(ranks[labels], equations, areas[order], deviations[order, 0])


def _segment(points: Floats, workers: int) -> tuple[Ints, Floats]:
    """Labels for distinct points, and each label's area."""
    count = max(_SAMPLED, round(_SAMPLED_SHARE * len(points)))
    if len(points) < FEWEST:
        return np.full(len(points), -1), np.empty(0)
    is_sampled = np.random.default_rng(0).random(len(points)) < count / len(points)
    tree, patches, facets, moments = _facets_of(points[is_sampled], workers)
    if (smoothed := dithered(points[is_sampled], moments)) is not None:
        tree, patches, facets, moments = _facets_of(smoothed, workers, _DITHERED)
    deviations, axes = moments.principal()
    fits = np.column_stack([axes[:, 0], moments.means, deviations[:, 0]])
    regions = np.append(join_facets(patches, facets, moments), -1)
    facets = Facets(np.where(regions[facets.labels] >= 0, facets.labels, -1), facets.noise)
    for _ in range(_CLAIMS - 1):
        facets = claim(patches.points, np.arange(tree.size), patches, facets, fits, workers)
    nearest = positions_by_row(tree)[nearest_rows(tree, points, 1, workers).rows[:, 0]].astype(np.int64)
    labels = regions[claim(points, nearest, patches, facets, fits, workers).labels]
    return labels, _areas(patches, regions[facets.labels], len(fits))


def _facets_of(points: Floats, workers: int, slack: float = 1.0) -> tuple[KdTree, Patches, Facets, Moments]:
    patches = fit_patches(tree := build_tree(points, workers), workers)
    facets = grow_facets(patches := patches._replace(noise=slack * patches.noise))
    return tree, patches, facets, moments_of(patches.points, facets.labels, facets.labels.max() + 1)


def _areas(patches: Patches, labels: Ints, count: int) -> Floats:
    moments, areas = moments_of(patches.points, labels, count), np.zeros(count)
    axes = moments.principal()[1]
    for label, rows in enumerate(rows_by_label(labels, count)):
        if len(rows) >= 3:
            plan = (patches.points[rows] - moments.means[label]) @ axes[label, 1:].T
            areas[label] = area_of(plan, np.nan_to_num(patches.radii[rows]))
    return areas


def _equations(cloud: PointCloud, centres: Floats, normals: Floats) -> Floats:
    """In the cloud's own coordinates."""
    factors = np.array([1, 1, height_factor(cloud)])
    centres, normals = centres / factors, normals * factors
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    scanner = np.asarray(cloud.metadata.get("viewpoint", ()), dtype=np.float64)
    toward = scanner - centres if scanner.shape == (3,) else _POSITIVE
    normals *= np.where(np.sum(normals * toward, axis=1, keepdims=True) < 0, -1, 1)
    return np.column_stack([normals, -np.sum(normals * centres, axis=1)])
