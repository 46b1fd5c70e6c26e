"""Rubinstein's multilevel cross-entropy method, with a mixture of normals for several regions."""

from collections import Counter
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, cast

import numpy as np
from scipy import special

from mcdist.arrays import Draws, Floats
from mcdist.estimators.batches import Batcher, Block, Plan, Purpose
from mcdist.estimators.evaluation import evaluate
from mcdist.estimators.findings import Table
from mcdist.estimators.method import Tuner
from mcdist.estimators.responses import Response
from mcdist.estimators.setup import Laws, Setup
from mcdist.estimators.sources import UNWEIGHTED, Source, Tuned, generator_for
from mcdist.inputs import normal_quantile
from mcdist.problems.events import Event
from mcdist.sampling import Random
from mcdist.statistics.clusters import MOST_COMPONENTS, fit_mixture, log_densities
from mcdist.statistics.tally import Tally, storable

_ELITE_SHARE = 0.1
_DEFENSIVE = 0.05  # of the samples keep the inputs' own law, which bounds every weight
_SMALLEST_PILOT, _LARGEST_PILOT = 100, 20_000
_WIDEST = 3.0
_CHOICE_BRANCH = (0, 1)
_HIT = np.inf


@dataclass(frozen=True)
class CrossEntropy(Tuner):
    """A proposal that learns where a rare event happens, for `probability` problems.

    Pilots, paid from the budget, follow the output toward the threshold. The proposal is then
    frozen, so the estimate is unbiased.

    Examples
    --------
    >>> import mcdist as mc
    >>> method = mc.Method(proposal=mc.CrossEntropy())
    >>> f"{mc.estimate(mc.models.normal_sum(10), method, n=10**5, seed=1).value:.0e}"
    '3e-07'
    """

    most_rounds: ClassVar[int] = 16

    def tune(self, batcher: Batcher, n: int, least: int) -> Plan[Tuned]:
        event, dimension = batcher.setup.problem.event, batcher.dimension
        if event is None:
            raise ValueError(
                "CrossEntropy follows an output toward a threshold, and this problem has none. "
                "Use probability(problem, above=...), or Vegas() for a mean."
            )
        room = min(2 * n // 3, n - (MOST_COMPONENTS + 1) * least)
        size = min(max(n // 25, _SMALLEST_PILOT), _LARGEST_PILOT)
        mixture, found = _Normals(np.zeros((1, dimension)), np.ones(1)), None
        spent = failures = 0
        for turn in range(min(self.most_rounds, room // size) if dimension else 0):
            probe = _EliteProbe(batcher.response, mixture, size // 2)
            (tally,) = yield [
                batcher.batch(probe, Random(), np.array([size]), Purpose.TUNING, turn=turn)
            ]
            spent, failures = spent + size, failures + tally.get("failures", 0)
            elite: Elite = tally["elite"]
            hits, wanted = int((elite.scores == _HIT).sum()), int(_ELITE_SHARE * size)
            if hits >= wanted and turn == 0:  # not rare at all
                break
            if hits:
                found = elite.mixture(hits)
            if hits >= wanted:
                break
            # On a plateau only those above it show a direction; if none does, look further out.
            leading = min(wanted, int((elite.scores > elite.scores[-1]).sum()))
            mixture = elite.mixture(leading) if leading else mixture.widened()
        if found is None:
            return UNWEIGHTED._replace(spent=spent, failures=failures)
        final = found.defended()
        sources: list[Source] = [_Component(final, index) for index in range(len(final.shares))]
        tables = {"proposal_components": Table(len(found.shares), outputs=0)}
        return Tuned(sources, final.shares.tolist(), spent, failures, tables)


class _Normals(NamedTuple):
    """A mixture in the space where the inputs are independent standard normals."""

    centres: Floats
    shares: Floats
    scale: float = 1.0

    def widened(self) -> "_Normals":
        return self._replace(scale=min(1.5 * self.scale, _WIDEST))

    def defended(self) -> "_Normals":
        centres = np.vstack([self.centres, np.zeros(self.centres.shape[1])])
        return _Normals(centres, np.append((1 - _DEFENSIVE) * self.shares, _DEFENSIVE))

    def place(self, u: Floats, components: Any) -> "_Placed":
        z = self.scale * normal_quantile(u) + self.centres[components].T
        each = log_densities(z, self.centres) / self.scale**2 + np.log(self.shares)[:, None]
        own = special.logsumexp(each, axis=0) - len(z) * np.log(self.scale)
        return _Placed(np.ascontiguousarray(z), -0.5 * (z * z).sum(axis=0) - own)


class _Placed(NamedTuple):
    z: Floats
    log_weights: Floats

    def draw(self, laws: Laws, block: Block, counts: Counter[str]) -> tuple[Draws, Floats]:
        rng = generator_for(laws.inputs, block)
        return laws.inputs.draw_normal(self.z.copy(), rng, counts), self.log_weights


@dataclass(slots=True)
class _Component:
    mixture: _Normals
    index: int

    def draw(self, laws: Laws, block: Block, counts: Counter[str]) -> tuple[Draws, Floats]:
        return self.mixture.place(block.u, [self.index]).draw(laws, block, counts)


@storable
class Elite(NamedTuple):
    """The samples nearest to the event, best first. Hits tie, so their order stays random."""

    scores: Floats
    z: Floats
    log_weights: Floats
    room: int

    def ranked(self) -> "Elite":
        order = np.argsort(-self.scores, kind="stable")[: self.room]
        return Elite(self.scores[order], self.z[:, order], self.log_weights[order], self.room)

    def merge(self, other: "Elite") -> "Elite":
        scores, z, logs = (
            np.concatenate(pair, axis=-1) for pair in zip(self[:3], other[:3], strict=True)
        )
        return Elite(scores, z, logs, self.room).ranked()

    def mixture(self, count: int) -> _Normals:
        """Fitted to the first so many. Every region found keeps a fair share, however unlikely."""
        weights = np.exp(self.log_weights[:count] - self.log_weights[:count].max())
        weights = np.minimum(weights, weights.mean() * np.sqrt(count))  # Ionides' truncation
        centres, shares = fit_mixture(np.ascontiguousarray(self.z[:, :count]), weights)
        return _Normals(centres, 0.7 * shares / shares.sum() + 0.3 / len(shares))


@dataclass(slots=True)
class _EliteProbe:
    response: Response
    mixture: _Normals
    room: int

    def __call__(self, setup: Setup, block: Block) -> Tally:
        shares, event = self.mixture.shares, setup.problem.event
        chooser = block.noise.generator(*_CHOICE_BRANCH)
        placed = self.mixture.place(
            block.u, chooser.choice(len(shares), block.u.shape[1], p=shares)
        )
        evaluation = evaluate(setup, self.response, placed, block)
        raw = evaluation.values.raw
        excess = cast(Event, event).excess(raw, setup.params)
        nearest = np.where(np.isfinite(raw), excess, -np.inf).max(axis=0)
        scores = np.where(nearest > 0, _HIT, nearest)
        return evaluation.tally | {"elite": Elite(scores, *placed, self.room).ranked()}
