"""What mcdist adds to each call of a model that takes one sample at a time, and to a small run."""

from scipy import stats

import mcdist as mc
from benchmarks.harness import Row, paired, time_over

INPUTS = {"a": stats.uniform(), "b": stats.norm()}


def product(a, b):
    return a * b


def estimating(n, vectorized):
    problem = mc.Problem(product, INPUTS, vectorized=vectorized)
    return lambda: mc.estimate(problem, n=n, seed=1, scheduler="sync")


def overhead(n):
    """In microseconds for each sample, beyond a bare loop over the same calls."""
    pairs = [(0.5, 0.25)] * n
    ours, bare, _ = paired(estimating(n, False), lambda: [product(a, b) for a, b in pairs])
    return (ours - bare) / n * 1e6


def rows():
    work = "vectorized=False on a * b, n = {:,}: overhead for each sample"
    yield Row(work.format(2**16), "a bare loop", overhead(2**16), 4, True, " µs")
    yield Row(work.format(2**10), "a bare loop", overhead(2**10), 4, True, " µs", stretch=True)
    checked, stated = estimating(1024, None), estimating(1024, True)
    work = "the check of a vectorized model, n = 1,024"
    yield time_over(work, checked, "vectorized=True", stated, 1.5, repeats=200)
