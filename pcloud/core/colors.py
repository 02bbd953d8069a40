"""Colours as 8-bit, 16-bit or floating-point values."""

import numpy as np
from numpy.typing import DTypeLike

from pcloud.base.arrays import Array

#: Scans with a high dynamic range pass 1, but seldom this.
_BRIGHTEST_FLOAT = 16


def convert_colors(colors: Array, dtype: DTypeLike) -> Array:
    """Rescale to another type: 0 to 255 for uint8, 0 to 65535 for uint16, 0 to 1 for floats."""
    target = np.dtype(dtype)
    if colors.dtype == target:
        return colors
    scaled = colors * (_full_scale(target) / _input_scale(colors))
    if target.kind != "f":
        scaled = np.nan_to_num(scaled).round().clip(0, _full_scale(target))
    return np.asarray(scaled, dtype=target)


def on_their_scale(colors: Array) -> Array:
    """Floats that are plainly bytes or 16-bit values, as 117.0 is, become those. Others up to 255 are scaled."""
    if (
        colors.dtype.kind != "f"
        or not 1.5 < (largest := np.nanmax(colors, initial=0)) <= 65535
        or np.nanmin(colors) < 0
    ):
        return colors
    if colors.shape[1] == 4 and np.nanmax(colors[:, 3]) == 1:  # An alpha of 1 beside bytes is opaque.
        colors = colors * np.array([1, 1, 1, 255 if largest <= 255 else 65535], colors.dtype)
    if (colors == colors.round()).all():
        return colors.astype(np.uint8 if largest <= 255 else np.uint16)
    return colors / 255 if _BRIGHTEST_FLOAT < largest <= 255 else colors


def survives_as(colors: Array, dtype: DTypeLike) -> bool:
    """Whether converting to the type loses nothing but the scale."""
    back = convert_colors(colors, dtype) / _full_scale(np.dtype(dtype))
    return bool(np.allclose(back, colors / _input_scale(colors), rtol=0, atol=1e-6))


def _full_scale(dtype: np.dtype[np.generic]) -> float:
    return 1.0 if dtype.kind == "f" else 256.0**dtype.itemsize - 1


def _input_scale(colors: Array) -> float:
    # Many writers put 0 to 255 into a 16-bit or floating-point field.
    largest = np.nanmax(colors, initial=0)
    return 255.0 if 1.5 < largest <= 255 else _full_scale(colors.dtype)
