"""The joint law of a problem's inputs."""

import contextlib
import copy
import graphlib
import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from mcdist.arrays import Draws, Floats
from mcdist.checks import one_of, quoted
from mcdist.inputs.base import Law, Rows, as_rows, as_samples, random_cube
from mcdist.inputs.box import Box
from mcdist.inputs.conditional import Conditional, ConditionalLaw
from mcdist.inputs.copula import Copula, copulas
from mcdist.inputs.coverage import first_gap
from mcdist.inputs.laws import law_of, law_with_shape
from mcdist.inputs.normal import normal_quantile
from mcdist.inputs.product import Product
from mcdist.inputs.rejection import RejectionLaw

TRIAL_SAMPLES = 61


class Inputs:
    """Maps blocks of the unit cube to named draws. It is checked and set up when it is built.

    Attributes
    ----------
    names : tuple of str
    dimension : int
        The number of coordinates taken, which go to the inputs in the order of `names`.
    needs_rng : bool
        Whether some input is drawn by rejection, from a generator rather than from coordinates.
    """

    def __init__(
        self,
        specs: Mapping[str, object],
        correlation: Mapping[tuple[str, str], float] | None = None,
    ) -> None:
        self.names = tuple(specs)
        self._boxes = {name for name, spec in specs.items() if isinstance(spec, Box)}
        self._target: Inputs | None = None
        """The law that this one is a proposal for."""
        self._copulas = copulas(correlation, self.names)
        self._laws: dict[str, Law] = {}
        """Parents come before their children."""
        for name, spec in specs.items():
            if not isinstance(spec, Conditional):
                with _naming(f"input {name!r}"):
                    self._laws[name] = law_of(spec)
        self._check_copulas()
        self._trial: Draws = {}
        self._add_conditionals({k: v for k, v in specs.items() if isinstance(v, Conditional)})
        self._assign_coordinates()

    def _check_copulas(self) -> None:
        for name in (name for copula in self._copulas for name in copula.names):
            law = self._laws.get(name)
            if not isinstance(law, Product) or law.shape:
                raise ValueError(
                    f"input {name!r} cannot be correlated: that needs a scalar SciPy distribution "
                    "or a Density, which depends on no other input."
                )

    def _add_conditionals(self, conditionals: Mapping[str, Conditional]) -> None:
        """Set each one up on trial draws of its parents."""
        if not conditionals:
            return
        order = _parents_first(conditionals, self.names)
        rng = np.random.default_rng(0)
        self._assign_coordinates()
        self._trial = self.draw(random_cube(rng, self.dimension, TRIAL_SAMPLES), rng, Counter())
        for name in order:
            with _naming(f"input {name!r}"):
                self._laws[name] = law = ConditionalLaw(name, conditionals[name], self._trial)
                u = random_cube(rng, 1, TRIAL_SAMPLES)
                self._trial[name] = law.draw_given(self._trial, u, normal=False)[0]

    def _assign_coordinates(self) -> None:
        sizes = {name: self._laws[name].dimension for name in self.names if name in self._laws}
        edges = [0, *itertools.accumulate(sizes.values())]
        self._rows = dict(zip(sizes, map(slice, edges, edges[1:]), strict=True))
        self._drawn_names = tuple(sizes)
        self.dimension = edges[-1]
        self.needs_rng = any(isinstance(law, RejectionLaw) for law in self._laws.values())

    def coordinates(self, name: str) -> slice:
        return self._rows[name]

    def shape(self, name: str) -> tuple[int, ...]:
        """The shape of one sample."""
        return self._laws[name].shape

    def support(self, name: str) -> tuple[Floats, Floats]:
        """The least and greatest value of each component."""
        law = self._laws[name]
        return law.low.reshape(law.shape).copy(), law.high.reshape(law.shape).copy()

    def moments(self, name: str) -> tuple[Floats, Floats]:
        """The mean and variance of each component, or a ValueError if matching them is invalid."""
        law = self._laws[name]
        try:
            mean, variance = law.moments()
        except ValueError as error:
            raise ValueError(f"the moments of input {name!r} cannot be matched: {error}.") from None
        return mean.reshape(law.shape), variance.reshape(law.shape)

    def dependence(self) -> str | None:
        """Why the inputs are not independent of each other, if they are not."""
        for copula in self._copulas:
            return f"{quoted(copula.names)} are correlated"
        for name, law in self._laws.items():
            if isinstance(law, ConditionalLaw):
                return f"{name!r} depends on {quoted(law.given)}"
        return None

    def draw(self, u: Floats, rng: np.random.Generator | None, counts: Counter[str]) -> Draws:
        """The draws for a C-contiguous `(dimension, n)` block, which they may overwrite or view.

        Rejection adds to `counts`, under "proposed/NAME" and "accepted/NAME".
        """
        return self._map(u, rng, counts, normal=False)

    def draw_normal(
        self, z: Floats, rng: np.random.Generator | None, counts: Counter[str]
    ) -> Draws:
        """`draw` at the probabilities of standard normal scores, without losing the far tails."""
        return self._map(z, rng, counts, normal=True)

    def _map(self, block: Floats, rng: Any, counts: Counter[str], normal: bool) -> Draws:
        scores: dict[str, Floats] = {}
        for copula in self._copulas:
            z = block[[self._rows[name].start for name in copula.names]]
            z = copula.correlate(z if normal else normal_quantile(z, out=z))
            scores.update(zip(copula.names, z[:, None], strict=True))
        draws: Draws = {}
        for name, law in self._laws.items():
            rows = block[self._rows[name]]
            if name in scores:
                rows = law.draw_normal(scores[name])
            elif isinstance(law, RejectionLaw):
                rows, proposed, accepted = law.sample(block.shape[1], rng, name)
                counts.update({f"proposed/{name}": proposed, f"accepted/{name}": accepted})
            elif isinstance(law, ConditionalLaw):
                parents = self._target._possible(law, draws) if self._target else draws
                rows = law.draw_given(parents, rows, normal)
            else:
                rows = law.draw_normal(rows) if normal else law.draw(rows)
            draws[name] = as_samples(rows, law.shape)
        return {name: draws[name] for name in self._drawn_names} if self._trial else draws

    def _possible(self, law: ConditionalLaw, draws: Draws) -> Draws:
        """The parents of `law`, with a trial sample in place of those that cannot occur.

        A proposal may draw such samples. Their weight is zero, and a user's function need not
        be defined for them.
        """
        parents = {name: draws[name] for name in law.given}
        checked = [name for name in law.given if not self._laws[name].why_no_density]
        impossible = np.any([self._marginal(name, draws) == -np.inf for name in checked], axis=0)
        if impossible.any():
            for name in parents:
                parents[name] = parents[name].copy()
                parents[name][impossible] = self._trial[name][0]
        return parents

    def log_density(self, draws: Draws, names: Sequence[str]) -> Floats:
        """The joint log density of those inputs, with conditional ones given their parents."""
        total = np.zeros(len(next(iter(draws.values()))))
        for name in dict.fromkeys(names):
            self._require_density(name)
            total += self._marginal(name, draws)
        for copula in self._copulas:
            members = [name for name in copula.names if name in names]
            if len(members) > 1:
                total += copula.log_density({name: self._score(name, draws) for name in members})
        return total

    def _marginal(self, name: str, draws: Draws) -> Floats:
        law, x = self._laws[name], as_rows(draws[name])
        if isinstance(law, ConditionalLaw):
            return law.log_density_given((self._target or self)._possible(law, draws), x)
        return law.log_density(x)

    def _score(self, name: str, draws: Draws) -> Rows:
        law: Any = self._laws[name]
        return law.to_normal(as_rows(draws[name]))

    def _require_density(self, name: str) -> None:
        reason = self._laws[name].why_no_density
        if copula := self._copula_of(name):
            if copula.singular:
                reason = "its correlation matrix is singular"
            elif any(self._laws[member].discrete for member in copula.names):
                reason = "its copula joins a discrete input"
        if reason:
            raise ValueError(f"input {name!r} has no density to weight by: {reason}.")

    def _copula_of(self, name: str) -> Copula | None:
        return next((copula for copula in self._copulas if name in copula.names), None)

    def linked(self, names: Iterable[str]) -> tuple[str, ...]:
        """The names and their partners in a copula: all whose density a proposal changes."""
        wanted = set(names)
        for copula in self._copulas:
            if wanted.intersection(copula.names):
                wanted.update(copula.names)
        return tuple(name for name in self.names if name in wanted)

    def propose(self, proposal: Mapping[str, object]) -> "Inputs":
        """This law with other distributions for some inputs, joined by the same copula."""
        proposed = copy.copy(self)
        proposed._target, proposed._laws = self._target or self, dict(self._laws)
        for name, spec in proposal.items():
            self._require_density(one_of("input in the proposal", name, self.names))
            with _naming(f"proposal for {name!r}"):
                proposed._laws[name] = _replacement(self._laws[name], spec)
        proposed._assign_coordinates()
        return proposed

    def uncovered(self, proposals: Sequence["Inputs"], names: Iterable[str]) -> str | None:
        """Where the proposals may together miss part of this law's support, if anywhere."""
        target = {name: self._laws[name] for name in names}
        gap = first_gap([proposal._laws for proposal in proposals], target)
        if gap is None:
            return None
        name, index = gap
        law = target[name]
        offered = dict.fromkeys(p._laws[name].describe_support(index) for p in proposals)
        label = f"component {index} of {name!r}" if law.size > 1 else repr(name)
        subject = (
            f"proposal for {label} has" if len(proposals) == 1 else f"proposals for {label} have"
        )
        needed = "the integral runs over" if name in self._boxes else "the input has support"
        return (
            f"{subject} support {' and '.join(offered)}, but {needed} {law.describe_support(index)}"
        )


def _replacement(original: Law, spec: object) -> Law:
    law = law_with_shape(spec, original.shape)
    if law.why_no_density:
        raise ValueError(f"it has no density to weight by: {law.why_no_density}.")
    if law.discrete != original.discrete:
        kind = "discrete" if original.discrete else "continuous"
        raise ValueError(f"the input is {kind}, so its proposal must be too.")
    return law


def _parents_first(conditionals: Mapping[str, Conditional], names: Sequence[str]) -> list[str]:
    graph = {
        name: [one_of(f"input, on which {name!r} depends,", parent, names) for parent in spec.given]
        for name, spec in conditionals.items()
    }
    try:
        return [name for name in graphlib.TopologicalSorter(graph).static_order() if name in graph]
    except graphlib.CycleError as error:
        circle = " -> ".join(map(repr, error.args[1]))
        raise ValueError(
            f"inputs depend on each other in a circle: {circle}. "
            "Give one of them a distribution that depends on none of the others."
        ) from None


@contextlib.contextmanager
def _naming(subject: str) -> Iterator[None]:
    """Say which input a bad argument belongs to."""
    try:
        yield
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"{subject}: {error}") from error
