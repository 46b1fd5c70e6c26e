"""What is special about a probability: its variance, its interval, and events never seen."""

import numpy as np

from mcdist.estimators.average import Average
from mcdist.estimators.findings import Findings, Table
from mcdist.estimators.spread import Spread
from mcdist.statistics.intervals import FEW_HITS, Binomial, Student


def set_bernoulli_variance(findings: Findings) -> None:
    chance = np.clip(findings.value, 0, 1)
    findings.variance = chance * (1 - chance)
    findings.variance_stderr = np.abs(1 - 2 * chance) * findings.stderr


def describe_chance(findings: Findings, average: Average, spread: Spread, student: Student) -> bool:
    """Amend the findings. Returns whether the interval holds however skewed the samples are."""
    method, arm = average.method, average.arms[0]
    set_bernoulli_variance(findings)
    hits = np.zeros(spread.rows) + getattr(spread.tally.get("hits"), "values", 0.0)
    trials: float = average.points - average.count("failures")
    findings.tables["hits"] = Table(hits)
    weighted = "weights" in spread.tally
    if weighted:  # no count of hits bounds what was never seen
        student = student._replace(bias=np.where(hits == 0, 1.0, 0.0))
    independent = not (method.antithetic or method.controls or len(arm.volumes) > 1)
    lumpy = np.minimum(hits, trials - hits) < FEW_HITS
    counted = lumpy | (independent and not method.needs_replicates)
    counted &= not weighted and method.sampler.randomized
    # With few hits any design is near Poisson, but both of a pair may hit together.
    trials = max(trials / method.fold, 1)
    expected = np.clip(findings.value, 0, 1) * trials
    findings.interval = Binomial(expected, trials, counted, student)
    if (hits == 0).any():
        findings.converged = False
        findings.warnings.append(
            f"the event was never reached in {average.points} samples, so 0 is not an estimate of "
            "its probability; only the interval's upper end says anything. "
            + (
                "Move the proposal toward it."
                if weighted
                else "For a rare event, use Method(proposal=CrossEntropy())."
            )
        )
    return bool((counted | (hits == 0)).all())
