"""Features of each point's neighbourhood, as defined by Weinmann et al. (2015) and Hackel et al. (2016).

docs/features.md gives the formulas.
"""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from pcloud.base.arrays import CloudLike, Floats
from pcloud.base.checks import one_of, real_number
from pcloud.base.errors import ArgumentError, PcloudWarning
from pcloud.compiling.ahead import prepare
from pcloud.core.cloud import PointCloud
from pcloud.core.distinct import distinct_points
from pcloud.normals.estimators import fit_rows
from pcloud.normals.fits import DETAILS, check_settings
from pcloud.normals.scale_selection import FIRST_LOOK
from pcloud.scenes.covariances import Covariances, check_work, covariances_within
from pcloud.scenes.surveyed import true_points
from pcloud.search.kdtree import build_tree
from pcloud.search.near_lists import near_lists
from pcloud.terrain.levelling import upright_axes

FEATURES = (
    *("linearity", "planarity", "sphericity", "anisotropy", "omnivariance", "eigenentropy", "surface_variation"),
    *("eigenvalue_sum", "verticality", "roughness", "density", "slope", "aspect", "number_of_neighbors", "radius"),
)
CURVATURES = ("max_curvature", "min_curvature")
#: A normal whose level part is shorter has no aspect.
_FLAT = 1e-9


def features(
    cloud: CloudLike, *, radius: float | None = None, up: ArrayLike | None = None, workers: int = -1
) -> dict[str, Floats]:
    """Describe the shape of the cloud around each point.

    Args:
        cloud: (n, 3) points, or any cloud that ``estimate_normals`` takes.
        radius: Use all points within this distance. By default each point has its own: that of its normal's fit,
            or of its 30 nearest points if that is more. A repeated point then counts once.
        up: (3,) toward the sky, or an axis such as "-y". Unless given, it is +y in glTF, and else +z.
        workers: Threads; -1 uses all cores. The result does not depend on it.

    Returns:
        An (n,) array for each of linearity, planarity, sphericity, anisotropy, omnivariance, eigenentropy,
        surface_variation, eigenvalue_sum, verticality, roughness, density, slope, aspect, number_of_neighbors and
        radius. A value is NaN where the points in reach are too few to define it.

    Examples:
        >>> ramp = [(x, y, x) for x in range(20) for y in range(20)]
        >>> found = features(ramp, radius=3)
        >>> [round(float(found[name][210]), 6) for name in ("slope", "aspect", "sphericity")]
        [45.0, 270.0, 0.0]
    """
    cloud = PointCloud.of(cloud)
    radius = None if radius is None else real_number("radius", radius, positive=True)
    found = features_of(true_points(cloud, "features"), radius, upright_axes(cloud, up), workers)
    warn_of_few(int(np.sum(found["number_of_neighbors"] < 3)), int(np.sum(found["number_of_neighbors"] >= 3)))
    return found


def check_names(names: Sequence[str]) -> list[str]:
    if not names:
        raise ArgumentError("name at least one feature")
    listed = [names] if isinstance(names, str) else names
    return list(dict.fromkeys(one_of("each feature", name, (*FEATURES, *CURVATURES)) for name in listed))


def warn_of_few(without: int, others: int) -> None:
    if without > others:
        message = f"{without:,} points have under two neighbours in reach, so their features are NaN"
        warnings.warn(f"{message}; is the radius too small?", PcloudWarning, stacklevel=3)


def features_of(points: Floats, radius: float | None, axes: Floats, workers: int) -> dict[str, Floats]:
    """``axes`` are east, north and up."""
    prepare("features")
    distinct = distinct_points(points)
    if radius is None:
        found, radii = _at_own_scale(distinct.points, workers)
    else:
        tree, radii = build_tree(points, workers), np.full(len(distinct.points), radius)
        check_work(tree, radius, workers)
        found = covariances_within(tree, None if distinct.rows is None else distinct.points, radii, workers)
    return {name: distinct.expand(values) for name, values in zip(FEATURES, _derive(found, radii, axes), strict=True)}


def _at_own_scale(points: Floats, workers: int) -> tuple[Covariances, Floats]:
    """The normals are the default estimator's, which keep creases sharp."""
    settings = check_settings("cone", "standard", None, None, workers)._replace(has_curvature=False)
    normals = fit_rows(points, None, settings).normals
    # Without cell means, which would make the radius on a flat surface as wide as that.
    fits = fit_rows(points, None, settings._replace(quality="fast", levels=0), details=True)
    tree, radii = build_tree(points, workers), np.zeros(len(points))
    if tree.size:
        radii[tree.rows[: tree.size]] = np.sqrt(near_lists(tree, min(FIRST_LOOK, tree.size) - 2, workers).radii)
    # A little more, so that rounding does not decide about the points of a grid.
    radii = np.fmax(radii, fits.details[:, DETAILS.index("radius")]) * 1.000_13
    return covariances_within(tree, None, radii, workers)._replace(normals=normals.T), radii


def _derive(found: Covariances, radii: Floats, axes: Floats) -> list[Floats]:
    """In the order of FEATURES."""
    (most, middle, least), (east, north, up) = found.eigenvalues, axes @ found.normals
    sums, level = most + middle + least, np.sqrt(east * east + north * north)
    with np.errstate(divide="ignore", invalid="ignore"):
        entropy = -sum(one * np.log(np.maximum(one, 1e-300)) for one in found.eigenvalues)
        signs = np.where(up < -_FLAT, 1.0, -1.0)
        aspect = np.where(level > _FLAT, (np.degrees(np.arctan2(signs * east, signs * north)) + 180) % 360, np.nan)
        shape = [(most - middle) / most, (middle - least) / most, least / most, (most - least) / most]
        spread = [np.cbrt(most * middle * least), entropy, least / sums, sums]
        surface = [1 - np.abs(up), found.roughness, found.counts / (np.pi * radii**2)]
    return [*shape, *spread, *surface, np.degrees(np.arctan2(level, np.abs(up))), aspect, found.counts, radii]
