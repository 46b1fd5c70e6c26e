"""The accumulator behind every mean: what a block contributes, and the summaries that hold it.

Its tally has these parts:

- "terms": the weighted channels, then their total weight if the estimate is a ratio, then the
  controls less their exact values. An antithetic pair is one term.
- "spread", "spread2": the observed rows, with weights and with squared weights. They are left
  out where the terms say the same.
- "cross": the terms of all the outputs together, where no replicates show their joint error.
- "lost": the weight of the samples that were left out.
- "residuals", "singles", "weights", "control_sizes", "hits": diagnostics.
- "covariance", "sketch", "histogram": what the options ask for.
"""

from dataclasses import dataclass

import numpy as np

from mcdist.arrays import Floats
from mcdist.errors import OutputError
from mcdist.planning.batches import Block
from mcdist.planning.evaluation import Evaluation, evaluate, evaluate_halves
from mcdist.planning.raw_samples import RawSamples
from mcdist.planning.responses import LevelDifference, Response
from mcdist.planning.setup import Setup
from mcdist.planning.sources import Direct, Proposed, Source
from mcdist.statistics.cross_moments import CrossMoments
from mcdist.statistics.moments import Moments
from mcdist.statistics.ratios import Ratio
from mcdist.statistics.residuals import Residuals
from mcdist.statistics.sketch import MOST_SHARES, Sketch
from mcdist.statistics.tally import Peaks, Sums, Tally, merge

FEW_OUTPUTS = 12
"""Up to so many, cross moments cost too little to need asking for."""
PLAIN_PARTS = {"terms", "form"}
"""All that a tally holds, where nothing but a mean and a variance is wanted."""
_MOST_CROSS_NUMBERS = 2**24
_MOST_COVARIANCE_ROWS = 4096  # each summary holds a matrix of 134 MB
_FEWEST_SHARES = 8  # fewer replicates give too rough an error
_MOST_SHARED_ROWS = 512  # the shares make a sketch four times as large


def is_ratio(setup: Setup) -> bool:
    method = setup.method
    return _leaves_out(setup) or (method.self_normalize and method.proposal is not None)


def _leaves_out(setup: Setup) -> bool:
    return setup.options.skip or setup.problem.condition is not None


