"""What several test files share."""

import math
import warnings
from contextlib import contextmanager

import numpy as np
from scipy import stats

import mcdist as mc

LN2 = math.log(2)
LN2_VARIANCE = 0.5 - LN2**2
SAMPLERS = ["random", "halton", "sobol", "lattice", "lhs", "fibonacci", "stratified"]
FALSE_ALARM = 1e-6
"""The chance that a right answer fails one statistical check."""


def normal(model, **options):
    return mc.Problem(model, {"z": stats.norm()}, **options)


def uniform(model, **options):
    return mc.Problem(model, {"x": stats.uniform()}, **options)


def assert_covers(result, truth):
    low, high = result.interval(1 - FALSE_ALARM)
    assert np.all((low <= truth) & (truth <= high)), f"{truth} is outside of {result}"


def assert_same_bits(first, second):
    a, b = first.to_xarray(), second.to_xarray()
    assert list(a) == list(b)
    for name in a:
        np.testing.assert_array_equal(a[name], b[name], err_msg=name)


def assert_same_study(first, second):
    first, second = (ds.drop_vars("seconds").drop_attrs(deep=False) for ds in (first, second))
    assert first.identical(second), f"{first}\ndiffers from\n{second}"


@contextmanager
def unwarned():
    """For tests of something else, at sizes where intervals are rightly doubted."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mc.McdistWarning)
        yield


class Counted:
    """A model that counts the samples that it is given, within one process."""

    def __init__(self, function):
        self.function, self.sizes = function, []

    def __call__(self, x):
        self.sizes.append(np.size(x))
        return self.function(x)

    def __getstate__(self):
        return {"function": self.function}

    @property
    def samples(self):
        return sum(self.sizes)
