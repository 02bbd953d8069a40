"""The figures of a comparison."""

import numpy as np

from pcloud.base.arrays import Array, Floats

PERCENTILES = (1, 5, 25, 50, 75, 95, 99)
#: Values are counted by this many leading bits of their 32, which tells them apart to a 4,000th of their size.
_BITS = 21
_REST = 32 - _BITS


class Summary:
    """Takes the values in any number of parts. The percentiles are exact if there is only one, and else rounded."""

    def __init__(self, tolerance: float | None) -> None:
        self._tolerance, self._parts, self._first = tolerance, 0, np.empty(0)
        self._bins: Array = np.empty(0, dtype=np.int64)  # only those that hold values
        self._counts: Array = np.empty(0)
        self._sums = np.zeros(5)  # of the values, their sizes, their squares, and those above and below the tolerance
        self._low, self._high = np.inf, -np.inf
        self.rows = 0

    def add(self, values: Array) -> None:
        known, limit = values[np.isfinite(values)].astype(np.float64), self._tolerance or 0
        self.rows, self._parts = self.rows + len(values), self._parts + 1
        self._first = known if self._parts == 1 else np.empty(0)
        self._sums += known.sum(), np.abs(known).sum(), known @ known, (known > limit).sum(), (known < -limit).sum()
        self._low, self._high = known.min(initial=self._low), known.max(initial=self._high)
        with np.errstate(over="ignore"):
            counts = np.bincount(known.astype(np.float32).view(np.uint32) >> _REST)
        self._count(np.flatnonzero(counts), counts[counts > 0])

    def without_values(self) -> "Summary":
        """Now small enough to send, and to be merged."""
        self.add(np.empty(0))
        return self

    def merge(self, other: "Summary") -> None:
        self.rows, self._parts, self._sums = (
            self.rows + other.rows,
            self._parts + other._parts,
            self._sums + other._sums,
        )
        self._low, self._high = min(self._low, other._low), max(self._high, other._high)
        self._count(other._bins, other._counts)

    def _count(self, bins: Array, counts: Array) -> None:
        self._bins, places = np.unique(np.append(self._bins, bins), return_inverse=True)
        self._counts = np.bincount(places, np.append(self._counts, counts))

    @property
    def measured(self) -> int:
        return int(self._counts.sum())

    def figures(self) -> dict[str, object]:
        count = self.measured
        mean, size, square, above, below = self._sums / count if count else np.full(5, np.nan)
        figures: dict[str, object] = {"points": self.rows, "measured": count, "mean": mean, "mean_absolute": size}
        figures |= {"rms": np.sqrt(square), "min": self._low if count else np.nan}
        figures["max"] = self._high if count else np.nan
        figures["percentiles"] = dict(zip(PERCENTILES, self._percentiles(count).tolist(), strict=True))
        if self._tolerance is not None:
            figures |= {"tolerance": self._tolerance, "within": 1 - above - below, "above": above, "below": below}
        return figures

    def _percentiles(self, count: int) -> Floats:
        if not count or self._parts == 1:
            return np.percentile(self._first, PERCENTILES) if count else np.full(len(PERCENTILES), np.nan)
        bins = self._bins
        middles = (bins << _REST | 1 << (_REST - 1)).astype(np.uint32).view(np.float32).astype(np.float64)
        middles[bins % (1 << (_BITS - 1)) == 0] = 0
        rounded = np.percentile(middles, PERCENTILES, weights=self._counts, method="inverted_cdf")
        return np.clip(rounded, self._low, self._high)
