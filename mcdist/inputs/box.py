"""The law behind an integral over a box."""

import math
import numbers
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mcdist.arrays import Floats
from mcdist.checks import settle
from mcdist.inputs.base import Definition, as_rows
from mcdist.inputs.closed_forms import Uniform
from mcdist.inputs.product import Product
from mcdist.inputs.scalar import Scalar

Bounds = tuple[float, float] | tuple[tuple[float, float], ...]


def checked_bounds(bounds: Any) -> Bounds:
    """A pair of limits, or a tuple of pairs, as floats."""
    try:
        limits = np.array(bounds, dtype=object)
    except ValueError:
        limits = np.empty(0)
    if limits.ndim not in (1, 2) or limits.shape[-1] != 2 or not limits.size:
        raise ValueError(f"bounds must be a pair (low, high) or a list of pairs, not {bounds!r}.")
    if not all(isinstance(limit, numbers.Real) for limit in limits.flat):
        raise TypeError(f"bounds must be numbers, with np.inf for no limit, not {bounds!r}.")
    pairs = tuple((float(low), float(high)) for low, high in limits.reshape(-1, 2))
    for low, high in pairs:
        if not low < high:
            raise ValueError(f"bounds need a lower limit below the upper, not ({low}, {high}).")
        if math.isfinite(low) and math.isfinite(high) and math.isinf(high - low):
            raise ValueError(f"the width of ({low}, {high}) overflows; use np.inf for no limit.")
    return pairs if limits.ndim == 2 else pairs[0]


@dataclass(frozen=True)
class Box(Definition):
    """Uniform between finite limits, with tails like 1 / x**2 towards infinite ones."""

    bounds: Any
    _volume: float | None = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        settle(self, bounds=checked_bounds(self.bounds))
        widths = np.diff(self.bounds).ravel().tolist()
        volume = math.prod(filter(math.isfinite, widths))
        if not 0 < volume < math.inf:
            raise ValueError(
                f"the volume within the bounds rounds to {volume}; rescale the variables."
            )
        settle(self, _volume=None if math.inf in widths else volume)
        self._check()

    def _build(self) -> Product:
        pairs = np.reshape(self.bounds, (-1, 2))
        factors, loc, scale = zip(*(_axis(*pair) for pair in pairs.tolist()), strict=True)
        return Product(factors, np.shape(self.bounds)[:-1], loc, scale, (pairs[:, 0], pairs[:, 1]))

    def jacobian(self, x: Floats) -> Floats | float:
        """One over the density: what turns an expectation into the integral."""
        return self._volume or np.exp(-self._law.log_density(as_rows(x)))


def _axis(low: float, high: float) -> tuple[Scalar, float, float]:
    """The law of one coordinate, with its shift and scale."""
    if math.isfinite(low):
        return (Uniform(), low, high - low) if math.isfinite(high) else (_Ray(), low, 1.0)
    return (_NegativeRay(), high, 1.0) if math.isfinite(high) else (_Line(), 0.0, 1.0)


@dataclass(frozen=True)
class _Ray(Scalar):
    """The law of u / (1 - u)."""

    low = 0.0

    def ppf(self, p: Floats) -> Floats:
        return p / (1 - p)

    def isf(self, p: Floats) -> Floats:
        return (1 - p) / p

    def cdf(self, x: Floats) -> Floats:
        return x / (1 + x)

    def sf(self, x: Floats) -> Floats:
        return 1 / (1 + x)

    def log_pdf(self, x: Floats) -> Floats:
        return -2 * np.log1p(np.abs(x))

    def moments(self) -> tuple[float, float]:
        return math.inf, math.inf


@dataclass(frozen=True)
class _NegativeRay(_Ray):
    low = -math.inf
    high = 0.0

    def ppf(self, p: Floats) -> Floats:
        return -super().isf(p)

    def isf(self, p: Floats) -> Floats:
        return -super().ppf(p)

    def cdf(self, x: Floats) -> Floats:
        return super().sf(-x)

    def sf(self, x: Floats) -> Floats:
        return super().cdf(-x)


@dataclass(frozen=True)
class _Line(Scalar):
    """Cauchy's law."""

    def ppf(self, p: Floats) -> Floats:
        return np.copysign(1 / np.tan(np.pi * np.minimum(p, 1 - p)), p - 0.5)

    def isf(self, p: Floats) -> Floats:
        return -self.ppf(p)

    def cdf(self, x: Floats) -> Floats:
        return np.arctan2(1, -x) / np.pi

    def sf(self, x: Floats) -> Floats:
        return self.cdf(-x)

    def log_pdf(self, x: Floats) -> Floats:
        return -np.log1p(x * x) - math.log(math.pi)

    def moments(self) -> tuple[float, float]:
        return math.nan, math.nan
