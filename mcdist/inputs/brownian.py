"""Increments of Brownian motion, built from coarse to fine."""

import math
from dataclasses import dataclass

import numpy as np

from mcdist.arrays import Floats
from mcdist.checks import positive_number, settle, whole_number
from mcdist.compiling import kernel
from mcdist.inputs.base import Definition, Law, Rows, defined
from mcdist.inputs.closed_forms import Normal
from mcdist.inputs.normal import normal_quantile


@dataclass(frozen=True)
class Brownian(Definition):
    """The increments of standard Brownian motion over equal steps, of shape ``(n, steps)``.

    They are independent normals of variance ``horizon / steps``, built by a Brownian bridge: the
    first coordinate of a point sets the end of the path, the second its middle, and so on. That
    puts most of the variance where quasi-Monte Carlo points are most even.

    Parameters
    ----------
    steps : int
        The number of steps. It need not be a power of two.
    horizon : float, default 1.0
        The length of time that the steps cover.

    Examples
    --------
    >>> import mcdist as mc
    >>> problem = mc.Problem(lambda dw: dw.sum(axis=1) ** 2, {"dw": mc.Brownian(50, horizon=2)})
    >>> print(f"{mc.estimate(problem, 'sobol', n=2**14, seed=1).value:.1f}")
    2.0
    """

    steps: int
    horizon: float = 1.0

    def __post_init__(self) -> None:
        settle(
            self,
            steps=whole_number("steps", self.steps),
            horizon=positive_number("horizon", self.horizon),
        )

    def _build(self) -> Law:
        return _Bridge(self.steps, self.horizon / self.steps)


class _Bridge(Law):
    def __init__(self, steps: int, step: float) -> None:
        self.shape, self.dimension, self._step = (steps,), steps, step
        self.low, self.high = np.full(steps, -np.inf), np.full(steps, np.inf)

    def draw(self, u: Floats) -> Rows:
        return self.draw_normal(normal_quantile(u, out=u))

    def draw_normal(self, z: Floats) -> Rows:
        increments = np.empty(z.shape)
        _split_increments(z, self._step, increments)
        return increments

    def log_density(self, x: Rows) -> Floats:
        with np.errstate(all="ignore"):
            value = Normal().log_pdf(x / math.sqrt(self._step)).sum(axis=0)
        return defined(value - self.size * math.log(self._step) / 2)

    def moments(self) -> tuple[Floats, Floats]:
        return np.zeros(self.size), np.full(self.size, self._step)


@kernel()
def _split_increments(z: Floats, step: float, increments: Floats) -> None:
    """Halve spans of steps, breadth first. A span's increment is kept in its first row."""
    steps, n = z.shape
    for i in range(n):
        increments[0, i] = math.sqrt(step * steps) * z[0, i]
    starts, stops = np.zeros(steps + 1, np.int64), np.full(steps + 1, steps)
    queued = 2
    for row in range(1, steps):
        start, stop = starts[row], stops[row]
        middle = (start + stop) // 2
        share = (middle - start) / (stop - start)
        spread = math.sqrt(step * share * (stop - middle))
        first, second, noise = increments[start], increments[middle], z[row]
        for i in range(n):
            whole = first[i]
            part = share * whole + spread * noise[i]
            first[i], second[i] = part, whole - part
        for low, high in ((start, middle), (middle, stop)):
            if high - low > 1:
                starts[queued], stops[queued] = low, high
                queued += 1
