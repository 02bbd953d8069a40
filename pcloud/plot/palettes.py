"""How numbers and labels become colours, alike in still pictures and in pages."""

from typing import Any, NamedTuple

import numpy as np

from pcloud.base.arrays import Array, Floats, Ints
from pcloud.base.checks import real_number
from pcloud.base.errors import printable

GREY = (0.8, 0.8, 0.8)
#: For what has no value on a scale whose middle is pale grey.
DARK_GREY = (0.4, 0.4, 0.4)
#: Surfaces that are seen from the front, and from behind.
FRONT, BEHIND = (0.8, 0.86, 0.95), (1.0, 0.6, 0.25)
_CLIPPED = 0.005
_LABEL_ORDER = (4, 3, 0, 2, 1, 5, 6, 8, 9)
LABEL_COLORS = 2 * len(_LABEL_ORDER)
#: Differences of larger values would overflow. Some files mark a missing value with the largest float.
_HUGE = 1e150


class Scale(NamedTuple):
    colormap: str
    low: float
    high: float
    beyond: str  # the ends that values pass, in Matplotlib's words: "neither", "min", "max" or "both"

    @property
    def blank(self) -> tuple[float, float, float]:
        return DARK_GREY if self.colormap == "coolwarm" else GREY

    def shares(self, values: Array) -> Floats:
        values = np.asarray(values, np.float64)
        return np.where(
            np.isfinite(values), (values.clip(self.low, self.high) - self.low) / (self.high - self.low), np.nan
        )

    def colors(self, values: Array) -> Floats:
        from matplotlib import colormaps

        return colormaps[self.colormap].with_extremes(bad=self.blank)(self.shares(values))[..., :3]

    def add_bar(self, ax: Any, label: str) -> Any:
        """An end that values pass is pointed."""
        from matplotlib.cm import ScalarMappable
        from matplotlib.colors import Normalize

        colors = ScalarMappable(Normalize(self.low, self.high), self.colormap)
        return ax.figure.colorbar(colors, ax=ax, label=literal(label), shrink=0.6, extend=self.beyond)


def literal(text: str) -> str:
    """Matplotlib would read what stands between two dollar signs as a formula."""
    return printable(text).replace("$", r"\$")


def scale_between(colormap: str, known: Floats, low: float, high: float) -> Scale:
    high = high if high > low else low + max(abs(low) * 1e-6, float(low == 0))
    passes = (known < low).any() + 2 * (known > high).any()
    return Scale(colormap, float(low), float(high), ("neither", "min", "max", "both")[passes])


def plain_scale(values: Array) -> Scale:
    """A few extreme values do not get to squeeze the rest, but an end is clipped only where that gains much."""
    if not len(known := values[np.isfinite(values)].astype(np.float64).clip(-_HUGE, _HUGE)):
        return scale_between("viridis", known, 0, 1)
    least, low, high, most = np.quantile(known, [0, _CLIPPED, 1 - _CLIPPED, 1])
    slack = 0.1 * (high - low) or np.inf
    return scale_between("viridis", known, least if low - least < slack else low, most if most - high < slack else high)


def signed_scale(values: Array, tolerance: float | None = None) -> Scale:
    """Around 0; it holds nearly all values, and shows the tolerance."""
    known = values[np.isfinite(values)].astype(np.float64).clip(-_HUGE, _HUGE)
    least = 0.0 if tolerance is None else 1.25 * real_number("tolerance", tolerance)
    limit = max(np.quantile(np.abs(known), 1 - _CLIPPED) if len(known) else 0.0, least)
    limit = limit or np.abs(known).max(initial=0) or 1.0
    return scale_between("coolwarm", known, -limit, limit)


def label_colors(labels: Ints) -> Floats:
    """They repeat after LABEL_COLORS. A negative label is grey."""
    from matplotlib import colormaps

    palette = np.array([*(colormaps["tab20"](2 * hue + pale)[:3] for pale in (0, 1) for hue in _LABEL_ORDER), GREY])
    return palette[np.where(labels < 0, -1, labels % LABEL_COLORS)]
