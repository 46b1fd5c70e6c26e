"""Laws on the real line, the factors of a `Product`."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import special

from mcdist.arrays import Floats
from mcdist.inputs.base import Intervals, Rows
from mcdist.inputs.normal import normal_quantile
from mcdist.sampling.base import EDGE

SMALLEST_TAIL = 1e-300


class Scalar(ABC):
    """A law on the real line. Its methods act on each element of an array."""

    discrete = False
    low: Any = -np.inf
    high: Any = np.inf
    """Floats, or columns where the parameters differ from row to row."""

    @abstractmethod
    def ppf(self, p: Floats) -> Floats:
        """The value with probability `p` below it."""

    @abstractmethod
    def isf(self, p: Floats) -> Floats:
        """The value with probability `p` above it."""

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
            x = self._both_tails(tail)
            lost = ~np.isfinite(x)
            if lost.any():  # many quantile functions give up beyond the reach of 1 - p
                nearer = np.copysign(np.maximum(np.abs(tail), EDGE), tail)
                x = np.where(lost, self._both_tails(nearer), x)
        return x

    def _both_tails(self, tail: Floats) -> Floats:
        x = np.empty(tail.shape)
        for side, inverse in [(tail > 0, self.ppf), (tail < 0, self.isf)]:
            if side.any():
                x[side] = inverse(np.abs(tail[side]))
        return x

    def intervals(self) -> Intervals | None:
        """The parts of the support, if it has gaps or ends short of its bounds."""
        return None

    def atoms(self) -> Floats:
        """The likely values of a discrete law."""
        return np.empty(0)


def signed_tail(z: Floats) -> Floats:
    """The probability beyond each standard normal value, negated in the upper half."""
    return np.copysign(np.maximum(special.ndtr(-np.abs(z)), SMALLEST_TAIL), -z)
