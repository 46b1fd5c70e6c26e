"""A scalar law known only by its density."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mcdist.arrays import Floats
from mcdist.inputs.base import Intervals, merged
from mcdist.inputs.bisection import least_where
from mcdist.inputs.cache import Cache, fingerprint
from mcdist.inputs.panels import Panels
from mcdist.inputs.scalar import Scalar
from mcdist.inputs.user_pdf import Pdf, evaluate

_recent_panels: Cache[Panels] = Cache(16)


class Integrated(Scalar):
    """Its panels take megabytes, so they are not pickled: a process that needs them redoes them."""

    def __init__(
        self, pdf: Pdf, low: float, high: float, points: Sequence[float] = (), thorough: bool = True
    ) -> None:
        self._pdf, self.low, self.high = pdf, low, high
        self._recipe = pdf, low, high, points, thorough
        panels = self._integrate()
        self.key = fingerprint(panels.edges, panels.values, panels.ends)
        _recent_panels.get(self.key, lambda: panels)
        self.log_total = math.log(panels.total)

    def _integrate(self) -> Panels:
        with np.errstate(all="ignore"):
            return Panels(*self._recipe)

    @property
    def _panels(self) -> Panels:
        return _recent_panels.get(self.key, self._integrate)

    def ppf(self, p: Floats) -> Floats:
        return self._panels.point_with(p * self._panels.total, upper=False)

    def isf(self, p: Floats) -> Floats:
        return self._panels.point_with(p * self._panels.total, upper=True)

    def tail_quantile(self, tail: Floats) -> Floats:
        return self.unchecked_tail_quantile(tail)

    def cdf(self, x: Floats) -> Floats:
        return self._panels.mass_beyond(x, upper=False) / self._panels.total

    def sf(self, x: Floats) -> Floats:
        return self._panels.mass_beyond(x, upper=True) / self._panels.total

    def _height(self, x: Floats) -> Floats:
        return evaluate(self._pdf, x.ravel()).reshape(x.shape)

    def log_pdf(self, x: Floats) -> Floats:
        return np.log(self._height(x)) - self.log_total

    def moments(self) -> tuple[Any, Any]:
        mean = self._panels.moment(1, about=0)
        return mean, self._panels.moment(2, about=mean) if math.isfinite(mean) else math.inf

    def intervals(self) -> Intervals:
        """The bounds, less the stretches where the pdf is zero other than by underflow."""
        panels = self._panels
        changes = np.flatnonzero(np.diff(panels.mass > 0, prepend=False, append=False))
        first, last = changes[::2], changes[1::2] - 1
        edges = panels.edges
        lows = least_where(lambda x: self._height(x) > 0, edges[first], edges[first + 1])
        highs = -least_where(lambda x: self._height(-x) > 0, -edges[last + 1], -edges[last])
        spread = panels.total / panels.values[panels.mass.argmax()].max()
        lows, highs = (np.where(np.abs(end) < 1e-12 * spread, 0, end) for end in (lows, highs))
        faint = panels.values.max(axis=1) < 1e-100 * panels.total / spread
        lows = np.where(faint[first] & (lows != 0), np.append(self.low, highs[:-1]), lows)
        highs = np.where(faint[last] & (highs != 0), np.append(lows[1:], self.high), highs)
        lows[first == 0], highs[last == len(faint) - 1] = self.low, self.high
        return merged(zip(lows.tolist(), highs.tolist(), strict=True))
