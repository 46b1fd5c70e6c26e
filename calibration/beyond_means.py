"""Quantiles, variances, Sobol' indices, rare events and peaks."""

import numpy as np
from scipy import stats

import mcdist as mc
from calibration.verdicts import FALSE_ALARM, SEEDS, checks, judge_cells, judge_normal

WITHIN = "92%, 0.8 to 1.2"


def distributions():
    levels, law = [0.05, 0.5, 0.95], stats.gamma(3)
    methods = {
        "random": "random",
        "sobol": "sobol",
        "antithetic": mc.Method(antithetic=True),
        "proposal": mc.Method(proposal={"y": stats.expon(scale=4)}),
    }
    problem = mc.Problem(lambda y: y, {"y": law})
    ds = mc.Study(problem, methods, n=2**15, seeds=SEEDS, quantiles=levels).run().squeeze()
    covered = (ds.quantile_low <= law.ppf(levels)) & (law.ppf(levels) <= ds.quantile_high)
    least = stats.binom.ppf(FALSE_ALARM, SEEDS, 0.92) / SEEDS
    for method in methods:
        worst = covered.sel({"method": method}).mean("seed").min().item()
        yield f"quantiles, {method}: coverage", f"{worst:.1%}", "92%", worst >= least
    for method in ("random", "sobol", "proposal"):
        own = ds.sel({"method": method})
        verdict = judge_normal(own.variance.values - law.var(), own.variance_stderr.values)
        yield f"variance, {method}", verdict, WITHIN, verdict.passed


def g_function(x1, x2, x3):
    return np.prod([(abs(4 * x - 2) + a) / (1 + a) for x, a in [(x1, 0), (x2, 1), (x3, 9)]], axis=0)


def indices():
    parts = 1 / (3 * (1 + np.array([0, 1, 9])) ** 2)
    whole = np.prod(1 + parts)
    rough = mc.Problem(g_function, dict.fromkeys(["x1", "x2", "x3"], stats.uniform()))
    first, second, both = (1 + 0.02 * np.pi**4) ** 2 / 2, 49 / 8, 0.08 * np.pi**8 / 225
    for name, problem, variance, alone, total in [
        (
            "Ishigami",
            mc.models.ishigami(),
            first + second + both,
            [first, second, 0],
            [first + both, second, both],
        ),
        ("g-function", rough, whole - 1, parts, parts * whole / (1 + parts)),
    ]:
        study = mc.Study(problem, ["random", "sobol"], n=5 * 2**10, seeds=SEEDS, sensitivity=True)
        ds = study.run().squeeze()
        for method in ("random", "sobol"):
            own = ds.sel({"method": method})
            found = [
                judge_normal(
                    own[kind].values[:, i] - truth[i] / variance, own[f"{kind}_stderr"].values[:, i]
                )
                for kind, truth in [("first_order", alone), ("total", total)]
                for i in range(3)
            ]
            passed = all(verdict.passed for verdict in found)
            yield f"Sobol' indices, {name}, {method}: the worst", min(found), WITHIN, passed


def tuned():
    for name, problem in [
        ("ten normals", mc.models.normal_sum(10)),
        ("four branches", mc.models.four_branch()),
    ]:
        ds = mc.Study(problem, mc.Method(proposal=mc.CrossEntropy()), n=10**5, seeds=200).run()
        error, verdict = (mc.convergence(ds).rmse / ds.exact).item(), judge_cells(ds, 0.9)
        yield f"{name}: relative RMSE", f"{error:.2%}", "under 3%", error < 0.03
        yield f"{name}: coverage, ratio", verdict, "90%, 0.8 to 1.2", verdict.passed
    ds = mc.Study(
        mc.models.peak(4), mc.Method("sobol", proposal=mc.Vegas()), n=10**6, seeds=100
    ).run()
    error, verdict = mc.convergence(ds).rmse.item(), judge_cells(ds)
    yield "peak, Vegas and Sobol': RMSE", f"{error:.2g}", "at most 1.9e-5", error <= 1.9e-5
    yield "peak: coverage, ratio", verdict, WITHIN, verdict.passed


def run():
    return checks("Beyond the mean", [*distributions(), *indices(), *tuned()])
