"""Many plain estimates that differ only in seed and parameters, planned and read together.

A small estimate spends most of its time on planning its one round and on reading the tally. Here
they share a plan, and their tallies are read as the outputs of a single estimate. Outputs never
mix, so each has the bits that it would have had alone.
"""

import contextlib
import functools
from collections import Counter
from collections.abc import Callable
from dataclasses import fields

import numpy as np

from mcdist.arrays import Draws, Floats
from mcdist.averaging.accumulator import PLAIN_PARTS
from mcdist.estimators.mean.plans import to_budget
from mcdist.methods.method import Method
from mcdist.planning.batches import Evaluator
from mcdist.planning.responses import Response
from mcdist.planning.result import Result
from mcdist.planning.setup import Setup
from mcdist.problems.calling import Samples
from mcdist.problems.outputs import Form
from mcdist.sampling.checked import is_built_in
from mcdist.sampling.streams import keys_for_seeds
from mcdist.statistics.moments import HIGH, LOW, Moments
from mcdist.statistics.tally import Tally

_DRAWN_NUMBERS = 2**16
_OUTPUT = Response()


def is_plain(method: Method) -> bool:
    """Whether it is a sampler and nothing else, so that a new kind of reduction is not."""
    reductions = [field for field in fields(method) if field.name not in ("sampler", "replicates")]
    bare = all(getattr(method, field.name) == field.default for field in reductions)
    return bare and not method.sampler.stratified


class PlainCells:
    def __init__(self, setup: Setup, n: int) -> None:
        self._n = n
        (self.batch,) = next(to_budget(setup, n, 0))
        self._counts, self._is_plain = self.batch.layout.runs[:, 2].copy(), False
        """Whether a cell has shown that its tally holds nothing but the moments of its outputs."""

    def prepared(self, setup: Setup, seeds: list[int]) -> list[Callable[[], Tally]]:
        """The inputs of many seeds are drawn together. The model still gets one cell at a time."""
        size, inputs = self.batch.layout.total, setup.laws().inputs
        seeds = seeds[: _DRAWN_NUMBERS // (size * max(inputs.dimension, 1))] or seeds[:1]
        if self._is_plain and len(seeds) > 1 and not inputs.needs_rng:
            # An input that fails must do so in its own cell, as it will below.
            with contextlib.suppress(Exception):
                draws = inputs.draw(self._points(setup, seeds), None, Counter())
                return [
                    functools.partial(self._tally, setup, seed, draws, place * size)
                    for place, seed in enumerate(seeds)
                ]
        return [functools.partial(self._alone, setup, seed) for seed in seeds[:1]]

    def _alone(self, setup: Setup, seed: int) -> Tally:
        evaluate = Evaluator(self.batch.seeded(seed), setup)
        tally = evaluate(0)
        self._is_plain = (
            tally.keys() == PLAIN_PARTS
            and evaluate.layout.is_one_block
            and setup.region is None
            and is_built_in(setup.method.sampler)
        )
        return tally

    def _points(self, setup: Setup, seeds: list[int]) -> Floats:
        batch = self.batch
        keys = keys_for_seeds(seeds, batch.stream, batch.replicates)
        runs = np.tile(batch.layout.runs, (len(seeds), 1))
        runs[:, 0] = np.arange(len(runs))
        u = np.empty((batch.dimension, len(seeds) * batch.layout.total))
        setup.method.sampler.sequences(batch.dimension, keys, batch.size).fill(u, runs, 1)
        return u

    def _tally(self, setup: Setup, seed: int, draws: Draws, start: int) -> Tally:
        size = self.batch.layout.total
        own = {name: x[start : start + size] for name, x in draws.items()}
        values = _OUTPUT(setup, Samples(own, size, self.batch.noise(seed, 0, 0)))
        return {"terms": Moments.of(values.channels, self._counts), "form": values.form}

    def essence(self, tally: Tally) -> Floats | None:
        """A bare array, since thousands of tallies would keep the garbage collector busy."""
        is_plain = tally.keys() == PLAIN_PARTS and tally["terms"].exponent is None
        return tally["terms"].records if is_plain else None

    def read(self, setup: Setup, tally: Tally) -> Result:
        plan = to_budget(setup, self._n, 0)
        next(plan)
        try:
            plan.send([tally])
        except StopIteration as stop:
            return stop.value
        raise RuntimeError("a plain estimate asked for a second round.")

    def read_together(self, setup: Setup, essences: list[Floats]) -> list[Result]:
        """Each is read by itself if some may need a diagnostic."""

        def read(records: Floats) -> Result:
            return self.read(
                setup, {"terms": Moments(records, 1), "form": Form(records.shape[1:2])}
            )

        records = np.concatenate(essences, axis=1)
        joined = read(records)
        if joined.diagnostics or not records[..., LOW : HIGH + 1].any(axis=(0, 2)).all():
            return list(map(read, essences))
        return [joined]
