"""Models with many outputs, against NumPy's reductions of the same model's values."""

import numpy as np
from scipy import stats

import mcdist as mc
from benchmarks.harness import time_over

LEVELS = [0.05, 0.95]


def contenders(shape, n):
    """The model is about the cheapest that there is, so that it hides nothing."""
    grid, rng = np.linspace(0.1, 1, np.prod(shape)), np.random.default_rng(1)

    def field(a, b):
        return (a[:, None] * grid + b[:, None]).reshape(-1, *shape)

    problem = mc.Problem(field, {"a": stats.uniform(), "b": stats.uniform()})

    def ours(**options):
        return lambda: mc.estimate(problem, n=n, seed=1, scheduler="sync", **options)

    def moments():
        y = field(*rng.random((2, n)))
        return y.mean(axis=0), y.std(axis=0, ddof=1) / np.sqrt(n)

    def quantiles():
        return np.quantile(field(*rng.random((2, n))), LEVELS, axis=0)

    return ours(), moments, ours(quantiles=LEVELS), quantiles


def rows():
    for outputs in (100, 1000, 10_000):
        ours, moments, sketched, quantiles = contenders((outputs,), 2048)
        options = {"repeats": 21 if outputs == 100 else 5, "stretch": outputs < 10_000}
        work = f"mean and error of {outputs:,} outputs, n = 2,048"
        yield time_over(work, ours, "mean and std", moments, 1, **options)
        yield time_over("with two quantiles", sketched, "np.quantile", quantiles, 2, **options)
    _, _, sketched, quantiles = contenders((200, 200), 32)
    work = "two quantiles of a 200 x 200 field, n = 32"
    yield time_over(work, sketched, "np.quantile", quantiles, 5, stretch=True)
