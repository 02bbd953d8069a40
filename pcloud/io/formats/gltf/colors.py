"""glTF's colours are linear, and a cloud's are sRGB, as cameras and the other formats have them."""

from typing import Any

import numpy as np

from pcloud.base.arrays import Array
from pcloud.core.colors import convert_colors

#: Releases that signed their files with just this name stored sRGB.
_SRGB_GENERATOR = "pcloud"
#: Later ones note the type of the colours, which floats stand for in the file.
_TYPES = {f"pcloud (linear colours from {name})": np.dtype(name) for name in ("uint8", "uint16", "float32")}


def generator_for(colors: Array | None) -> str:
    dtype = colors.dtype if colors is not None and colors.dtype.kind == "u" else np.float32
    return next(text for text, kind in _TYPES.items() if kind == dtype)


def holds_srgb(tree: dict[str, Any]) -> bool:
    return bool(tree["asset"].get("generator") == _SRGB_GENERATOR)


def to_linear(colors: Array) -> Array:
    """As float32, since bytes would merge the dark tones. Alpha is linear already."""
    values = np.nan_to_num(convert_colors(colors, np.float64)).clip(0, 1)
    rgb = values[:, :3]
    values[:, :3] = np.where(rgb <= 0.04045, rgb / 12.92, ((rgb + 0.055) / 1.055) ** 2.4)
    return values.astype(np.float32)


def from_stored(colors: Array, tree: dict[str, Any]) -> Array:
    if holds_srgb(tree):
        return colors
    values = (
        colors / np.iinfo(colors.dtype).max if colors.dtype.kind == "u" else convert_colors(colors, np.float64).copy()
    )
    rgb = values[:, :3].clip(0)
    values[:, :3] = np.where(rgb <= 0.0031308, 12.92 * rgb, 1.055 * rgb ** (1 / 2.4) - 0.055)
    dtype = _TYPES.get(str(tree["asset"].get("generator")), colors.dtype)
    return values.astype(dtype) if dtype.kind == "f" else convert_colors(values.clip(0, 1), dtype)
