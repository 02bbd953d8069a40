"""Signed distances: a map, and their histogram on the same scale."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pcloud.base.arrays import CloudLike
from pcloud.base.checks import float_array
from pcloud.core.cloud import PointCloud
from pcloud.plot.camera import View, aim_camera
from pcloud.plot.canvas import draw_colored, new_axes
from pcloud.plot.palettes import signed_scale
from pcloud.plot.points import one_for_each


def deviation_map(
    cloud: CloudLike, deviations: ArrayLike, *, tolerance: float | None = None, ax: Any = None, camera: View = None
) -> Any:
    """Colour each point by its deviation: red outside, blue inside, pale grey on it, and dark without one."""
    values, aimed = one_for_each(cloud, float_array("deviations", deviations)), aim_camera(cloud, camera)
    scale, ax = signed_scale(values, tolerance), new_axes(ax)
    draw_colored(ax, aimed, PointCloud.of(cloud), values, scale.colors)
    bar = scale.add_bar(ax, "deviation")
    for mark in () if tolerance is None else (-tolerance, tolerance):
        bar.ax.axhline(mark, color="black", linewidth=1)
    is_blank = np.isnan(values) & np.isfinite(PointCloud.of(cloud).points).all(axis=1)
    ax.set_title(f"Deviation (red: outside, blue: inside{', dark: not covered' * bool(is_blank.any())})")
    return ax


def deviation_histogram(deviations: ArrayLike, *, tolerance: float | None = None, ax: Any = None) -> Any:
    """Draw how the deviations are spread, in the colours of ``deviation_map``."""
    values, ax = float_array("deviations", deviations), new_axes(ax)
    scale, known = signed_scale(values, tolerance), values[np.isfinite(values)]
    counts, edges = np.histogram(known, 81, (scale.low, scale.high))
    middles, share = (edges[:-1] + edges[1:]) / 2, 100 / max(len(known), 1)
    ax.bar(middles, share * counts, np.diff(edges), color=scale.colors(middles), edgecolor="0.4", linewidth=0.3)
    for mark in () if tolerance is None else (-tolerance, tolerance):
        ax.axvline(mark, color="black", linewidth=1, linestyle="--")
    notes = (
        []
        if tolerance is None
        else [f"{10_000 * (np.abs(known) <= tolerance).sum() // max(len(known), 1) / 100:g}% within ±{tolerance:g}"]
    )
    notes += [f"{share * (len(known) - counts.sum()):.2g}% beyond the scale"] * bool(counts.sum() < len(known))
    ax.set(aspect="auto", xlabel="deviation", ylabel="% of the points", title="; ".join(notes))
    return ax
