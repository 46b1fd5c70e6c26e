"""Many plain estimates that differ only in seed and parameters, planned and read together.

A small estimate spends most of its time on planning its one round and on reading the tally. Here
they share a plan, and their tallies are read as the outputs of a single estimate. Outputs never
mix, so each has the bits that it would have had alone.
"""

from typing import Any

import numpy as np

from mcdist.estimators.batches import Batch
from mcdist.estimators.findings import Findings
from mcdist.estimators.options import Target
from mcdist.estimators.setup import Setup
from mcdist.estimators.single import to_budget
from mcdist.problems.outputs import Form
from mcdist.sampling import Stratified
from mcdist.statistics.moments import HIGH, LOW
from mcdist.statistics.tally import Tally

_PLAIN = {"terms", "form"}


def shared_batch(setup: Setup, target: Target) -> Batch | None:
    """The only batch of a plain estimate, for seed 0; None if the estimate is not plain."""
    method = setup.method
    if (
        target.n is None
        or setup.options.sensitivity
        or isinstance(method.sampler, Stratified)
        or (method.antithetic or method.controls or method.proposal or method.moment_matching)
    ):
        return None
    (batch,) = next(to_budget(setup, target.n, 0))
    return batch


def can_join(tally: Tally) -> bool:
    return tally.keys() == _PLAIN and tally["terms"].exponent is None


def read(setup: Setup, n: Any, tally: Tally) -> Findings:
    plan = to_budget(setup, n, 0)
    next(plan)
    try:
        plan.send([tally])
    except StopIteration as stop:
        return stop.value
    raise RuntimeError("a plain estimate asked for a second round.")


def read_together(setup: Setup, n: Any, tallies: list[Tally]) -> list[Findings]:
    """One `Findings` with each tally's outputs in turn; or one each, if some may need a warning."""
    records = np.concatenate([tally["terms"].records for tally in tallies], axis=1)
    terms = tallies[0]["terms"]._replace(records=records)
    joined = read(setup, n, {"terms": terms, "form": Form(records.shape[1:2])})
    if joined.warnings or not records[..., LOW : HIGH + 1].any(axis=(0, 2)).all():
        return [read(setup, n, tally) for tally in tallies]
    return [joined]
