"""A colouring as the page gets it: packed arrays, with a palette and a legend."""

import base64
import zlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from pcloud.base.arrays import Array, Ints
from pcloud.core.colors import convert_colors
from pcloud.plot.colorings import Coloring
from pcloud.plot.palettes import LABEL_COLORS, label_colors

#: The steps of a scale. The code after the last is for a missing value.
_STEPS = 255


def packed(values: Array, dtype: DTypeLike) -> str:
    return base64.b64encode(zlib.compress(values.astype(dtype).tobytes(), 1)).decode()


def describe(coloring: Coloring, rows: Ints, with_values: bool) -> dict[str, Any]:
    """Numbers and labels are drawn from one byte a point. Their own values go along for a click to show."""
    kind, values = coloring.kind, None if coloring.values is None else coloring.values[rows]
    if values is None or kind in ("normals", "shading"):
        return {"kind": kind}
    if kind == "colors":
        return {"kind": kind, "codes": packed(convert_colors(values[:, :3], np.uint8), np.uint8)}
    found = _labels(coloring, values) if kind == "labels" else _numbers(coloring, values)
    with np.errstate(over="ignore"):
        size = 4 if np.array_equal(values, values.astype(np.float32), equal_nan=True) else 8
    return {"kind": kind, **found} | ({"values": packed(values, f"<f{size}"), "size": size} if with_values else {})


def _bytes(colors: ArrayLike) -> list[list[int]]:
    return (255 * np.asarray(colors)).round().astype(int).tolist()


def _labels(coloring: Coloring, values: Ints) -> dict[str, Any]:
    labels, words = np.unique(values), {-1: "none"} | (coloring.words or {})
    named = [words.get(label, str(label)) for label in labels[: LABEL_COLORS + 1].tolist()]
    key = list(zip(named, _bytes(label_colors(labels[: len(named)])), strict=True))
    codes = packed(np.where(values < 0, LABEL_COLORS, values % LABEL_COLORS), np.uint8)
    palette = _bytes(label_colors(np.append(np.arange(LABEL_COLORS), -1)))
    return {"codes": codes, "palette": palette, "key": key, "more": len(labels) - len(key), "words": words}


def _numbers(coloring: Coloring, values: Array) -> dict[str, Any]:
    scale = coloring.scale
    codes = packed(np.nan_to_num((scale.shares(values) * (_STEPS - 1)).round(), nan=_STEPS), np.uint8)
    palette = _bytes([*scale.colors(np.linspace(scale.low, scale.high, _STEPS)), scale.blank])
    digits = 3 + max(int(np.log10(max(abs(scale.low), abs(scale.high)) / (scale.high - scale.low))), 0)
    digits = max(digits, min(len(f"{max(abs(scale.low), abs(scale.high)):.0f}"), 10))
    low, middle, high = (f"{value:.{digits}g}" for value in np.linspace(scale.low, scale.high, 3))
    ticks = ["≤ " * (scale.beyond in ("min", "both")) + low, middle, "≥ " * (scale.beyond in ("max", "both")) + high]
    marks = [] if coloring.tolerance is None else scale.shares(np.array([-1, 1]) * coloring.tolerance).tolist()
    key = [] if np.isfinite(values).all() else [("none", palette[-1])]
    return {"codes": codes, "palette": palette, "ticks": ticks, "key": key, "marks": marks}
