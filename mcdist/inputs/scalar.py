"""Laws on the real line, the factors of a `Product`."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from mcdist.arrays import Floats, Mask
from mcdist.inputs.base import Intervals, Rows
from mcdist.inputs.bisection import bracket, least_where
from mcdist.inputs.normal import normal_quantile

SMALLEST_TAIL = 1e-300
FAR_TAIL = 1e-9
"""Beyond this, a quantile formula that goes through 1 - p has lost half its digits."""


class Scalar(ABC):
    """A law on the real line. Its methods act on each element of an array."""

    discrete = False
    low: Any = -np.inf
    high: Any = np.inf
    parameter_shape: tuple[int, ...] = ()
    """Not empty where the parameters, and so `low` and `high`, are arrays."""

    @abstractmethod
    def cdf(self, x: Floats) -> Floats: ...

    @abstractmethod
    def sf(self, x: Floats) -> Floats: ...

    @abstractmethod
    def log_pdf(self, x: Floats) -> Floats:
        """The log density, or log mass, of values between `low` and `high`."""

    @abstractmethod
    def moments(self) -> tuple[Any, Any]:
        """The mean and variance, which may be infinite or NaN."""

    def ppf(self, p: Floats) -> Floats:
        """The value with probability `p` below it."""
        return self._search(lambda x: self.cdf(x) - p, p.shape)

    def isf(self, p: Floats) -> Floats:
        """The value with probability `p` above it."""
        return self._search(lambda x: p - self.sf(x), p.shape)

    def _search(self, excess: Callable[[Floats], Floats], shape: tuple[int, ...]) -> Floats:
        def reached(x: Floats) -> Mask:
            value = excess(x)
            return np.where(np.isnan(value), x > 0, value >= 0)

        low, high = np.full(shape, self.low, float), np.full(shape, self.high, float)
        with np.errstate(all="ignore"):
            return least_where(reached, *bracket(reached, low, high))

    def quantile(self, u: Floats) -> Rows:
        """`ppf` by the quickest way. It may overwrite `u`."""
        return self.ppf(u)

    def from_normal(self, z: Floats) -> Rows:
        """The values that rank as `z` does among standard normals. It may overwrite `z`."""
        return self.tail_quantile(signed_tail(z))

    def to_normal(self, x: Floats) -> Floats:
        """The inverse of `from_normal`."""
        below, above = self.cdf(x), self.sf(x)
        tail = np.ascontiguousarray(np.fmax(np.minimum(below, above), SMALLEST_TAIL))
        return np.copysign(normal_quantile(tail), below - above)

    def tail_quantile(self, tail: Floats) -> Floats:
        """Quantiles at signed tail probabilities: `p` is the lower tail, and `-p` the upper."""
        with np.errstate(all="ignore"):
            x = self.unchecked_tail_quantile(tail)
            doubtful = ~np.isfinite(x) | (np.abs(tail) < FAR_TAIL)
            if not doubtful.any():
                return x
            if self.parameter_shape:
                return np.where(doubtful, self._mended(x, tail), x)
            x[doubtful] = self._mended(x[doubtful], tail[doubtful])
        return x

    def _mended(self, x: Floats, tail: Floats) -> Floats:
        """Check values against the cdf and sf, which often outlast the quantile formulas."""

        def beyond(points: Floats) -> Floats:
            return np.where(tail > 0, self.cdf(points), -self.sf(points))

        def confirmed(points: Floats) -> Mask:
            return np.abs(beyond(points) / tail - 1) < 1e-6

        kept = np.isfinite(x) if self.discrete else confirmed(x)
        if kept.all():
            return x
        found = self._search(lambda points: beyond(points) - tail, tail.shape)
        return np.where(~kept & (confirmed(found) | ~np.isfinite(x)), found, x)

    def unchecked_tail_quantile(self, tail: Floats) -> Floats:
        if self.parameter_shape:
            return np.where(tail > 0, self.ppf(np.abs(tail)), self.isf(np.abs(tail)))
        x = np.empty(tail.shape)
        for side, inverse in [(tail > 0, self.ppf), (tail < 0, self.isf)]:
            if side.any():
                x[side] = inverse(np.abs(tail[side]))
        return x

    def intervals(self) -> Intervals | None:
        """The parts of the support, if it has gaps or ends short of its bounds."""
        return None


def signed_tail(z: Floats) -> Floats:
    """The probability beyond each standard normal value, negated in the upper half."""
    return np.copysign(np.maximum(special.ndtr(-np.abs(z)), SMALLEST_TAIL), -z)
