"""The commonest laws, in standard form and without SciPy's overhead for each call."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from mcdist.arrays import Floats
from mcdist.inputs.normal import normal_quantile
from mcdist.inputs.scalar import Scalar

LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


@dataclass(frozen=True)
class Uniform(Scalar):
    low = 0.0
    high = 1.0

    def ppf(self, p: Floats) -> Floats:
        return p

    def isf(self, p: Floats) -> Floats:
        return np.minimum(1 - p, math.nextafter(1, 0))

    def cdf(self, x: Floats) -> Floats:
        return x

    def sf(self, x: Floats) -> Floats:
        return 1 - x

    def log_pdf(self, x: Floats) -> Floats:
        return np.zeros(x.shape)

    def moments(self) -> tuple[float, float]:
        return 1 / 2, 1 / 12


@dataclass(frozen=True)
class Exponential(Scalar):
    low = 0.0

    def ppf(self, p: Floats) -> Floats:
        return -np.log1p(-p)

    def isf(self, p: Floats) -> Floats:
        return -np.log(p)

    def cdf(self, x: Floats) -> Floats:
        return -np.expm1(-x)

    def sf(self, x: Floats) -> Floats:
        return np.exp(-x)

    def log_pdf(self, x: Floats) -> Floats:
        return -x

    def moments(self) -> tuple[float, float]:
        return 1.0, 1.0


@dataclass(frozen=True)
class Normal(Scalar):
    def from_normal(self, z: Floats) -> Floats:
        return z

    def to_normal(self, x: Floats) -> Floats:
        return x

    def quantile(self, u: Floats) -> Floats:
        return self.from_normal(normal_quantile(u, out=u))

    def ppf(self, p: Floats) -> Floats:
        return self.from_normal(normal_quantile(p))

    def isf(self, p: Floats) -> Floats:
        return self.from_normal(-normal_quantile(p))

    def cdf(self, x: Floats) -> Floats:
        return special.ndtr(self.to_normal(x))

    def sf(self, x: Floats) -> Floats:
        return special.ndtr(-self.to_normal(x))

    def log_pdf(self, x: Floats) -> Floats:
        return -0.5 * x * x - LOG_ROOT_TWO_PI

    def moments(self) -> tuple[float, float]:
        return 0.0, 1.0


@dataclass(frozen=True)
class LogNormal(Normal):
    sigma: float
    low = 0.0

    def from_normal(self, z: Floats) -> Floats:
        z *= self.sigma
        return np.exp(z, out=z)

    def to_normal(self, x: Floats) -> Floats:
        return np.log(x) / self.sigma

    def log_pdf(self, x: Floats) -> Floats:
        z = self.to_normal(x)
        return super().log_pdf(z) - self.sigma * z - math.log(self.sigma)

    def moments(self) -> tuple[float, float]:
        spread = self.sigma**2
        return np.exp(spread / 2), np.exp(spread) * np.expm1(spread)
