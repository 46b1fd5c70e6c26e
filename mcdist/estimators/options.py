"""How much to compute, and what to report."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mcdist.checks import (
    flag,
    fraction,
    one_of,
    positive_number,
    quoted,
    real_number,
    settle,
    whole_number,
)
from mcdist.problems import Definition, Multifidelity, Multilevel

MAX_N = 2**28
LARGEST_N = 2**53
"""Counts are held as floats, which are whole up to here."""


class Target(NamedTuple):
    """When to stop. One field is set, or both tolerances."""

    n: Any = None
    atol: float | None = None
    rtol: float | None = None
    rmse: float | None = None
    budget: float | None = None


def checked_target(problem: Definition, **given: Any) -> Target:
    given = {name: value for name, value in given.items() if value is not None}
    allowed: tuple[str, ...]
    kind, allowed = "a Problem", ("n", "atol", "rtol")
    if isinstance(problem, Multilevel):
        kind, allowed = "Multilevel", ("rmse", "n")
    elif isinstance(problem, Multifidelity):
        kind, allowed = "Multifidelity", ("budget",)
    if not given or (len(given) > 1 and set(given) != {"atol", "rtol"}) or set(given) - {*allowed}:
        raise ValueError(
            f"{kind} takes one target out of {quoted(allowed)}, but was given {quoted(given)}."
        )
    if "n" not in given:
        return Target(**{name: positive_number(name, value) for name, value in given.items()})
    n = given["n"]
    if not isinstance(problem, Multilevel):
        return Target(_count(n))
    if not isinstance(n, Iterable) or not (n := tuple(n)):
        raise ValueError(f"Multilevel takes one n for each level, as n=[4000, 500, 100], not {n}.")
    if len(n) > problem.max_level + 1:
        raise ValueError(f"n has {len(n)} levels, but max_level is {problem.max_level}.")
    return Target(tuple(map(_count, n)))


def _count(value: Any) -> int:
    n = whole_number("n", value)
    if n > LARGEST_N:
        raise ValueError(f"n must be at most 2**53, not {value}.")
    return n


@dataclass(frozen=True)
class Options:
    """The arguments of `estimate` that all the cells of a study share."""

    max_n: int = MAX_N
    confidence: float = 0.95
    chunk_size: int | None = None
    covariance: bool = False
    quantiles: Any = None
    histogram: Any = None
    sensitivity: bool = False
    on_error: str = "raise"

    def __post_init__(self) -> None:
        one_of("on_error", self.on_error, ("raise", "skip"))
        settle(
            self,
            max_n=whole_number("max_n", self.max_n),
            confidence=fraction("confidence", self.confidence),
            covariance=flag("covariance", self.covariance),
            sensitivity=flag("sensitivity", self.sensitivity),
        )
        if self.chunk_size is not None:
            settle(self, chunk_size=whole_number("chunk_size", self.chunk_size))
        if self.quantiles is not None:
            levels = [fraction("a quantile", level) for level in np.ravel(self.quantiles).tolist()]
            if not levels or len(set(levels)) < len(levels):
                raise ValueError(f"quantiles must list different levels, not {self.quantiles!r}.")
            settle(self, quantiles=tuple(levels))
        if isinstance(self.histogram, Iterable):
            edges = tuple(real_number("a histogram edge", edge) for edge in self.histogram)
            if len(edges) < 2 or (np.diff(edges) <= 0).any():
                raise ValueError(f"histogram edges must be two or more, and increase: {edges}.")
            settle(self, histogram=edges)
        elif self.histogram is not None:
            settle(self, histogram=whole_number("histogram", self.histogram))

    @property
    def skip(self) -> bool:
        return self.on_error == "skip"

    @property
    def needs_sketch(self) -> bool:
        return self.quantiles is not None or isinstance(self.histogram, int)
