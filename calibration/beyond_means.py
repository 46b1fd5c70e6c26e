"""Quantiles, variances, Sobol' indices, rare events and peaks."""

import numpy as np
from scipy import stats

import mcdist as mc
from calibration.verdicts import FALSE_ALARM, SEEDS, checks, judge, judge_cells, judge_normal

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


def judge_index(ds, kind, truth):
    covered = (ds[f"{kind}_low"] <= truth) & (truth <= ds[f"{kind}_high"])
    return judge(ds[kind].values - truth, ds[f"{kind}_stderr"].values, covered.values)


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
                judge_index(own.isel(input=i), kind, truth[i] / variance)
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


def awkward_events():
    def past(model, threshold, exact, law=None, d=3):
        problem = mc.Problem(model, {"z": mc.IID(law or stats.norm(), d)})
        return mc.probability(problem, above=threshold, exact=exact)

    tail = stats.norm.sf
    for name, problem in {
        "four branches": mc.models.four_branch(),
        "two regions of unequal slope": past(
            lambda z: np.maximum(z[:, 0] - 4.5, -4 * (z[:, 0] + 4.5)), 0, 2 * tail(4.5)
        ),
        "a sum of exponentials": past(
            lambda z: z.sum(axis=1), 20, stats.gamma(4).sf(20), stats.expon(), 4
        ),
        "the rarer of two outputs": past(lambda z: z[:, :2] + [0, 2], 5, tail([5, 3])),
    }.items():
        ds = mc.Study(problem, mc.Method(proposal=mc.CrossEntropy()), n=10**4, seeds=SEEDS).run()
        verdict = judge_cells(ds.isel(dict.fromkeys(ds.value.dims[3:], 0)), 0.9)
        yield f"{name}, n = 10^4: coverage, ratio", verdict, "90%, 0.8 to 1.2", verdict.passed


def run():
    return checks("Beyond the mean", [*distributions(), *indices(), *tuned(), *awkward_events()])
