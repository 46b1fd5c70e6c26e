"""Errors against the packages that users would otherwise reach for, at equal evaluations."""

import gvar
import numpy as np
import vegas
from scipy import stats

import mcdist as mc
from benchmarks.harness import Row

SEEDS = 20
X1, X2, X1_X3 = (1 + 0.02 * np.pi**4) ** 2 / 2, 49 / 8, 0.08 * np.pi**8 / 225
ISHIGAMI = np.array([[X1, X2, 0], [X1 + X1_X3, X2, X1_X3]]) / (X1 + X2 + X1_X3)


def compared(work, ours, peer_name, theirs, truth, target):
    our_error, peer_error = (
        np.sqrt(np.mean((np.array(each) - truth) ** 2)) for each in (ours, theirs)
    )
    note = f"{our_error:.2g} against {peer_error:.2g}"
    return Row(work, peer_name, our_error / peer_error, target, at_most=True, note=note)


def with_vegas(seed):
    """Its manual's recipe: adapt on iterations that are thrown away, then measure."""
    gvar.ranseed(seed)
    peak = vegas.lbatchintegrand(
        lambda x: (100 / np.pi) ** 2 * np.exp(-100 * ((x - 0.5) ** 2).sum(1))
    )
    integrator = vegas.Integrator([[0, 1]] * 4)
    integrator(peak, nitn=10, neval=30_000)
    return integrator(peak, nitn=5, neval=140_000).mean


def with_scipy(base_points, seed):
    def ishigami(x):
        return np.sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 7 * np.sin(x[1]) ** 2

    laws = [stats.uniform(-np.pi, 2 * np.pi)] * 3
    found = stats.sobol_indices(func=ishigami, n=base_points, dists=laws, rng=seed)
    return found.first_order, found.total_order


def rows():
    method, seeds = mc.Method("sobol", proposal=mc.Vegas()), range(1, SEEDS + 1)
    ours = [mc.estimate(mc.models.peak(4), method, n=10**6, seed=seed).value for seed in seeds]
    theirs = [with_vegas(seed) for seed in seeds]
    yield compared("peak, Vegas with Sobol', n = 10^6: RMSE", ours, "vegas", theirs, 1, 0.1)
    for power in (8, 10, 12, 14):
        n, seeds = 5 * 2**power, range(1, 51)
        found = [mc.sobol_indices(mc.models.ishigami(), n=n, seed=seed) for seed in seeds]
        ours = [(ds.first_order, ds.total) for ds in found]
        theirs = [with_scipy(2**power, seed) for seed in seeds]
        work = f"Ishigami's indices, n = 5 × 2^{power}: RMSE"
        yield compared(work, ours, "SciPy sobol_indices", theirs, ISHIGAMI, 1)
