"""Every sampler with every reduction, and stopping at a tolerance."""

import numpy as np
from scipy import stats

import mcdist as mc
from calibration.verdicts import SEEDS, checks, judge_cells, judge_normal, table

N = 2**13
SAMPLERS = {
    name: name
    for name in ("random", "fibonacci", "halton", "sobol", "lattice", "lhs", "stratified")
} | {name: mc.Stratified(allocation=name) for name in ("neyman", "adaptive")}
# Each with a control, a proposal, and tolerances for independent points and for the others.
PROBLEMS = {
    "smooth": (
        mc.models.ln2(),
        mc.Control(lambda x: 1 + x, 1.5),
        {"x": stats.truncexpon(0.5, scale=2)},
        (2e-3, 3e-5),
    ),
    "discontinuous": (
        mc.models.disk_area(),
        mc.Control(lambda x: (x**2).sum(axis=1), 8 / 3),
        {"x": stats.truncnorm(-1, 1)},
        (0.02, 0.008),
    ),
    "8-dimensional": (
        mc.models.keister(8),
        mc.Control(lambda z: (z**2).sum(axis=1), 8),
        {"z": stats.norm(0, 1.1)},
        (0.5, 0.3),
    ),
}


def reductions(control, proposal):
    return {
        "none": {},
        "antithetic": {"antithetic": True},
        "control": {"controls": [control]},
        "proposal": {"proposal": proposal},
        "mixture": {"proposal": [proposal, {}]},
        "self-normalised": {"proposal": proposal, "self_normalize": True},
        "Vegas": {"proposal": mc.Vegas()},
        "matched 1": {"moment_matching": 1},
        "matched 2": {"moment_matching": 2},
    }


def cells(problem, method, **target):
    return mc.Study(problem, method, seeds=SEEDS, **target).run()


def verdicts():
    for name, (problem, control, proposal, (loose, tight)) in PROBLEMS.items():
        for reduction, options in reductions(control, proposal).items():
            methods = {label: mc.Method(sampler, **options) for label, sampler in SAMPLERS.items()}
            ds = cells(problem, methods, n=N)
            for sampler in SAMPLERS:
                yield (reduction, sampler, name), judge_cells(ds.sel({"method": sampler}))
        for label, sampler in SAMPLERS.items():
            atol = loose if label in ("random", "fibonacci") else tight
            yield ("tolerance", label, name), judge_cells(cells(problem, sampler, atol=atol))


def is_deliberately_cautious(reduction, sampler, problem):
    """Matching makes a shifted grid's replicates equal, so its error is a bound on the bias."""
    return (
        reduction.startswith("matched") and sampler in ("halton", "lattice") and problem == "smooth"
    )


def skewed():
    problem = mc.Problem(lambda y: y, {"y": stats.lognorm(1)}, exact=np.exp(0.5))
    for label, sampler in SAMPLERS.items():
        ds = cells(problem, sampler, n=N)
        verdict, warned = judge_cells(ds), float((ds.warning != "").mean())
        shown = f"{verdict}; {warned:.0%} warned"
        yield (
            label,
            shown,
            "92%, or a warning in most runs",
            verdict.coverage >= 0.92 or warned > 0.5,
        )


def wrong_formulas():
    """Treating dependent evaluations as independent must be caught, in both directions."""
    for label, problem, method in [
        ("antithetic pairs", mc.models.keister(8), mc.Method(antithetic=True)),
        ("Halton points", mc.models.disk_area(), "halton"),
    ]:
        ds = cells(problem, method, n=N).squeeze()
        verdict = judge_normal((ds.value - ds.exact).values, np.sqrt(ds.variance / N).values)
        yield f"{label} taken as independent", verdict, "rejected", not verdict.passed


def run():
    found = dict(verdicts())
    rows = []
    for reduction in dict.fromkeys(key[0] for key in found):
        rows.append([reduction])
        for sampler in SAMPLERS:
            keys = [(reduction, sampler, problem) for problem in PROBLEMS]
            ratios = [found[key].ratio for key in keys if not is_deliberately_cautious(*key)]
            worst = max(ratios, key=lambda ratio: abs(np.log(ratio)))
            rows[-1].append(f"{100 * min(found[key].coverage for key in keys):.1f} / {worst:.2f}")
    table("Worst coverage (%) / worst ratio, over the three problems", ["", *SAMPLERS], rows)
    failures = [
        f"{', '.join(key)}: {verdict}"
        for key, verdict in found.items()
        if not (verdict.covers and (verdict.matches or is_deliberately_cautious(*key)))
    ]
    failures += checks("A lognormal mean: coverage, ratio", skewed())
    return failures + checks("Wrong formulas: coverage, ratio", wrong_formulas())
