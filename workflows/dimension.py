"""How the advantage of quasi-random points fades with dimension, and across a jump."""

import numpy as np
from scipy import stats

import mcdist as mc


def diagonal(z, smooth):
    """Its value along the diagonal is standard normal in every dimension."""
    along = z.sum(axis=1) / np.sqrt(z.shape[1])
    return np.cos(along) if smooth else along > 0.5


problem = mc.Problem(
    diagonal,
    {"z": lambda d: mc.IID(stats.norm(), d)},
    exact=lambda smooth: np.exp(-0.5) if smooth else stats.norm.sf(0.5),
)
study = mc.Study(
    problem,
    ["random", "sobol"],
    n=[2**10, 2**12, 2**14],
    seeds=16,
    params={"d": [2, 8, 32, 128], "smooth": [True, False]},
)
