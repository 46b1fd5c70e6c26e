"""The draws themselves, as a lazy Dataset."""

import dataclasses
import itertools
import json
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcdist.averaging.average import Average
from mcdist.calls.job import SingleJob, chosen_seed, setup_for
from mcdist.checks import whole_number
from mcdist.estimators.recorded.runs import Design
from mcdist.execution.lazy import Round, RoundsGraph
from mcdist.execution.payload import Payload
from mcdist.hints import xr
from mcdist.methods.method import Method, MethodLike, as_method
from mcdist.methods.options import Options
from mcdist.planning.batches import Evaluator, Plan, gathered
from mcdist.planning.raw_samples import RawSamples
from mcdist.planning.responses import Response
from mcdist.planning.setup import Setup
from mcdist.problems import Problem
from mcdist.problems.base import Correlation
from mcdist.storage.samples import design_of, input_variables, names_beside

_CHUNK_NUMBERS = 2**21


def sample(
    inputs: Mapping[Any, Any],
    n: int,
    method: MethodLike = "random",
    *,
    seed: int | None = None,
    correlation: Mapping[tuple[str, str], float] | ArrayLike | None = None,
) -> "xr.Dataset":
    """Draws of the inputs, as a Dask-backed Dataset on the dimension `sample`.

    They form one point set unless the method names `replicates`; then the coordinate `replicate`
    tells them apart. Under a proposal or strata, the coordinate `weight` says what each counts for.
    `analyze` estimates from their results; an even design needs `replicates` for an error bar.
    If an input has one of these names, the Dataset's own gains an underscore, as in `weight_`.

    Parameters
    ----------
    inputs, correlation
        As for `Problem`.
    n : int
    method : Method, Sampler or str
        Anything that needs no model to learn from.
    seed : int, optional
        By default a fresh one is drawn, and recorded in the attributes.

    Returns
    -------
    xarray.Dataset
        A variable for each input. The attributes `seed` and `design` say how it was drawn.

    Examples
    --------
    >>> import mcdist as mc
    >>> from scipy import stats
    >>> draws = mc.sample({"z": mc.IID(stats.norm(), 3)}, 1024, "sobol", seed=1)
    >>> draws.z.shape, abs(float(draws.z.mean().compute())) < 0.01
    ((1024, 3), True)
    """
    return sample_of(without_model(inputs, correlation), n, as_method(method), seed)


def without_model(inputs: Mapping[Any, Any], correlation: Correlation | None) -> Problem:
    return Problem(_no_model, inputs, correlation=correlation, vectorized=True)


def sample_of(problem: Problem, n: int, method: Method, seed: int | None) -> "xr.Dataset":
    """The problem is one `without_model`."""
    seed = chosen_seed(seed)
    method, laws = _without_learning(method), problem.laws({})
    first = laws.draw(np.full((laws.dimension, 1), 0.5), np.random.default_rng(0), Counter())
    chunk_size = max(2, _CHUNK_NUMBERS // max(1, sum(x.size for x in first.values())))
    setup = setup_for(problem, method, Options(chunk_size=chunk_size))
    job = SingleJob(setup, _plan, (whole_number("n", n), seed))
    batches = next(job.plan(0))
    graph = RoundsGraph(job, int(method.moment_matching > 0), sum(b.layout.chunks for b in batches))
    places = [(i, chunk) for i, batch in enumerate(batches) for chunk in range(batch.layout.chunks)]
    lengths = tuple(
        method.fold * (batches[i].layout.position(chunk + 1) - batches[i].layout.position(chunk))
        for i, chunk in places
    )
    starts = itertools.accumulate(lengths, initial=0)
    blocks = [
        graph.add("draw", i, _draw, graph.payload, graph.state, *place, start)
        for i, (place, start) in enumerate(zip(places, starts, strict=False))
    ]

    def column(name: str, like: Any) -> Any:
        return graph.column(name, blocks, lengths, like)

    own = names_beside(first)
    variables = {
        name: ([own["sample"], *dims], column(name, like))
        for name, (dims, like) in input_variables(first).items()
    }
    design = design_of(setup) | {
        "n": sum(lengths),
        "replicates": batches[0].replicates,
        "divided": len(batches) > 1 or len(batches[0].layout.runs) > batches[0].replicates,
    }
    kinds = dict.fromkeys(("replicate", "stratum", "component", "pair"), np.int64)
    coords = {
        own[name]: (own["sample"], column(own[name], np.empty(0, kinds.get(name, float))))
        for name in Design.of(design).columns
    }
    attrs = {"seed": str(seed), "design": json.dumps(design)}
    if renamed := {name: other for name, other in own.items() if name != other}:
        attrs["own_names"] = json.dumps(renamed)
    return xr.Dataset(variables, coords, attrs)


def _no_model(size: Any, **inputs: Any) -> Any:
    return np.zeros(len(size) if np.ndim(size) else size)  # an input may be called size


def _without_learning(method: Method) -> Method:
    if method.adapts_proposal or method.sampler.allocation_pilots:
        raise ValueError(
            "this method learns from a model, and sample has none. "
            "Use estimate(..., keep=path) to get its draws."
        )
    return dataclasses.replace(method, replicates=method.replicates or 1, controls=())


def _plan(setup: Setup, n: int, seed: int) -> Plan[None]:
    """The rounds of an average, in contiguous chunks so that the draws come in order."""
    drawing, tallies = Average(setup, Response(), seed, describe=False).draw(n), None
    while True:
        batches = drawing.send(tallies)  # type: ignore[arg-type]
        for batch in batches:
            batch.layout.leap = None
        tallies = yield batches


def _draw(payload: Payload, state: Round, index: int, chunk: int, start: int) -> dict[str, Any]:
    blocks: list[RawSamples] = []
    with payload.opened() as job:
        Evaluator(state.batches[index], job.setup(0), blocks)(chunk)
    raw = gathered(blocks, state.batches[index])
    own = names_beside(raw.inputs)
    columns = {"weight": raw.weight, "replicate": raw.replicate, **raw.placed(start).design}
    return {own[name]: values for name, values in columns.items()} | raw.inputs
