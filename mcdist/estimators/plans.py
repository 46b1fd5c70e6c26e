"""Which plan serves which problem and target."""

from mcdist.estimators import multifidelity, multilevel, sensitivity, single
from mcdist.estimators.average import most_rounds
from mcdist.estimators.batches import Plan
from mcdist.estimators.findings import Findings
from mcdist.estimators.options import Target
from mcdist.estimators.setup import Setup
from mcdist.problems import Multilevel, Problem


def plan_for(setup: Setup, target: Target, seed: int) -> Plan[Findings]:
    if setup.options.sensitivity:
        return sensitivity.to_indices(setup, target.n, seed)
    if target.budget is not None:
        return multifidelity.to_cost(setup, target.budget, seed)
    if target.rmse is not None:
        return multilevel.to_rmse(setup, target.rmse, seed)
    if target.n is None:
        return single.to_tolerance(setup, target, seed)
    if isinstance(setup.problem, Multilevel):
        return multilevel.to_counts(setup, target.n, seed)
    return single.to_budget(setup, target.n, seed)


def check_plan(setup: Setup, target: Target) -> None:
    """Raise what is wrong with a call, without evaluating a model."""
    setup.check()
    options = setup.options
    if setup.method.moment_matching and not isinstance(setup.problem, Problem):
        raise ValueError(
            "moment matching is biased at order 1/n, and fine levels and dear models have so few "
            "samples that the bias would pass the error. Use a quasi-random sampler instead."
        )
    if options.sensitivity:
        sensitivity.check_sensitivity(setup, target.n)
    if setup.method.zero_outside and (options.needs_sketch or options.histogram is not None):
        raise ValueError(
            "with zero_outside=True the proposal sees only a part of the inputs, so it cannot "
            "give quantiles or a histogram. Mix it with their own law: proposal=[{...}, {}]."
        )


def rounds_bound(setup: Setup, target: Target) -> int:
    """How many rounds a plan can take, for the targets that are fixed beforehand."""
    if target.n is None and target.budget is None:
        raise ValueError(
            "compute=False needs a fixed n: with a tolerance, the work depends on the results."
        )
    if setup.options.sensitivity:
        return sensitivity.ROUNDS
    return most_rounds(setup.method) + (target.budget is not None)
