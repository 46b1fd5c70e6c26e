"""What every estimator provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Protocol

from mcdist.arrays import Floats
from mcdist.checks import positive_number, quoted
from mcdist.methods.options import Target, sample_count
from mcdist.planning.batches import Batch, Plan
from mcdist.planning.result import Result
from mcdist.planning.setup import Setup
from mcdist.problems import Definition, Problem
from mcdist.statistics.tally import Tally


class BatchedCells(Protocol):
    """A shortcut for cells of one round, which differ only in seed and parameters."""

    @property
    def batch(self) -> Batch:
        """The only batch of each cell, for seed 0."""

    def prepared(self, setup: Setup, seeds: list[int]) -> list[Callable[[], Tally]]:
        """For the first of these seeds, or more: what gives the tally of a batch of one block."""

    def essence(self, tally: Tally) -> Floats | None:
        """What `read_together` needs of this tally; None if it must be read by itself."""

    def read(self, setup: Setup, tally: Tally) -> Result: ...

    def read_together(self, setup: Setup, essences: list[Floats]) -> list[Result]:
        """One result with each tally's outputs in turn, or else one result for each tally."""


class Estimator(ABC):
    """A way from a problem, a method and a target to a result.

    Subclasses are frozen dataclasses. Their fields are their own options, which reach `estimate`,
    `Study` and a store's definition through the argument `estimator`.
    """

    problem_kind: ClassVar[type[Definition]] = Problem
    """The problems that it takes."""
    targets: ClassVar[tuple[str, ...]] = ("n",)
    """The targets that it takes."""

    def is_default(self, setup: Setup) -> bool:
        """Whether it serves a call that names no estimator. The table's first to do so wins."""
        return False

    def target(self, problem: Definition, given: Mapping[str, Any]) -> Target:
        """The target, from the arguments that the user gave."""
        alone = len(given) == 1 or set(given) == {"atol", "rtol"}
        if not alone or not set(given) <= set(self.targets):
            raise ValueError(
                f"{self.subject} takes one target out of {quoted(self.targets)}, "
                f"but was given {quoted(given)}."
            )
        return Target(**{name: self.goal(problem, name, value) for name, value in given.items()})

    def goal(self, problem: Definition, name: str, value: Any) -> Any:
        """The checked value of one target."""
        return sample_count(value) if name == "n" else positive_number(name, value)

    @property
    def subject(self) -> str:
        """What messages call it."""
        return type(self).__name__

    def check(self, setup: Setup, target: Target) -> None:  # noqa: B027
        """Raise `ValueError` for what it cannot do, without evaluating a model."""

    @abstractmethod
    def plan(self, setup: Setup, target: Target, seed: int) -> Plan[Result]:
        """Ask for rounds of batches, and return the result. It depends on its arguments alone."""

    @abstractmethod
    def most_rounds(self, setup: Setup, target: Target) -> int | None:
        """A bound on the rounds of `plan`; None where their number depends on the results."""

    def batched(self, setup: Setup, target: Target) -> BatchedCells | None:
        """Opt in to sharing one plan among a study's cells. The bits must be those of `plan`."""
        return None


def require_error_bar(setup: Setup) -> None:
    method = setup.method
    if not method.sampler.randomized or (method.needs_replicates and method.replicates == 1):
        raise ValueError(
            "a tolerance needs an error bar, and there is none without randomised points and "
            "two or more replicates. Randomise the sampler and leave replicates out, or give n."
        )


def refuse_moment_matching(setup: Setup) -> None:
    """For estimators whose parts may have few samples."""
    if setup.method.moment_matching:
        raise ValueError(
            "moment matching is biased at order 1/n, and fine levels and dear models have so few "
            "samples that the bias would pass the error. Use a quasi-random sampler instead."
        )