@dataclass(slots=True)
class MeanAccumulator:
    response: Response
    source: Source
    group_weights: Floats | None = None
    """How much a sample of each group stands for, where that is not the same for all."""
    describe: bool = True
    replicates: int = 1
    strata: int = 1
    component: int = 0
    shares: Floats | None = None
    """Of the whole estimate, for each stratum; None if there is just one in all."""

    @property
    def fixed(self) -> bool:
        """See `Batch.fixed`. Exact types, since a subclass may hold something learnt."""
        return (
            type(self.response) in (Response, LevelDifference)
            and type(self.source) in (Direct, Proposed)
            and self.group_weights is None
        )

    def __call__(self, setup: Setup, block: Block) -> Tally:
        if self._is_plain(setup):
            evaluations = [evaluate(setup, self.response, self.source, block, any_order=True)]
        else:
            evaluations = evaluate_halves(setup, self.response, self.source, block, controlled=True)
        if block.kept and self.response.calls == 1:
            self._note_design(block.kept, evaluations)
        origin = _origin(setup, evaluations) if is_ratio(setup) else None
        terms = [_terms(setup, evaluation, origin) for evaluation in evaluations]
        paired = terms[0] if len(terms) == 1 else 0.5 * (terms[0] + terms[1])
        moments = Moments.of(paired, block.counts, block.first_group)
        tally: Tally = {"terms": moments if origin is None else Ratio(moments, origin)}
        for evaluation, own_terms in zip(evaluations, terms, strict=True):
            parts = evaluation.tally
            if self.describe:
                parts |= self._description(setup, block, evaluation)
            if evaluation.weights is not None:
                weights = evaluation.weights
                if setup.condition and evaluation.failed is not None:
                    weights = weights * ~evaluation.failed  # the others may well be erratic
                parts["weights"] = Moments.of(weights[None, None])
                if len(terms) == 2:
                    parts["singles"] = Moments.of(own_terms[:1])
            if evaluation.controls:
                parts["control_sizes"] = _control_sizes(evaluation, len(own_terms[0]))
            tally = merge(tally, parts)
        if self._needs_cross_moments(setup, paired, tally):
            tally["cross"] = CrossMoments.of(paired, moments, origin)
        if len(paired) > 1:
            tally["residuals"] = _residuals(paired, origin, block)
        return tally

    def _is_plain(self, setup: Setup) -> bool:
        """Whether the terms are the model's values, which only moments and a sketch then read."""
        method = setup.method
        return (
            type(self.response) is Response
            and type(self.source) is Direct
            and self.group_weights is None
            and not (method.antithetic or method.controls or setup.options.covariance)
            and not _leaves_out(setup)
        )

    def can_join(self, setup: Setup, tally: Tally) -> bool:
        """See `Joining`. Random numbers, and a vectorized model's bits, depend on the block."""
        if tally.keys() != PLAIN_PARTS or not self._is_plain(setup) or setup.region is not None:
            return False
        model = setup.model()
        return not (
            model.vectorized or "rng" in model.function.names or setup.laws().inputs.needs_rng
        )

    def joined(self, setup: Setup, block: Block) -> Tally:
        evaluation = evaluate(setup, self.response, self.source, block)
        terms = Moments.of_tree(evaluation.values.channels, block.counts, block.first_group)
        return {"terms": terms} | evaluation.tally

    def _note_design(self, kept: list[RawSamples], halves: list[Evaluation]) -> None:
        """Add to the rows just kept what it takes to work out this estimate from them alone."""
        for half, evaluation in enumerate(halves):
            raw = kept[half - len(halves)]
            size, columns = len(raw.weight), dict(raw.design)
            if self.shares is not None:
                strata = raw.replicate % self.strata
                columns |= {"stratum": strata, "share": self.shares[strata]}
                if evaluation.weights is not None:
                    columns |= {"component": np.full(size, self.component)}
                    columns |= {"importance": evaluation.weights}
            if len(halves) == 2:  # the row of the pair's first point, from this half's first row
                columns["pair"] = np.arange(size) - half * size
            kept[half - len(halves)] = raw._replace(design=columns)

    def _needs_cross_moments(self, setup: Setup, terms: Floats, tally: Tally) -> bool:
        channels, outputs, _ = terms.shape
        if not setup.joint_errors or self.replicates > 1 or (outputs == 1 and "form" in tally):
            return False
        if "covariance" in tally and "spread" not in tally and channels == self.strata == 1:
            return False  # the covariance says the same
        fits = self.strata * (channels * outputs) ** 2 <= _MOST_CROSS_NUMBERS
        return fits and (outputs <= FEW_OUTPUTS or setup.options.covariance)

    def _description(self, setup: Setup, block: Block, evaluation: Evaluation) -> Tally:
        observed, options = evaluation.values.observed, setup.options
        weights = self._sample_weights(block, evaluation)
        parts: Tally = {}
        if evaluation.failed is not None:
            every = self._sample_weights(block, evaluation._replace(failed=None))
            parts["lost"] = float(np.sum(evaluation.failed * (1.0 if every is None else every)))
        if weights is not None and not weights.any():
            return parts
        groups = block.counts, block.first_group
        if weights is not None or not self._terms_are_observed(setup):
            parts["spread"] = Moments.of(observed[None], *groups, weights)
        uneven = evaluation.weights is not None or self.group_weights is not None
        if weights is not None and uneven:
            parts["spread2"] = Moments.of(observed[None], weights=np.square(weights))
        if setup.problem.event is not None:
            parts["hits"] = Sums(observed.sum(axis=1))
        if options.covariance:
            if len(observed) > _MOST_COVARIANCE_ROWS:
                raise OutputError(
                    f"the model has {len(observed):,} outputs, and the limit for covariance=True "
                    f"is {_MOST_COVARIANCE_ROWS:,}. Return fewer, or keep the samples and work "
                    "out the entries that you need."
                )
            parts["covariance"] = Moments.of(observed[:, None], weights=weights)
        if self.response.level is not None:
            if options.needs_sketch or options.histogram is not None:
                parts["sketch"] = self._level_sketch(block, observed, weights)
            return parts
        if options.needs_sketch:
            parts["sketch"] = self._sketch(setup, block, observed, weights)
        if isinstance(options.histogram, tuple):
            counts = [np.histogram(row, options.histogram, weights=weights)[0] for row in observed]
            parts["histogram"] = Sums(np.array(counts, dtype=float))
        return parts

    def _sketch(self, setup: Setup, block: Block, rows: Floats, weights: Floats | None) -> Sketch:
        method = setup.method
        if (
            setup.options.quantiles is None
            or self.replicates < _FEWEST_SHARES
            or len(rows) > _MOST_SHARED_ROWS
            or (method.sampler.independent and not (method.antithetic or method.moment_matching))
        ):
            return Sketch.of(rows, weights)
        groups = (block.first_group + np.arange(len(block.counts))).repeat(block.counts)
        return Sketch.of(rows, weights, groups // self.strata, min(self.replicates, MOST_SHARES))

    def _level_sketch(self, block: Block, rows: Floats, weights: Floats | None) -> Sketch:
        """Of the fine and the coarse rows, in independent groups of replicates or of samples."""
        if self.replicates > 1:
            groups = block.first_group + np.arange(len(block.counts))
            labels = groups.repeat(block.counts) // self.strata
        else:  # a block's noise is addressed by the index of its first sample
            labels = block.noise.path[-1] + np.arange(rows.shape[1])
        described = rows[: len(rows) * 2 // 3] if self.response.level else rows
        return Sketch.of(described, weights, labels % MOST_SHARES, MOST_SHARES)

    def _sample_weights(self, block: Block, evaluation: Evaluation) -> Floats | None:
        weights = evaluation.weights
        if self.group_weights is not None:
            own = self.group_weights[block.first_group : block.first_group + len(block.counts)]
            weights = own.repeat(block.counts) * (1.0 if weights is None else weights)
        if evaluation.failed is not None:
            weights = np.where(evaluation.failed, 0.0, 1.0 if weights is None else weights)
        return weights

    def _terms_are_observed(self, setup: Setup) -> bool:
        return not (self.response.level or setup.method.antithetic or _leaves_out(setup))


def _residuals(terms: Floats, origin: Floats | None, block: Block) -> Residuals:
    numerators = 0 if origin is None else origin.shape[1]
    if origin is not None:  # each block has an origin of its own
        terms[:numerators] += np.nan_to_num(origin).T[..., None] * terms[numerators]
    return Residuals.of(terms, block.counts, block.first_group, numerators)


def _control_sizes(evaluation: Evaluation, rows: int) -> Peaks:
    """A few samples are enough to tell the order of magnitude."""
    sizes = np.empty((rows, len(evaluation.controls)))
    for index, (_, values) in enumerate(evaluation.controls):
        sizes[:, index] = np.abs(values[:, :32]).max(axis=1)
    return Peaks(sizes)


def _origin(setup: Setup, evaluations: list[Evaluation]) -> Floats:
    """`(outputs, channels)`: the values of the weightiest sample that succeeded."""
    for evaluation in evaluations:
        channels, weights = evaluation.values.channels, evaluation.weights
        if weights is not None and not setup.method.self_normalize:
            return np.zeros(channels.shape[1::-1])  # such an estimate does not shift with y
        weights = np.ones(channels.shape[2]) if weights is None else weights
        if evaluation.failed is not None:
            weights = weights * ~evaluation.failed
        if weights.any():
            return channels[:, :, weights.argmax()].T.copy()
    return np.full(channels.shape[1::-1], np.nan)


def _terms(setup: Setup, evaluation: Evaluation, origin: Floats | None) -> Floats:
    channels, weights = evaluation.values.channels, evaluation.weights
    if origin is None and not evaluation.controls:
        return channels if weights is None else channels * weights
    weight: Floats | float = 1.0 if weights is None else weights
    normalized = setup.method.self_normalize
    if origin is None:
        rows = list(channels if weights is None else channels * weights)
    else:
        lost = 0.0 if evaluation.failed is None else weight * evaluation.failed
        rows = list((channels - np.nan_to_num(origin).T[..., None]) * (weight - lost))
        rows.append(np.atleast_2d((weight if normalized else 1.0) - lost))
    for index, (form, control) in enumerate(evaluation.controls):
        exact = setup.control_exact(index, form)[:, None]
        if weights is None:
            rows.append(control - exact)
        else:
            rows.append((control - exact) * weights if normalized else control * weights - exact)
    terms = np.empty((len(rows), max(map(len, rows)), channels.shape[2]))
    for index, row in enumerate(rows):
        terms[index] = row
    return terms
