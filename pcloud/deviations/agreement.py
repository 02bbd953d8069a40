"""Whether a scan and its reference plainly disagree in size, place or coordinate system."""

import math
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pcloud.base.arrays import Floats
from pcloud.base.errors import PcloudWarning
from pcloud.core.cloud import PointCloud
from pcloud.core.meshes import has_surface
from pcloud.core.systems import find_system
from pcloud.core.units import nearest_change

_SAMPLED = 20_000
#: The two lie apart if less than this share is covered; or if the median deviation passes the second's share of the
#: smaller size, or it and the deviations' spread both pass the third's.
_LEAST_COVERED, _FAR, _ASKEW = 0.05, 0.5, 0.1
#: Sizes in this ratio or more need two units to explain them, however well a scan fits.
_UNLIKE = 200.0
#: So does a box that a change of unit lays on the reference's, to within this share of each side.
_SAME_BOX = 0.15
#: The sizes' ratio may miss a change of unit by this factor, since a scan is seldom whole.
_ROUGHLY = 1.7


class Extent(NamedTuple):
    size: float  # the median distance from the middle
    box: Floats  # (2, 3) without the outermost hundredths


def extent_of(cloud: PointCloud) -> Extent:
    """Of its surface, or else of its points."""
    points = cloud.sample(_SAMPLED).points if has_surface(cloud) else cloud.points[:: 1 + len(cloud) // _SAMPLED]
    points = points[np.isfinite(points).all(axis=1)]
    low, middle, high = np.quantile(points if len(points) else np.zeros((1, 3)), [0.01, 0.5, 0.99], axis=0)
    return Extent(
        float(np.median(np.linalg.norm(points - middle, axis=1))) if len(points) else 0.0, np.array([low, high])
    )


def warn_of_misfit(own: Extent, reference: Extent, deviations: Floats) -> None:
    """The deviations are those of a sample of the scan's finite points, with NaN for those that are not covered."""
    signed, size = deviations[np.isfinite(deviations)], min(own.size, reference.size)
    if len(deviations) < 20 or not size > 0:  # A few probes say nothing of a size.
        return
    is_beside, ratio = len(signed) < _LEAST_COVERED * len(deviations), reference.size / own.size
    usual, spread = (0.0, 0.0) if is_beside else (np.median(np.abs(signed)), np.ptp(np.quantile(signed, [0.2, 0.8])))
    is_apart = is_beside or usual > _FAR * size or min(usual, spread) > _ASKEW * size
    change = nearest_change(ratio)
    misses = np.abs(change.factor * own.box - reference.box) / (np.ptp(reference.box, axis=0) + 1e-9 * reference.size)
    if not is_apart and 1 / _UNLIKE < ratio < _UNLIKE and (change.factor == 1 or misses.max() > _SAME_BOX):
        return
    if is_beside:
        finding = "the reference covers hardly any of the scan"
    else:
        finding = f"half of the scan lies over {usual:.3g} from the reference" * bool(is_apart)
    if change.factor != 1 and abs(math.log(change.factor / ratio)) < math.log(_ROUGHLY):
        sizes = f"the {'reference' if ratio > 1 else 'scan'} is about {max(ratio, 1 / ratio):,.4g} times as large"
        factor, units = max(change.factor, 1 / change.factor), f"a scan in {change.old} and a reference in {change.new}"
        advice = f"{sizes}, so the units may differ by {factor:,.4g}, as for {units}; use --align --scale"
    else:
        advice = "if that is no real change, the two are in different frames or units; align them (--align)"
    warnings.warn("; ".join(filter(None, [finding, advice])), PcloudWarning, stacklevel=4)


def warn_of_systems(own: Mapping[str, Any], other: Mapping[str, Any], outcome: str = "the lengths mix the two") -> None:
    """From two clouds' metadata: of coordinate systems that differ, or whose units do."""
    first, second = find_system(own), find_system(other)
    if first and second and first.differs_from(second):
        message = f"the coordinate systems differ: {first.name}, and {second.name}; reproject one, or align them"
        warnings.warn(f"{message} (--align)", PcloudWarning, stacklevel=5)
    for system in {one.name: one for one in (first, second) if one}.values():
        plan, height = system.plan_unit, system.height_unit
        if system.is_in_degrees:
            message = f"x and y are angles in {system.name}, so the lengths are wrong; project the survey first"
            warnings.warn(message, PcloudWarning, stacklevel=5)
        elif plan and height and system.height_factor != 1:
            message = f"the unit of z is the {height.name}, and that of x and y the {plan.name}"
            warnings.warn(f"{message}; {outcome}", PcloudWarning, stacklevel=5)


def height_factors(own: Mapping[str, Any], other: Mapping[str, Any]) -> tuple[float, float]:
    """What brings the heights of each to the unit of its plan. One that names no system is in that of the other."""
    warn_of_systems(own, other, "all results are in the latter")
    first, second = find_system(own), find_system(other)
    own_factor, other_factor = (one.height_factor if one else 1.0 for one in (first or second, second or first))
    return own_factor, other_factor
