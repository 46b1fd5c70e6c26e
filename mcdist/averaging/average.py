"""The mean of one response under any method. Every estimator is built from these."""

import numpy as np

from mcdist.arrays import Floats, Ints
from mcdist.averaging.accumulator import MeanAccumulator
from mcdist.averaging.components import Component
from mcdist.averaging.moment_matching import DrawsAccumulator, Matched, true_moments
from mcdist.averaging.strata import fewest_per_stratum, stratify
from mcdist.methods.method import REPLICATES, Method
from mcdist.planning.batches import Batch, Batcher, Plan, together
from mcdist.planning.responses import Response
from mcdist.planning.setup import Setup
from mcdist.planning.sources import (
    UNWEIGHTED,
    Direct,
    Source,
    fixed_sources,
    self_normalized_sources,
)
from mcdist.sampling.stratified import apportion
from mcdist.statistics.tally import Tally, merge

_SMALLEST_MATCHED = 4


def most_rounds(method: Method) -> int:
    """A bound on the rounds that the first `Average.draw` takes."""
    tuning = 0 if method.proposal is None else method.proposal.most_rounds
    return tuning + method.sampler.allocation_pilots + bool(method.moment_matching) + 1


class Average:
    """Gathers samples in rounds. `mean_of` and `OutputDistribution` say what they mean."""

    def __init__(
        self, setup: Setup, response: Response, seed: int, part: int = 0, describe: bool = True
    ) -> None:
        self.setup, self.method = setup, setup.method
        self.batcher = Batcher(setup, response, seed, part)
        self.describe = describe
        self.components: list[Component] = []
        self.tuned = UNWEIGHTED
        self.points = 0
        """The points in the estimate."""
        self.pilot_points = 0
        self.move = 0.0
        """How far moment matching moved the draws; see `Matched.move`."""

    @property
    def spent(self) -> int:
        return self.points + self.pilot_points

    @property
    def included(self) -> int:
        """The points that neither failed nor missed a condition."""
        return self.points - self.count("failures") - self.count("excluded")

    def count(self, name: str) -> int:
        return sum(component.tally.get(name, 0) for component in self.components)

    def fewest(self) -> int:
        """The least that `draw` can take."""
        if self.components:
            return (
                self.method.fold
                * len(self.components)
                * max(map(self._fewest_more, self.components))
            )
        sources = self.method.components
        return self.method.fold * sources * self._fewest_first()

    def draw(self, n: int) -> Plan[None]:
        """Evaluate up to `n` more points. The first time, pilots are paid from them."""
        budgets = self._shared(n) if self.components else (yield from self._prepare(n))
        counts = self._counts(budgets)
        sources: list[Source] = [component.source for component in self.components]
        if self.method.moment_matching:
            sources = yield from self._matched(counts)
        self._take((yield self._batches(sources, counts)))

    @property
    def can_draw_ahead(self) -> bool:
        """Whether a draw's batch is the same whatever those before it find."""
        component, *others = self.components
        accumulator = self.accumulator(component, component.source, np.ones(1, np.int64), 1)
        return not others and component.replicates == 1 and accumulator.fixed

    def draw_each(self, sizes: list[int]) -> Plan[None]:
        """As `draw` for each size in turn, but in one round. See `can_draw_ahead`."""
        sources: list[Source] = [self.components[0].source]
        batches = [self._batches(sources, self._counts(self._shared(n)))[0] for n in sizes]
        for tally in (yield batches):
            self._take([tally])

    def _counts(self, budgets: list[int]) -> list[Ints]:
        pairs = zip(self.components, budgets, strict=True)
        return [component.counts(budget) for component, budget in pairs]

    def _batches(self, sources: list[Source], counts: list[Ints]) -> list[Batch]:
        """One for each component, whose streams move on past it."""
        total, batches = sum(sum(each.tolist()) for each in counts), []
        for component, source, each in zip(self.components, sources, counts, strict=True):
            accumulator = self.accumulator(component, source, each, total)
            batches.append(component.batch(self.batcher, accumulator, each, self.method.fold))
            component.done, component.turns = component.done + each, component.turns + 1
        self.points += total * self.method.fold
        return batches

    def _take(self, tallies: list[Tally]) -> None:
        for component, tally in zip(self.components, tallies, strict=True):
            component.tally = merge(component.tally, tally)

    def accumulator(
        self, component: Component, source: Source, counts: Ints, total: int
    ) -> MeanAccumulator:
        """For a round of `total` observations, of which the component's groups have `counts`."""
        even = len(self.components) == len(component.volumes) == 1
        return MeanAccumulator(
            self.batcher.response,
            source,
            None if even else component.group_weights(counts, total),
            self.describe,
            component.replicates,
            len(component.volumes),
            component.index,
            None if even else component.share * component.volumes,
        )

    def _prepare(self, n: int) -> Plan[list[int]]:
        method = self.method
        if n < self.fewest():
            raise ValueError(self._too_few(n))
        if method.adapts_proposal:
            self.tuned = yield from method.proposal.tune(self.batcher, n, self.fewest())
        elif method.self_normalize and method.proposal is not None:
            laws = self.setup.laws(self.batcher.response.level)
            self.tuned = self_normalized_sources(method.proposal, laws)
        else:
            self.tuned = fixed_sources(method.proposal)
        self.pilot_points = self.tuned.spent
        budgets = _split(
            (n - self.tuned.spent) // method.fold, self.tuned.shares, self._fewest_first()
        )
        replicates = self._replicates(min(budgets))
        self.components = [
            Component(self.tuned.first_stream + index, source, share, method.sampler, replicates)
            for index, (source, share) in enumerate(zip(*self.tuned[:2], strict=True))
        ]
        if method.moment_matching:
            laws = self.setup.laws(self.batcher.response.level)
            for law in laws.proposals or [laws.inputs]:
                true_moments(law, method.moment_matching)
        if method.sampler.stratified:
            pairs = zip(self.components, budgets, strict=True)
            spent = yield from together(
                [
                    stratify(self.batcher, component, method.sampler, budget)
                    for component, budget in pairs
                ]
            )
            self.pilot_points += sum(spent) * method.fold
            budgets = [budget - pilot for budget, pilot in zip(budgets, spent, strict=True)]
        return budgets

    def _shared(self, n: int) -> list[int]:
        return _split(
            n // self.method.fold, self.tuned.shares, max(map(self._fewest_more, self.components))
        )

    def _matched(self, counts: list[Ints]) -> Plan[list[Source]]:
        level, order = self.batcher.response.level, self.method.moment_matching
        sources = [
            component.source
            for component in self.components
            if isinstance(component.source, Direct)
        ]
        tallies = yield [
            component.batch(self.batcher, DrawsAccumulator(level, source), each, points=0)
            for component, source, each in zip(self.components, sources, counts, strict=True)
        ]
        laws = self.setup.laws(level)
        matched = [
            Matched.of(source, source.law(laws), order, tally, component.volumes)
            for component, source, tally in zip(self.components, sources, tallies, strict=True)
        ]
        self.move = max(each.move for each in matched)
        return list(matched)

    def _replicates(self, observations: int) -> int:
        method = self.method
        if method.replicates is not None:
            return method.replicates
        if method.needs_replicates and method.sampler.randomized:
            return min(REPLICATES, observations // self._fewest_in_replicate())
        return 1

    def _fewest_in_replicate(self) -> int:
        sampler, least = (
            self.method.sampler,
            _SMALLEST_MATCHED if self.method.moment_matching else 1,
        )
        if (count := sampler.strata_count(self.batcher.dimension)) > 1:
            return max(least, count * fewest_per_stratum(sampler))
        return least

    def _fewest_first(self) -> int:
        return (self.method.replicates or 1) * self._fewest_in_replicate()

    def _fewest_more(self, component: Component) -> int:
        least = _SMALLEST_MATCHED if self.method.moment_matching else 1
        return component.replicates * max(
            least, 2 * len(component.volumes) if len(component.volumes) > 1 else 1
        )

    def _too_few(self, n: int) -> str:
        method, sampler = self.method, self.method.sampler
        strata = sampler.strata_count(self.batcher.dimension)
        sources = method.components
        reasons = {
            f"{strata} strata": strata > 1,
            f"{method.replicates} replicates": (method.replicates or 1) > 1,
            f"{sources} proposals": sources > 1,
            "antithetic pairs": method.antithetic,
            "moment matching": method.moment_matching > 0,
        }
        needs = " and ".join(reason for reason, applies in reasons.items() if applies)
        return (
            f"n={n} is too small for {needs}, which take at least {self.fewest()} evaluations. "
            "Raise n, or ask for fewer of them."
        )


def _split(total: int, shares: list[float], least: int) -> list[int]:
    if len(shares) == 1:
        return [total]
    fractions: Floats = np.array(shares)
    return apportion(total, fractions, least).tolist()
