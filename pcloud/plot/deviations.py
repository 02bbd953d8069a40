"""Signed distances: a map, and their histogram on the same scale."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pcloud.base.arrays import CloudLike, Floats
from pcloud.base.checks import float_array, real_number
from pcloud.plot.camera import new_axes
from pcloud.plot.points import draw_numbers

DIVERGING = "coolwarm"


def symmetric_limit(values: Floats, tolerance: float | None) -> float:
    """The end of a scale around 0 that holds nearly all values, and shows the tolerance."""
    sizes = np.abs(values[np.isfinite(values)])
    least = 0.0 if tolerance is None else 1.25 * real_number("tolerance", tolerance)
    return max(float(np.quantile(sizes, 0.995)) if len(sizes) else 0.0, least) or float(sizes.max(initial=0)) or 1.0


def deviation_map(cloud: CloudLike, deviations: ArrayLike, *, tolerance: float | None = None, ax: Any = None) -> Any:
    """Colour each point by its deviation: red outside the reference, blue inside, and pale grey on it."""
    values, ax = float_array("deviations", deviations), new_axes(ax)
    limit = symmetric_limit(values, tolerance)
    bar = draw_numbers(ax, cloud, values, "deviation", DIVERGING, (-limit, limit))
    for mark in () if tolerance is None else (-tolerance, tolerance):
        bar.ax.axhline(mark, color="black", linewidth=1)
    ax.set_title("Deviation (red: outside, blue: inside)")
    return ax


def deviation_histogram(deviations: ArrayLike, *, tolerance: float | None = None, ax: Any = None) -> Any:
    """Draw how the deviations are spread, in the colours of ``deviation_map``."""
    values, ax = float_array("deviations", deviations), new_axes(ax)
    from matplotlib import colormaps

    limit, known = symmetric_limit(values, tolerance), values[np.isfinite(values)]
    counts, edges = np.histogram(known, 81, (-limit, limit))
    middles, share = (edges[:-1] + edges[1:]) / 2, 100 / max(len(known), 1)
    colors = colormaps[DIVERGING](0.5 + middles / (2 * limit))
    ax.bar(middles, share * counts, np.diff(edges), color=colors, edgecolor="0.4", linewidth=0.3)
    for mark in () if tolerance is None else (-tolerance, tolerance):
        ax.axvline(mark, color="black", linewidth=1, linestyle="--")
    notes = [] if tolerance is None else [f"{share * (np.abs(known) <= tolerance).sum():.1f}% within ±{tolerance:g}"]
    notes += [f"{share * (len(known) - counts.sum()):.2g}% beyond the scale"] * bool(counts.sum() < len(known))
    ax.set(aspect="auto", xlabel="deviation", ylabel="% of the points", title="; ".join(notes))
    return ax
