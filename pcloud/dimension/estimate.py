"""The dimension of a cloud and of each of its points. docs/dimension.md explains the choice of scale."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Bools, CloudLike, Floats, Ints
from pcloud.base.checks import one_of, real_number
from pcloud.base.errors import ArgumentError
from pcloud.core.distinct import distinct_points
from pcloud.core.withheld import usable_points
from pcloud.dimension.cones import fan_for, measure_cones
from pcloud.dimension.foliage import is_foliage
from pcloud.dimension.spread import NEIGHBOURS, THINNING, Spread, measure_spread, thinned
from pcloud.search.cone_index import ConeIndex

METHODS = ("angles", "fan")
FEWEST_POINTS = 8
#: The largest scale stands for this many points, and for no more than this share of the cloud.
LARGEST_COUNT, _LARGEST_SHARE = 2048, 1 / 8
_SURFACE = (1.6, 2.45)
#: A reading this far below the finest shows that the finest saw noise.
_NOISE_DROP = 0.67
#: So many points vote on a noisy surface, each for the so many nearest to it. This share has to have found it.
_VOTERS, _VOTER_STANDS_FOR, _SURFACE_SHARE = 128, 32, 0.15
#: A finest reading over the first may be foliage, which then reads at least the second.
_ROUGH, _LEAST_SOLID = 2.2, 2.55
_COUNTS = np.array([2, 4, 8, 16, 32])

_Measure = Callable[..., Spread]


class Dimension(NamedTuple):
    """The dimension of a cloud and of its points.

    Attributes:
        value: The commonest dimension.
        local: (n,) whole numbers: 1 on a curve, 2 on a surface, ...; -1 for a row with NaN or inf.
        confidence: (n,) from 0 to 1: how close the point's readings lie to its label.
    """

    value: int
    local: Ints
    confidence: Floats


def estimate_dimension(
    cloud: CloudLike, *, scale: float | None = None, workers: int = -1, method: str = "angles"
) -> Dimension:
    """Tell curves, surfaces, solids and higher manifolds apart, in a space of any dimension.

    Args:
        cloud: At least 8 distinct points, or copies of just one. A repeated point counts once.
        scale: Look at the neighbours within this distance; a point with fewer than two has dimension 0.
            By default each point looks past scan lines and noise, at up to 2,048 neighbours.
        workers: Threads; -1 uses all cores.
        method: "angles" reads the directions to the neighbours. "fan" reads which cones of a fixed fan they occupy,
            in a space of up to 5 dimensions.

    Examples:
        >>> lines = [(x / 30, y, 0) for y in range(20) for x in range(600)]
        >>> estimate_dimension(lines).value, estimate_dimension(lines, scale=0.5).value
        (2, 1)
    """
    distinct = distinct_points(usable_points(cloud))
    points = distinct.points
    scale = None if scale is None else real_number("scale", scale, positive=True)
    measure: _Measure = measure_spread
    if one_of("method", method, METHODS) == "fan":
        fan_for(points.shape[1])
        measure = measure_cones
    if len(points) == 1 < distinct.row_count:
        readings, usual = np.zeros((1, 2)), None
    elif len(points) < FEWEST_POINTS:
        raise ArgumentError(f"a dimension needs at least {FEWEST_POINTS} distinct finite points, not {len(points)}")
    elif scale is not None:
        readings, usual = _read_at(measure, points, scale, workers), None
    else:
        readings = _read_through_scales(measure, points, workers)
        usual = _correct_for_curvature(points, readings, workers) if method == "angles" else None
    labels = np.minimum(np.round(readings.mean(axis=1)), points.shape[1])
    confidence = np.exp(-np.mean((readings - labels[:, None]) ** 2, axis=1) / (0.25 + 0.08 * labels) ** 2)
    value = int(np.bincount(labels.astype(np.int64)).argmax()) if usual is None else usual
    local = np.nan_to_num(distinct.expand(labels), nan=-1).astype(np.int64)
    return Dimension(value, local, distinct.expand(confidence))


def _read_at(measure: _Measure, points: Floats, scale: float, workers: int) -> Floats:
    """Thin the cloud until a point's neighbours reach nearly that far."""
    readings, crowded = np.zeros((len(points), 2)), np.arange(len(points))
    for part in thinned(points):
        spread = measure(part, points[crowded], workers, scale)
        readings[crowded] = np.where(np.isnan(spread.dimensions[:, 1:]), readings[crowded], spread.dimensions[:, 1:])
        if not len(crowded := crowded[spread.radii[:, 1] < 0.7 * scale]):
            break
    return readings


def _read_through_scales(measure: _Measure, points: Floats, workers: int) -> Floats:
    """For each point, the readings of two successive scales, each with twice the neighbours of the last."""
    readings = np.nan_to_num(measure(points, points, workers).dimensions, nan=1)
    is_open, on_curve = ~_both(readings, *_SURFACE), readings.mean(axis=1) < _SURFACE[0]
    finest = readings.mean(axis=1)
    # Scan lines make a surface with each other; a cable does not make one with the ground below it.
    for chosen, among in ((is_open & on_curve, points[on_curve]), (is_open & ~on_curve, points)):
        readings[chosen] = _look_farther(measure, points[chosen], readings[chosen], among, workers)
    _join_noisy_surfaces(points, readings, np.flatnonzero(finest >= _SURFACE[1]), workers)
    if points.shape[1] == 3:
        is_open = (finest > _ROUGH) & (readings.mean(axis=1) > _SURFACE[0])
        leafy = is_foliage(points, is_open, workers) & (readings.mean(axis=1) < _LEAST_SOLID)
        readings[leafy] = np.maximum(finest[leafy, None], _LEAST_SOLID)
    return readings


