"""SciPy's `rv_histogram`, with a fast quantile."""

from typing import Any

import numpy as np

from mcdist.arrays import Floats
from mcdist.inputs.base import Intervals, merged
from mcdist.inputs.scipy_adapters import Classic
from mcdist.inputs.search_index import SearchIndex


class Histogram(Classic):
    """Draws fall strictly inside bins that are not empty."""

    def __init__(self, family: Any) -> None:
        super().__init__(family, ())
        edges = np.asarray(family._hbins, dtype=float)
        heights, widths = family._hpdf[1:-1], np.diff(edges)
        if not (np.isfinite(heights * widths) & (heights >= 0) & (widths > 0)).all():
            raise ValueError("a histogram needs rising edges, and counts of 0 or more, not all 0.")
        filled = heights > 0
        self._left, self._right = edges[:-1][filled], edges[1:][filled]
        through = np.cumsum((heights * widths)[filled])
        self._index = SearchIndex(through / through[-1])
        self._before = np.append(0, self._index.through[:-1])
        self._slope = 1 / heights[filled]
        self._inside = np.nextafter(self._left, np.inf), np.nextafter(self._right, -np.inf)

    def quantile(self, u: Floats) -> Floats:
        bins, _ = self._index.find(u)
        first, last = self._inside
        u -= self._before.take(bins)
        u *= self._slope.take(bins)
        u += first.take(bins)
        return np.minimum(u, last.take(bins), out=u)

    def ppf(self, p: Floats) -> Floats:
        return self.quantile(np.minimum(p, np.nextafter(1, 0)))

    def isf(self, p: Floats) -> Floats:
        return self.ppf(1 - p)

    def intervals(self) -> Intervals:
        return merged(zip(self._left.tolist(), self._right.tolist(), strict=True))
