from collections import Counter

import numpy as np
from scipy.stats import qmc

from mcdist.inputs import Inputs

EDGE = 2.0**-53
TAILS = np.geomspace(EDGE, 0.49, 200)
PROBABILITIES = np.concatenate([TAILS, np.linspace(0.003, 0.997, 300), 1 - TAILS])


def draw(inputs, u, rng=None):
    return inputs.draw(np.array(u, dtype=float, order="C", ndmin=2), rng, Counter())


def quantile(spec, u):
    return draw(Inputs({"x": spec}), u)["x"]


def from_normal(spec, z):
    return Inputs({"x": spec}).draw_normal(np.array(z, float, ndmin=2), None, Counter())["x"]


def log_density(spec, x):
    return Inputs({"x": spec}).log_density({"x": np.asarray(x)}, ["x"])


def cube(dimension, n, seed=0):
    return np.random.default_rng(seed).random((dimension, n))


def even_draws(inputs, n=2**14):
    return draw(inputs, qmc.Sobol(inputs.dimension, bits=52, rng=0).random(n).T)


def assert_inverts(x, u, cdf, sf, rtol):
    """Each value has the tail probability asked for, to `rtol` or to the rounding of the value."""
    step = 8 * np.spacing(np.abs(x))
    lower, tail = u < 0.5, np.minimum(u, 1 - u)
    with np.errstate(all="ignore"):
        least = np.where(lower, cdf(x - step), sf(x + step))
        most = np.where(lower, cdf(x + step), sf(x - step))
    good = (least <= tail * (1 + rtol)) & (most >= tail * (1 - rtol))
    assert good.all(), f"at {u[~good][:3]}: {least[~good][:3]} for {tail[~good][:3]}"
