"""Measuring how a multilevel model converges and what it costs."""

import contextlib
import time
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mcdist.calls.job import SingleJob, chosen_seed, compute, setup_for, warn
from mcdist.checks import whole_number
from mcdist.estimators.batches import Block, Plan, Probe, together
from mcdist.estimators.findings import Table
from mcdist.estimators.levels import Ladder, Survey, decay_rate
from mcdist.estimators.method import Method
from mcdist.estimators.options import Options
from mcdist.estimators.result import dataset_of
from mcdist.estimators.setup import Setup
from mcdist.problems import Multilevel
from mcdist.statistics.moments import FOURTH
from mcdist.statistics.tally import Peaks, Tally

if TYPE_CHECKING:
    import xarray as xr

_HEAVY_KURTOSIS = 100


def level_rates(
    problem: Multilevel, *, n: int, levels: int, seed: int | None = None, scheduler: Any = None
) -> "xr.Dataset":
    """Giles' convergence test: `n` random samples on each of the levels ``0 .. levels - 1``.

    Returns
    -------
    xarray.Dataset
        On dimension `level`: `mean_diff`, `variance_diff` and `kurtosis` of fine minus coarse;
        `mean_fine` and `variance_fine`; the measured `seconds` and the declared `cost` of one
        sample; and `consistency`, which is above 1 where a level's coarse mean is not the fine
        mean of the level below. The fitted rates are `alpha` (of the mean), `beta` (of the
        variance) and `gamma` (of the seconds, over the finer half of the levels).

    Examples
    --------
    >>> import mcdist as mc
    >>> from scipy import stats
    >>> problem = mc.Multilevel(lambda x, level: x * (1 + 0.5**level), {"x": stats.uniform()})
    >>> round(mc.level_rates(problem, n=4000, levels=5, seed=1).beta.item())
    2
    """
    n, levels = whole_number("n", n, minimum=4), whole_number("levels", levels, minimum=2)
    # Several chunks on each level, so that the fastest is free of compiling and caching.
    options = Options(chunk_size=min(-(-n // 4), 4096))
    setup, seed = setup_for(problem, Method(), options, Multilevel), chosen_seed(seed)
    setup.check()
    survey: Survey = compute(SingleJob(setup, _plan, (n, levels, seed)), scheduler)
    dataset = dataset_of(_tables(survey, n), survey.form.axes(problem.outputs))
    messages = survey.findings().warnings
    if (dataset.consistency > 1).any():
        messages.append(
            "the consistency check fails: on some level the coarse value's mean differs from the "
            "fine value's mean one level below, so the sum does not telescope and is biased."
        )
    if (dataset.kurtosis.isel(level=-1) > _HEAVY_KURTOSIS).any():
        messages.append(
            f"the kurtosis of the finest difference is above {_HEAVY_KURTOSIS}: rare samples "
            "decide its variance, which few samples will underestimate. Smooth the output."
        )
    warn(messages)
    return dataset.assign_attrs(seed=str(seed), n=n)


@dataclass
class _Timed:
    probe: Probe

    def __call__(self, setup: Setup, block: Block) -> Tally:
        start = time.perf_counter()
        tally = self.probe(setup, block)
        speed = block.u.shape[1] / (time.perf_counter() - start)
        return tally | {"speed": Peaks(np.array(speed))}


def _plan(setup: Setup, n: int, levels: int, seed: int) -> Plan[Survey]:
    ladder = Ladder(setup, seed)
    drawing = together([ladder.add_level().draw(n) for _ in range(levels)])
    batches = next(drawing)
    for batch in batches:
        batch.probe = _Timed(batch.probe)
    tallies = yield batches
    with contextlib.suppress(StopIteration):
        drawing.send(tallies)
    return Survey(ladder)


def _tables(survey: Survey, n: int) -> dict[str, Table]:
    rows = survey.form.size
    moments = [spread.pooled.in_units(None) for spread in survey.spreads]
    fine = np.array([each.mean[0, :rows, 0] for each in moments])
    fourth = np.array([each.records[0, -rows:, FOURTH] / n for each in moments])
    seconds = np.array([1 / level.arms[0].tally["speed"].values for level in survey.levels])
    gap = survey.mean[1:] - (fine[1:] - fine[:-1])
    deviations = np.sqrt(survey.fine_variance)
    noise = 3 * (np.sqrt(survey.variance[1:]) + deviations[1:] + deviations[:-1]) / np.sqrt(n)
    consistency = np.zeros_like(fine)
    consistency[1:] = np.abs(gap) / (noise + 1e-12 * np.abs(fine[1:]) + 1e-300)
    with np.errstate(divide="ignore", invalid="ignore"):
        kurtosis = fourth / np.array([each.scatter()[-rows:] for each in moments]) ** 2
    per_level = {
        "mean_diff": survey.mean,
        "variance_diff": survey.variance,
        "kurtosis": kurtosis,
        "mean_fine": fine,
        "variance_fine": survey.fine_variance,
        "consistency": consistency,
    }
    rates = {
        "alpha": decay_rate(np.abs(survey.mean).max(axis=1)),
        "beta": survey.fitted_beta,
        "gamma": -decay_rate(seconds[max(0, len(seconds) // 2 - 2) :]),
    }
    return (
        {name: Table(values, ("level",)) for name, values in per_level.items()}
        | {"seconds": Table(seconds, ("level",), 0), "cost": Table(survey.costs, ("level",), 0)}
        | {name: Table(rate, outputs=0) for name, rate in rates.items()}
    )
