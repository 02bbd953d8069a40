"""What every estimator is asked, and what it answers."""

import math
from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Floats
from pcloud.base.checks import one_of, real_number, whole_number
from pcloud.base.errors import ArgumentError
from pcloud.compiling.threads import thread_count

METHODS = ("cone", "pca", "fan")
QUALITIES = ("fast", "standard", "best")
DETAILS = ("curvature", "radius", "confidence")
_DEFAULT_K = 30
#: The clouds of cell means above the points.
COARSE_LEVELS = 3
#: The expected error at which the confidence is one half.
_HALF_CONFIDENCE = math.radians(5)


class Settings(NamedTuple):
    method: str
    quality: str
    k: int
    max_radius: float
    workers: int
    levels: int = COARSE_LEVELS
    box: Floats | None = None  # (2, 3) corners of the whole cloud, where the points are only a tile of it
    has_curvature: bool = True  # among the details; it costs as much as the first pass


class Fits(NamedTuple):
    """By row, and NaN where there is no normal."""

    normals: Floats  # (n, 3) pointing up
    details: Floats  # (n, 3) as in DETAILS; or (n, 0) if they were not asked for


def check_settings(method: str, quality: str, k: int | None, max_radius: float | None, workers: int) -> Settings:
    one_of("method", method, METHODS)
    if one_of("quality", quality, QUALITIES) != "standard" and method != "cone":
        raise ArgumentError(f"quality is for method='cone' only, and has no effect on {method!r}")
    if k is not None and method != "pca":
        raise ArgumentError(f"k is for method='pca' only; the {method} method chooses its own neighbours")
    k = _DEFAULT_K if k is None else whole_number("k", k, least=3)
    radius = math.inf if max_radius is None else real_number("max_radius", max_radius, positive=True, infinite=True)
    return Settings(method, quality, k, radius, thread_count(workers))


def blank_fits(count: int, details: bool) -> Fits:
    return Fits(np.full((count, 3), np.nan), np.full((count, len(DETAILS) * details), np.nan))


def confidence_of(errors: Floats) -> Floats:
    """From the expected error in radians."""
    return 1 / (1 + (errors / _HALF_CONFIDENCE) ** 2)


def error_of(confidence: Floats) -> Floats:
    return _HALF_CONFIDENCE * np.sqrt(1 / confidence - 1)
