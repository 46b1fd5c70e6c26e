"""An average that remembers its first runs, and learns a polynomial from them."""

from dataclasses import dataclass, replace

import numpy as np

from mcdist.arrays import Floats
from mcdist.averaging.average import Average
from mcdist.estimators.mean.plans import Reading, result_of
from mcdist.estimators.surrogate.folds import FITTED_RUNS, FOLDS, CrossFit, Evidence, Runs
from mcdist.estimators.surrogate.reading import (
    FEWEST_RUNS,
    add_indices,
    analysed,
    fit_tables,
    improved,
)
from mcdist.planning.batches import Accumulator, Batch, Block, Plan, Purpose
from mcdist.planning.raw_samples import RawSamples
from mcdist.planning.responses import Response, integrand
from mcdist.planning.setup import Setup
from mcdist.planning.surrogate import Surrogate
from mcdist.planning.wrapping import on_a_worker, wrapped
from mcdist.problems.calling import Samples
from mcdist.problems.outputs import Form
from mcdist.statistics.polynomials.basis import basis_of
from mcdist.statistics.reordering import taken
from mcdist.statistics.tally import Tally

_REMEMBERED_NUMBERS = 2**24
_FEWEST_REMEMBERED = 256


@dataclass(slots=True)
class Remembering:
    """Adds the runs themselves to an accumulator's tally."""

    accumulator: Accumulator
    strata: int

    @property
    def fixed(self) -> bool:
        return True

    @property
    def group_weights(self) -> Floats | None:
        return getattr(self.accumulator, "group_weights", None)

    def __call__(self, setup: Setup, block: Block) -> Tally:
        kept: list[RawSamples] = []
        tally = self.accumulator(setup, block._replace(kept=kept))
        if block.kept is not None:
            block.kept.extend(kept)
        first, *others = (self._runs(setup, block, raw, tally.get("form")) for raw in kept)
        return tally | {"runs": first.merge(*others) if others else first}

    def _runs(self, setup: Setup, block: Block, raw: RawSamples, form: Form | None) -> Runs:
        outputs, groups = raw.output, raw.replicate
        if form and raw.form and (order := form.order_of(raw.form)) is not None:
            outputs = taken(outputs, order)
        if setup.region is not None:  # the model is not called outside it
            outputs = np.nan_to_num(outputs)
        outputs = integrand(setup, outputs, Samples(raw.inputs, len(groups), block.noise))
        return Runs(
            basis_of(setup.laws().inputs).variables(raw.inputs),
            np.where(np.isfinite(outputs).all(axis=0), outputs, np.nan),
            np.ones(len(groups)) if self.group_weights is None else self.group_weights[groups],
            groups // self.strata,
        )


@dataclass(slots=True)
class Comparing:
    """Adds what the frozen polynomials leave of the runs, and forgets the runs."""

    accumulator: Remembering
    fit: CrossFit
    form: Form
    replicates: int

    @property
    def group_weights(self) -> Floats | None:
        return self.accumulator.group_weights

    def __call__(self, setup: Setup, block: Block) -> Tally:
        tally = dict(self.form.conformed(self.accumulator(setup, block)))
        basis, runs = basis_of(setup.laws().inputs), tally.pop("runs")
        return tally | self.fit.held_out(basis, runs, self.replicates, setup.options.sensitivity)[0]


@dataclass(slots=True)
class Fitting:
    """The work of fitting, which calls no model."""

    runs: Runs
    replicates: int

    def __call__(self, setup: Setup, block: Block) -> Tally:
        inputs = setup.laws().inputs
        return analysed(basis_of(inputs), inputs, self.runs, self.replicates, setup.options)


class SurrogateAverage(Average):
    def __init__(self, setup: Setup, seed: int) -> None:
        method = setup.method
        replicates = method.replicates or (FOLDS if method.sampler.randomized else 1)
        if replicates == 1 and not method.needs_replicates:
            replicates = FOLDS
        method = replace(method, replicates=replicates)
        super().__init__(
            Setup(setup.problem, setup.params, method, setup.options), Response(), seed
        )
        self.replicates, self._fitted, self._frozen = replicates, Tally(), False
        fitting = max(_REMEMBERED_NUMBERS // setup.declared_rows, _FEWEST_REMEMBERED)
        self._limit = min(FITTED_RUNS, 1 << fitting.bit_length() - 1)

    @property
    def can_draw_ahead(self) -> bool:
        return False

    def draw(self, n: int) -> Plan[None]:
        if not self._frozen:
            room = max(self._limit - self.points, self.fewest())
            first = n if n - room < max(self._limit // 4, 2 * self.fewest()) else room
            yield from wrapped(super().draw(first), self._remembering)
            self._frozen, n = self.points + self.fewest() > self._limit or first < n, n - first
            yield from self._fit()
        if n:
            yield from wrapped(super().draw(n), self._comparing)

    @property
    def _tally(self) -> Tally:
        return self.components[0].tally

    def _fit(self) -> Plan[None]:
        runs = self._tally["runs"]
        if runs.succeeded.sum() >= FEWEST_RUNS // 2 and "form" in self._tally:
            work = Fitting(runs, self.replicates)
            self._fitted = yield from on_a_worker(self.batcher, work, len(runs.weights))

    def _remembering(self, batch: Batch) -> Accumulator:
        if batch.stream[0] != Purpose.ESTIMATE:
            return batch.accumulator
        return Remembering(batch.accumulator, len(batch.layout.runs) // batch.replicates)

    def _comparing(self, batch: Batch) -> Accumulator:
        if not self._fitted:
            return batch.accumulator
        remembering = Remembering(batch.accumulator, len(batch.layout.runs) // batch.replicates)
        fit = CrossFit.from_tally(self._fitted)
        return Comparing(remembering, fit, self._tally["form"], self.replicates)

    def read(self) -> Reading:
        """As `result_of`, improved by the polynomial."""
        plain, spread, doubtful = result_of(self)
        options, inputs, runs = self.setup.options, self.setup.laws().inputs, self._tally["runs"]
        if not self._fitted:
            raise ValueError(
                f"the model gave a value in only {runs.succeeded.sum() * ('form' in self._tally)} "
                f"of the first {len(runs.weights)} runs, which is too few to fit a surrogate. "
                "Raise n, or leave surrogate out."
            )
        evidence = Evidence.of(self._fitted, self.replicates > 1).including(self._tally)
        result = improved(plain, evidence)
        result.tables |= fit_tables(evidence, result.variance)
        if options.sensitivity:
            add_indices(
                result, evidence, list(inputs.groups()), inputs.dimension, options.confidence
            )
        fit, succeeded = evidence.fit, runs.succeeded
        result.surrogate = Surrogate.for_setup(
            self.setup,
            fit.average().rescaled(fit.centre, fit.scale),
            result.form,
            np.array([runs.outputs, self._fitted["predicted"]])[..., succeeded],
        )
        return result, spread, doubtful
