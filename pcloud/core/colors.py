"""Colours as 8-bit, 16-bit or floating-point values."""

import numpy as np
from numpy.typing import DTypeLike

from pcloud.base.arrays import Array


def convert_colors(colors: Array, dtype: DTypeLike) -> Array:
    """Rescale to another type: 0 to 255 for uint8, 0 to 65535 for uint16, 0 to 1 for floats."""
    target = np.dtype(dtype)
    if colors.dtype == target:
        return colors
    scaled = colors * (_full_scale(target) / _input_scale(colors))
    if target.kind != "f":
        scaled = np.nan_to_num(scaled).round().clip(0, _full_scale(target))
    return np.asarray(scaled, dtype=target)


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
