"""The error of Ishigami's Sobol' indices against SciPy's, at equal evaluations."""

import numpy as np

import mcdist as mc
from benchmarks.accuracy import compared, with_scipy

SEEDS = range(1, 51)
X1, X2, X1_X3 = (1 + 0.02 * np.pi**4) ** 2 / 2, 49 / 8, 0.08 * np.pi**8 / 225
EXACT = np.array([[X1, X2, 0], [X1 + X1_X3, X2, X1_X3]]) / (X1 + X2 + X1_X3)


def rows():
    for power in (8, 10, 12, 14):
        n = 5 * 2**power
        found = [mc.sobol_indices(mc.models.ishigami(), n=n, seed=seed) for seed in SEEDS]
        ours = [(ds.first_order, ds.total) for ds in found]
        theirs = [with_scipy(2**power, seed) for seed in SEEDS]
        work = f"Ishigami's indices, n = 5 × 2^{power}: RMSE"
        yield compared(work, ours, "SciPy sobol_indices", theirs, EXACT, 1)
