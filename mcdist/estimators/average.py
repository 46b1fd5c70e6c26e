"""The mean of one response under any method. Every estimator is built from these."""

import numpy as np

from mcdist.arrays import Floats, Ints
from mcdist.estimators.arms import Arm
from mcdist.estimators.batches import Batcher, Plan, together
from mcdist.estimators.matching import DrawsProbe, Matched, true_moments
from mcdist.estimators.method import Method, Tuner
from mcdist.estimators.probe import MeanProbe
from mcdist.estimators.responses import Response
from mcdist.estimators.setup import Setup
from mcdist.estimators.sources import UNWEIGHTED, Direct, Source, fixed_sources
from mcdist.estimators.strata import REFINEMENTS, fewest_per_stratum, stratify
from mcdist.sampling.stratified import Stratified, apportion
from mcdist.statistics.tally import merge

REPLICATES = 16
_SMALLEST_MATCHED = 4


def most_rounds(method: Method) -> int:
    """A bound on the rounds that the first `Average.draw` takes."""
    tuning = method.proposal.most_rounds if isinstance(method.proposal, Tuner) else 0
    allocation = getattr(method.sampler, "allocation", "proportional")
    pilots = {"proportional": 0, "neyman": 1, "adaptive": REFINEMENTS + 1}[allocation]
    return tuning + pilots + bool(method.moment_matching) + 1


class Average:
    """Gathers samples in rounds. `mean_of` and `Spread` say what they mean."""

    def __init__(
        self, setup: Setup, response: Response, seed: int, part: int = 0, describe: bool = True
    ) -> None:
        self.setup, self.method = setup, setup.method
        self.batcher = Batcher(setup, response, seed, part)
        self.describe = describe
        self.arms: list[Arm] = []
        self.tuned = UNWEIGHTED
        self.points = 0
        """The points in the estimate."""
        self.pilot_points = 0
        self.move = 0.0
        """How far moment matching moved the draws; see `Matched.move`."""

    @property
    def spent(self) -> int:
        return self.points + self.pilot_points

    def count(self, name: str) -> int:
        return sum(arm.tally.get(name, 0) for arm in self.arms)

    def fewest(self) -> int:
        """The least that `draw` can take."""
        if self.arms:
            return self.method.fold * len(self.arms) * max(map(self._fewest_more, self.arms))
        sources = len(getattr(self.method.proposal, "proposals", [None]))
        return self.method.fold * sources * self._fewest_first()

    def draw(self, n: int) -> Plan[None]:
        """Evaluate up to `n` more points. The first time, pilots are paid from them."""
        budgets = self._shared(n) if self.arms else (yield from self._prepare(n))
        counts = [arm.counts(budget) for arm, budget in zip(self.arms, budgets, strict=True)]
        total = sum(sum(each.tolist()) for each in counts)
        sources: list[Source] = [arm.source for arm in self.arms]
        if self.method.moment_matching:
            sources = yield from self._matched(counts)
        batches = []
        for arm, source, each in zip(self.arms, sources, counts, strict=True):
            even = len(self.arms) == len(arm.volumes) == 1
            weights = None if even else arm.group_weights(each, total)
            probe = MeanProbe(self.batcher.response, source, weights, self.describe)
            batches.append(arm.batch(self.batcher, probe, each, self.method.fold))
        tallies = yield batches
        for arm, each, tally in zip(self.arms, counts, tallies, strict=True):
            arm.tally = merge(arm.tally, tally)
            arm.done, arm.turns = arm.done + each, arm.turns + 1
        self.points += total * self.method.fold

    def _prepare(self, n: int) -> Plan[list[int]]:
        method = self.method
        if n < self.fewest():
            raise ValueError(self._too_few(n))
        if isinstance(method.proposal, Tuner):
            self.tuned = yield from method.proposal.tune(self.batcher, n, self.fewest())
        else:
            self.tuned = fixed_sources(method.proposal)
        self.pilot_points = self.tuned.spent
        budgets = _split(
            (n - self.tuned.spent) // method.fold, self.tuned.shares, self._fewest_first()
        )
        replicates = self._replicates(min(budgets))
        self.arms = [
            Arm(index, source, share, method.sampler, replicates)
            for index, (source, share) in enumerate(zip(*self.tuned[:2], strict=True))
        ]
        if method.moment_matching:
            laws = self.setup.laws(self.batcher.response.level)
            for law in laws.proposals or [laws.inputs]:
                true_moments(law, method.moment_matching)
        if isinstance(method.sampler, Stratified):
            pairs = zip(self.arms, budgets, strict=True)
            spent = yield from together(
                [stratify(self.batcher, arm, method.sampler, budget) for arm, budget in pairs]
            )
            self.pilot_points += sum(spent) * method.fold
            budgets = [budget - pilot for budget, pilot in zip(budgets, spent, strict=True)]
        return budgets

    def _shared(self, n: int) -> list[int]:
        return _split(
            n // self.method.fold, self.tuned.shares, max(map(self._fewest_more, self.arms))
        )

    def _matched(self, counts: list[Ints]) -> Plan[list[Source]]:
        level, order = self.batcher.response.level, self.method.moment_matching
        sources = [arm.source for arm in self.arms if isinstance(arm.source, Direct)]
        tallies = yield [
            arm.batch(self.batcher, DrawsProbe(level, source), each, points=0)
            for arm, source, each in zip(self.arms, sources, counts, strict=True)
        ]
        laws = self.setup.laws(level)
        matched = [
            Matched.of(source, source.law(laws), order, tally, arm.volumes)
            for arm, source, tally in zip(self.arms, sources, tallies, strict=True)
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
        if isinstance(sampler, Stratified) and (count := sampler.count(self.batcher.dimension)) > 1:
            return max(least, count * fewest_per_stratum(sampler))
        return least

    def _fewest_first(self) -> int:
        return (self.method.replicates or 1) * self._fewest_in_replicate()

    def _fewest_more(self, arm: Arm) -> int:
        least = _SMALLEST_MATCHED if self.method.moment_matching else 1
        return arm.replicates * max(least, 2 * len(arm.volumes) if len(arm.volumes) > 1 else 1)

    def _too_few(self, n: int) -> str:
        method, sampler = self.method, self.method.sampler
        strata = sampler.count(self.batcher.dimension) if isinstance(sampler, Stratified) else 1
        sources = len(getattr(method.proposal, "proposals", [None]))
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