def _join_noisy_surfaces(points: Floats, readings: Floats, thick: Ints, workers: int) -> None:
    """Of the points that are solid from close up, those among many that proved a noisy surface belong to it.

    Noise hides a surface's bends and edges, where no scale reads as flat. In a true solid, few points read so anywhere.
    """
    sample = np.random.default_rng(0).permutation(thick)[: len(thick) // _VOTER_STANDS_FOR]
    if len(sample) < _VOTERS // 4:
        return
    means = readings[thick].mean(axis=1)
    is_surface = np.round(means) == 2
    if not is_surface.any():
        return
    index = ConeIndex(points[sample], workers=workers)
    voters = index.query(points[thick], workers=workers)[1][:, 0]
    found, counts = (np.bincount(voters, weights, len(sample)) for weights in (is_surface, None))
    around = index.query(points[sample], k=min(_VOTERS, len(sample)), workers=workers)[1]
    shares = (found[around].sum(axis=1) / counts[around].sum(axis=1))[around].mean(axis=1)
    joined = thick[(shares[voters] >= _SURFACE_SHARE) & (means >= _SURFACE[1])]
    readings[joined] = _SURFACE[1]  # The least certain reading that is still a surface.


def _look_farther(measure: _Measure, places: Floats, finest: Floats, among: Floats, workers: int) -> Floats:
    """Take the first two scales that agree on a surface; else two that agree on far less than the finest."""
    readings = finest.copy()
    previous = finest[:, 1].copy()
    undecided = np.arange(len(places))
    largest = min(LARGEST_COUNT, _LARGEST_SHARE * len(among))
    for level, part in enumerate(itertools.islice(thinned(among), 1, None), start=1):
        count = NEIGHBOURS * THINNING**level
        if count // 2 > largest or not len(undecided):
            break
        found = np.nan_to_num(measure(part, places[undecided], workers).dimensions, nan=1)
        is_open = np.ones(len(undecided), dtype=bool)
        for pair in [np.column_stack([previous[undecided], found[:, 0]]), found][: 1 + (count <= largest)]:
            is_surface, middle = _both(pair, *_SURFACE), np.round(pair.mean(axis=1))
            is_lower = _both(pair, middle - 0.4, middle + 0.4) & (middle < _NOISE_DROP * readings[undecided, 1])
            taken = is_open & (is_surface | is_lower)
            readings[undecided[taken]], is_open = pair[taken], is_open & ~is_surface
        previous[undecided], undecided = found[:, 1], undecided[is_open]
    return readings


def _both(pair: Floats, low: float | Floats, high: float | Floats) -> Bools:
    return (np.minimum(*pair.T) > low) & (np.maximum(*pair.T) < high)


def _correct_for_curvature(points: Floats, readings: Floats, workers: int) -> int | None:
    """Rescale the readings above 2, and give their dimension if they are the majority.

    In more dimensions even 16 neighbours span much of a manifold, whose bends and borders then bias
    the reading. Pooled over many points, fewer suffice, and the trend can be followed down to radius 0.
    That is done for the directions and for the growth of the count, whose biases differ.
    """
    high = np.flatnonzero(readings.mean(axis=1) > 2.5)
    if len(high) < 500 or 2 * len(high) < len(points):
        return None
    sample = points[high[:: 1 + len(high) // 5000]]
    found = ConeIndex(points, workers=workers).query(sample, k=_COUNTS[-1] + 1, workers=workers)
    radii, rows = (table[:, 1:] for table in found)
    with np.errstate(divide="ignore", invalid="ignore"):
        directions = (points[rows] - sample[:, None]) / radii[..., None]
        cosines = np.mean((directions @ directions.transpose(0, 2, 1)) ** 2, axis=0)
        by_angle = np.array([(k * k - k) / (cosines[:k, :k].sum() - k) for k in _COUNTS])
        by_growth = np.array([1 / np.log(radii[:, k - 1 : k] / radii[:, : k - 1]).mean() for k in _COUNTS])
    finest = (by_angle[0] + by_growth[0]) / 2
    if not (by_growth[0] < 1.45 * by_growth[-1] and by_angle[-1] / 1.7 < finest < np.inf):
        return None  # A grid or another pattern, whose nearest neighbours are not random.
    if readings[high].mean() < _NOISE_DROP * by_angle[-1]:
        return None  # The nearest neighbours show only noise.
    limit = np.polyfit(_COUNTS ** (2 / finest), (by_angle + by_growth) / 2, 1, w=_COUNTS**0.4)[
        1
    ]  # The fewest are the noisiest.
    limit = min(float(np.clip(limit, finest / 1.1, 1.3 * finest)), points.shape[1])
    readings[high] = np.minimum(readings[high] * (limit / readings[high].mean()), points.shape[1])
    return round(limit)
