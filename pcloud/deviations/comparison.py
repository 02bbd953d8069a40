"""``compare``: deviations, with what the reference does not cover left out, and with limits of detection."""

from __future__ import annotations

import dataclasses

import numpy as np
from numpy.typing import ArrayLike

from pcloud.base.arrays import Array, Bools, CloudLike, Floats, Ints
from pcloud.base.checks import real_number
from pcloud.cleaning.returns import returns_only
from pcloud.core.cloud import PointCloud, points_of
from pcloud.core.systems import with_heights_times
from pcloud.deviations.agreement import extent_of, height_factors, warn_of_misfit
from pcloud.deviations.detection import detection_limits
from pcloud.deviations.measured import Measured
from pcloud.deviations.reference import describe_reference, index_reference
from pcloud.signs.evidence import Evidence, warn_of_guess
from pcloud.signs.orientation import Request, check_request

#: What became of each row.
COVERED, BEYOND_RIM, TOO_FAR, NO_POINT = range(4)
#: The names of the first columns of the table that ``judge`` gives.
ATTRIBUTES = ("deviation", "detection_limit")


@dataclasses.dataclass(frozen=True, eq=False)
class Comparison:
    """How a scan differs from its reference. A point has changed where ``abs(deviation) > detection_limit``.

    Attributes:
        deviation: (n,) as from ``deviation``, but NaN where the point is not covered.
        is_covered: (n,) False beyond the reference's rims, over its holes, past ``max_distance``, and for a row
            that is not finite or is a missing return.
        detection_limit: (n,) the size that noise and roughness keep 95% of unchanged points under. NaN where the
            point is not covered.
    """

    deviation: Floats
    is_covered: Bools
    detection_limit: Floats


def compare(
    cloud: CloudLike,
    reference: CloudLike,
    *,
    max_distance: float | None = None,
    workers: int = -1,
    orient: str = "auto",
    viewpoint: ArrayLike | None = None,
    direction: ArrayLike | None = None,
    trajectory: CloudLike | None = None,
    up: ArrayLike | None = None,
) -> Comparison:
    """Measure a scan against a mesh or an earlier scan, and tell real change from noise and from lack of cover.

    A PcloudWarning says if the two plainly disagree in size, place or coordinate system. Where a survey has its
    heights in another unit than its plan, the results are in that of the plan, and it says that too.

    Args:
        cloud, reference: As for ``deviation``, like the arguments from ``workers`` on.
        max_distance: Points that are farther from the reference count as not covered.

    Examples:
        >>> before, after = np.random.default_rng(0).random((2, 4000, 3)) * [1, 1, 0]
        >>> after += [0.5, 0, 0.01]
        >>> found = compare(after, before, direction=[0, 0, 1])
        >>> print(found.is_covered.mean().round(1), np.nanmedian(found.deviation).round(3))
        0.5 0.01
    """
    request = check_request(orient, viewpoint, direction, trajectory, up)
    scan, surface = PointCloud.of(cloud), PointCloud.of(reference)
    table, evidence = compare_rows(scan, surface, check_max_distance(max_distance), request, workers)
    warn_of_guess(evidence, "the reference's")
    return Comparison(table[:, 0].copy(), table[:, 2] == COVERED, table[:, 1].copy())


def check_max_distance(given: float | None) -> float:
    return np.inf if given is None else real_number("max_distance", given, positive=True, infinite=True)


def compare_rows(
    scan: PointCloud, reference: PointCloud, max_distance: float, request: Request, workers: int
) -> tuple[Floats, Evidence]:
    """Gives the table of ``judge``, and what chose the reference's outside."""
    points_of(scan, dim=3), points_of(reference, "reference", 3)
    own_factor, factor = height_factors(scan.metadata, reference.metadata)
    points, reference = returns_only(scan) * [1, 1, own_factor], with_heights_times(reference, factor)
    arrays, evidence = describe_reference(reference, request.with_heights_times(factor), workers)
    measured = index_reference(arrays, workers).measure(points, workers)
    deviations = np.where(measured.is_covered, measured.deviations, np.nan)[np.isfinite(measured.deviations)]
    warn_of_misfit(extent_of(PointCloud(points)), extent_of(reference), deviations)
    return judge(measured, max_distance, workers), evidence


def tally(table: Array) -> Ints:
    """The rows of each outcome, and last those beyond their limit of detection."""
    outcomes = np.nan_to_num(table[:, 2], nan=NO_POINT).astype(np.int64)
    return np.append(np.bincount(outcomes, minlength=NO_POINT + 1), np.sum(np.abs(table[:, 0]) > table[:, 1]))


def judge(measured: Measured, max_distance: float, workers: int) -> Floats:
    """(n, 3) the deviation, its limit of detection, and what became of the row."""
    cases = [np.isnan(measured.deviations), ~measured.is_covered, np.abs(measured.deviations) > max_distance]
    outcomes = np.select(cases, [NO_POINT, BEYOND_RIM, TOO_FAR], COVERED)
    deviations = np.where(outcomes == COVERED, measured.deviations, np.nan)
    limits = detection_limits(measured.feet, deviations, measured.variances, workers)
    return np.column_stack([deviations, limits, outcomes])
