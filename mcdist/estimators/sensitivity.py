"""Sobol' indices by pick-freeze sampling, with a fitted polynomial as a control variate.

The numerators are those of Saltelli and others (2010) and of Jansen (1999). The same terms are
worked out for the polynomial, whose own indices are known, so a poor fit cannot bias the result.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mcdist.arrays import Floats
from mcdist.estimators.arms import Arm
from mcdist.estimators.batches import Batcher, Block, Plan, Purpose
from mcdist.estimators.evaluation import evaluate, halves
from mcdist.estimators.findings import Findings, Table
from mcdist.estimators.responses import Response
from mcdist.estimators.setup import Setup
from mcdist.estimators.sources import Direct
from mcdist.problems import Problem
from mcdist.problems.outputs import Form, declared_form
from mcdist.sampling import Random, Stratified
from mcdist.statistics.intervals import Student
from mcdist.statistics.means import joint_mean
from mcdist.statistics.moments import Moments
from mcdist.statistics.surrogate import Surrogate, fit_surrogate
from mcdist.statistics.tally import Tally, merge, storable

ROUNDS = 2
_SMALLEST_PILOT, _LARGEST_PILOT = 8, 1024
_FEWEST_REPLICATES = 12


def check_sensitivity(setup: Setup, n: object) -> None:
    problem, method, options = setup.problem, setup.method, setup.options
    if not isinstance(problem, Problem) or n is None:
        raise ValueError(
            "Sobol' indices take a Problem and a fixed n: levels, fidelities and tolerances are "
            "tuned to the error of a mean, not of these ratios."
        )
    inputs = setup.laws().inputs
    allocation = getattr(method.sampler, "allocation", "proportional")
    tuned = method.controls or method.proposal or method.moment_matching
    reasons = {
        f"need independent inputs, but {inputs.dependence()}": inputs.dependence(),
        "need one input or more": not inputs.dimension,
        "hold some inputs fixed while others change, so all the randomness must be in inputs "
        "with a quantile function, not in rng or Rejection": (
            inputs.needs_rng or "rng" in problem.model_functions[0].names
        ),
        "do not take controls, proposals, moment matching or learnt strata, which serve the "
        "mean and not the variances": tuned or allocation != "proportional",
        "cannot skip samples, because success ties the inputs together": options.skip,
        "reuse each point many times, so ask for quantiles, histograms and covariances in an "
        "estimate of their own": options.covariance or options.quantiles or options.histogram,
    }
    for reason, applies in reasons.items():
        if applies:
            raise ValueError(f"Sobol' indices {reason}.")


def to_indices(setup: Setup, n: int, seed: int) -> Plan[Findings]:
    inputs, fold = setup.laws().inputs, setup.method.fold
    groups = [inputs.coordinates(name) for name in inputs.names]
    batcher = Batcher(setup, _Doubled(calls=len(groups) + 2), seed)
    arm, observations, pilot = _shared_out(batcher, n)
    scout = Batcher(setup, Response(), seed)
    (tally,) = yield [scout.batch(_pilot, Random(), np.array([pilot]), Purpose.PILOT)]
    form = tally.get("form", declared_form(setup.problem.outputs))
    u, y = tally["runs"]
    centre, scale = (
        y[:, :1] + (y - y[:, :1]).mean(axis=1, keepdims=True),
        np.ptp(y, 1, keepdims=True),
    )
    scale = np.where(scale > 0, scale, 1.0)
    probe = _PickFreeze(groups, form, centre, scale, fit_surrogate(u, (y - centre) / scale))
    counts = arm.counts(observations)
    (tally,) = yield [arm.batch(batcher, probe, counts, fold)]
    evaluations = pilot + int(counts.sum()) * fold * batcher.response.calls
    return _findings(setup, probe, arm, tally["terms"].in_units(None), evaluations)


def _shared_out(batcher: Batcher, n: int) -> tuple[Arm, int, int]:
    """The design, its observations, and the points of the pilot."""
    method, dimension = batcher.setup.method, batcher.dimension
    sampler, each = method.sampler, method.fold * batcher.response.calls
    strata = sampler.count(dimension) if isinstance(sampler, Stratified) else 1
    fewest = 2 * strata * (method.replicates or 1) * each
    if n < fewest + _SMALLEST_PILOT:
        raise ValueError(
            f"n={n} is too small: these Sobol' indices take {each} evaluations for each base "
            f"point, and at least {fewest + _SMALLEST_PILOT} in all."
        )
    pilot = max(_SMALLEST_PILOT, min(n // 8, _LARGEST_PILOT, n - fewest))
    observations, replicates = (n - pilot) // each, method.replicates or 1
    if method.replicates is None and method.needs_replicates and sampler.randomized:
        size = 1 << max(0, (observations // _FEWEST_REPLICATES).bit_length() - 1)
        replicates = observations // size
        observations = replicates * size
    arm = Arm(0, Direct(), 1.0, sampler, replicates)
    if isinstance(sampler, Stratified):
        arm.sampler = boxes = sampler.strata(dimension, observations // replicates)
        arm.volumes = arm.allocation = boxes.volumes
    return arm, observations, min(n - observations * each, _LARGEST_PILOT)


@dataclass(frozen=True)
class _Doubled(Response):
    """An observation is two independent points, A and B."""

    def dimension(self, setup: Setup) -> int:
        return 2 * super().dimension(setup)


@storable
class Runs(NamedTuple):
    """The points and outputs of a pilot, which is small whatever the budget."""

    u: Floats
    y: Floats

    def merge(self, other: "Runs") -> "Runs":
        rows = max(len(self.y), len(other.y))
        outputs = [np.broadcast_to(y, (rows, y.shape[1])) for y in (self.y, other.y)]
        return Runs(np.hstack([self.u, other.u]), np.hstack(outputs))


def _pilot(setup: Setup, block: Block) -> Tally:
    u, evaluation = block.u.copy(), evaluate(setup, Response(), Direct(), block)
    return evaluation.tally | {"runs": Runs(u, evaluation.values.observed)}


@dataclass(slots=True)
class _PickFreeze:
    """Rows: the mean, each first-order numerator, each total one. Channel 1 is the variance."""

    groups: list[slice]
    form: Form
    centre: Floats
    scale: Floats
    surrogate: Surrogate

    def __call__(self, setup: Setup, block: Block) -> Tally:
        tally: Tally = {"form": self.form}
        terms = []
        for half in halves(setup, block):
            a, b = np.split(half.u, 2)
            outputs, fitted = [], []
            for u in (a.copy(), b.copy(), *(_mixed(a, b, group) for group in self.groups)):
                fitted.append(self.surrogate(u))
                evaluation = evaluate(setup, Response(), Direct(), half._replace(u=u, refill=None))
                outputs.append((evaluation.values.observed - self.centre) / self.scale)
                tally = merge(tally, evaluation.tally)
            terms.append(_terms(np.array(outputs)) - _terms(np.array(fitted)))
        return tally | {
            "terms": Moments.of(np.mean(terms, axis=0), block.counts, block.first_group)
        }


def _mixed(a: Floats, b: Floats, group: slice) -> Floats:
    mixed = a.copy()
    mixed[group] = b[group]
    return mixed


def _terms(values: Floats) -> Floats:
    a, b, mixed = values[0], values[1], values[2:]
    rows = np.concatenate([[(a + b) / 2], b * (mixed - a), (mixed - a) ** 2 / 2])
    return np.array([rows, np.broadcast_to((a - b) ** 2 / 2, rows.shape)]).reshape(
        2, -1, a.shape[1]
    )


def _findings(
    setup: Setup, probe: _PickFreeze, arm: Arm, terms: Moments, evaluations: int
) -> Findings:
    joint, size = joint_mean(terms, arm.volumes, arm.replicates), probe.form.size
    valid = arm.replicates > 1 or not setup.method.needs_replicates
    covariance = joint.covariance.reshape(-1, size, 2, 2) * (1.0 if valid else np.nan)
    means, (alone, at_all, whole) = (
        joint.mean.reshape(-1, size, 2),
        probe.surrogate.variances(probe.groups),
    )
    variance, scale = means[0, :, 1] + whole, probe.scale[:, 0]
    divisor = np.where(variance > 0, variance, np.nan)
    indices = (means[1:, :, 0] + np.concatenate([alone, at_all])) / divisor
    slopes = np.stack([np.ones_like(indices), -indices], axis=-1)
    errors = (
        np.sqrt(np.abs(np.einsum("ira,irab,irb->ir", slopes, covariance[1:], slopes))) / divisor
    )
    names = np.array(setup.laws().inputs.names, dtype=object)
    parts = zip(("first_order", "total"), np.split(indices, 2), np.split(errors, 2), strict=True)
    tables = {}
    for name, index, error in parts:
        tables[name] = Table(index, ("input",), labels=names)
        tables[f"{name}_stderr"] = Table(error, ("input",), labels=names)
    value = probe.centre[:, 0] + scale * means[0, :, 0]
    stderr, variance_stderr = np.sqrt(np.abs(np.diagonal(covariance[0], axis1=1, axis2=2))).T
    findings = Findings(
        probe.form,
        value,
        scale * stderr,
        scale**2 * np.maximum(variance, 0),
        scale**2 * variance_stderr,
        Student(value, scale * stderr, joint.dof[:size]),
        evaluations,
        float(evaluations),
        failures=0,
        tables=tables,
    )
    if constant := int(np.isnan(divisor).sum()):
        which = "the output is" if size == 1 else f"{constant} of the {size} outputs are"
        findings.warnings.append(
            f"{which} constant over the samples. With no variance to share out there are no "
            "Sobol' indices, so they are NaN."
        )
    return findings
