"""From what a user wrote to a `Law`."""

import numpy as np
from scipy import stats

from mcdist.inputs.base import Definition
from mcdist.inputs.closed_forms import Exponential, Normal, Uniform
from mcdist.inputs.product import Product
from mcdist.inputs.scalar import Scalar


class _Frozen(Scalar):
    def __init__(self, dist):
        self.dist = dist
        self.low, self.high = dist.support()
        self.discrete = hasattr(dist.dist, "pmf")

    def ppf(self, p):
        return self.dist.ppf(p)

    def isf(self, p):
        return self.dist.isf(p)

    def cdf(self, x):
        return self.dist.cdf(x)

    def sf(self, x):
        return self.dist.sf(x)

    def log_pdf(self, x):
        return self.dist.logpmf(x) if self.discrete else self.dist.logpdf(x)

    def moments(self):
        return self.dist.stats()


def is_law(spec):
    return isinstance(spec, Definition | stats.rv_continuous) or hasattr(spec, "support")


def law_of(spec):
    if isinstance(spec, Definition):
        return spec._law()
    spec = spec() if callable(spec) else spec
    if np.isnan(spec.support()).any():
        raise ValueError("invalid parameters.")
    closed = {"norm": Normal, "uniform": Uniform, "expon": Exponential}.get(spec.dist.name)
    if closed:
        _, loc, scale = spec.dist._parse_args(*spec.args, **spec.kwds)
        return Product([closed()], (), loc, scale)
    return Product([_Frozen(spec)])
