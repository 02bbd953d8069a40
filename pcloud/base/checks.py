"""Checks of arguments, each with a message that says what to change."""

import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from pcloud.base.arrays import Bools, Floats
from pcloud.base.errors import ArgumentError, ArgumentTypeError, LimitError

#: Squares of coordinates, and sums of them, must stay finite.
LARGEST_COORDINATE = 1e140


def float_array(name: str, values: Any) -> Floats:
    """Convert to a C-ordered float64 array, without a copy where it already is one."""
    try:
        array = values if isinstance(values, np.ma.MaskedArray) else np.asarray(values)
        if array.dtype.kind not in "biufO" or values is None:
            raise TypeError(f"got {'None' if values is None else array.dtype}")
        with np.errstate(invalid="ignore"):  # Files hold signalling NaNs.
            array = array.astype(np.float64, order="C", copy=False)
    except (TypeError, ValueError) as error:
        raise ArgumentTypeError(f"{name} must be a rectangular array of real numbers: {error}") from error
    return np.asarray(array.filled(np.nan) if isinstance(array, np.ma.MaskedArray) else array)


def point_array(name: str, values: Any, dim: int | None = None) -> Floats:
    """Convert to an (n, d) array. When ``dim`` is known, one bare point counts as one row."""
    array = float_array(name, values)
    if dim is not None and array.shape in ((dim,), (0,)):
        array = array.reshape(-1, dim)
    if array.ndim != 2 or array.shape[1] == 0 or dim not in (None, array.shape[1]):
        raise ArgumentError(f"{name} must have shape (n, {dim or 'd'}), not {array.shape}")
    return array


def finite_rows(points: Floats) -> Bools | None:
    """Mark the rows without NaN or inf. None, the quick and usual answer, means all of them."""
    if not points.size or (points.min() >= -LARGEST_COORDINATE and points.max() <= LARGEST_COORDINATE):
        return None
    finite = np.ones(len(points), dtype=bool)
    for column in points.T:
        finite &= np.isfinite(column)
    if any(((np.abs(column) > LARGEST_COORDINATE) & finite).any() for column in points.T):
        raise LimitError(f"coordinates must lie within ±{LARGEST_COORDINATE:g}; mark missing points with NaN")
    return finite


def finite_points(points: Floats) -> Floats:
    finite = finite_rows(points)
    return points if finite is None else points[finite]


def box_corners(name: str, value: Any, dim: int) -> Floats:
    """Convert a low and a high corner, or two numbers that hold for every axis, to a (2, dim) array."""
    corners = float_array(name, value)
    if corners.shape not in ((2,), (2, dim)) or not np.isfinite(corners).all() or (corners[0] >= corners[1]).any():
        raise ArgumentError(f"{name} must be a low and a high corner, such as (0, 100) or [[0, 0], [4, 3]]")
    return corners.reshape(2, -1) * np.ones(dim)


def stretch_factor(value: Any) -> float:
    if (stretch := real_number("stretch", value)) <= 1:
        raise ArgumentError(f"stretch must be above 1, not {stretch:g}: less is impossible, and 1 needs every edge")
    return stretch


def whole_number(name: str, value: Any, least: int | None = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise ArgumentTypeError(f"{name} must be a whole number, not {value!r}")
    if least is not None and int(value) < least:
        raise ArgumentError(f"{name} must be at least {least}, not {value}")
    return int(value)


def real_number(name: str, value: Any, *, positive: bool = False, infinite: bool = False) -> float:
    """Accept a number from zero up; above zero if ``positive``; inf too if ``infinite``."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ArgumentTypeError(f"{name} must be a number, not {value!r}")
    number = float(value)
    if not (number > 0 if positive else number >= 0):
        raise ArgumentError(f"{name} must be {'above' if positive else 'at least'} 0, not {value}")
    if math.isinf(number) and not infinite:
        raise ArgumentError(f"{name} must be finite")
    return number


def one_of(name: str, value: Any, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ArgumentError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value
