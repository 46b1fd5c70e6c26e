"""An input whose distribution depends on other inputs."""

import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcdist.arrays import Draws, Floats
from mcdist.errors import ModelError
from mcdist.inputs.base import Law, Rows, defined
from mcdist.inputs.scipy_adapters import has_whole_values
from mcdist.inputs.scipy_laws import Placed, is_univariate, quickest, read


@dataclass(frozen=True)
class Conditional:
    """`function` takes the draws of the inputs `given`, and returns a SciPy distribution."""

    function: Callable[..., Any]
    given: tuple[str, ...]


class ConditionalLaw(Law):
    """A scalar law whose methods also take its parents' draws.

    Some trial draws of the parents show whether it is discrete, and whether the ends of its support
    stay put. An end that moves counts as infinite.
    """

    def __init__(self, name: str, conditional: Conditional, trial: Draws) -> None:
        self.name, self.given = name, conditional.given
        self._function = conditional.function
        standard, loc, scale = self._given(trial)
        self.discrete, self._whole = standard.discrete, has_whole_values(standard)
        self.low, self.high = (
            np.ravel(end)[:1] if np.unique(end).size == 1 else np.array([unbounded])
            for end, unbounded in [
                (loc + scale * standard.low, -np.inf),
                (loc + scale * standard.high, np.inf),
            ]
        )

    def draw_given(self, parents: Draws, u: Floats, normal: bool) -> Rows:
        """Map one row of probabilities, or of `normal` scores."""
        standard, loc, scale = self._quick(parents)
        with np.errstate(all="ignore"):
            x = standard.from_normal(u) if normal else standard.quantile(u)
        if not np.isfinite(x).all():
            raise self._invalid(parents, int(np.isfinite(x).argmin()))
        if not self.discrete:
            return loc + scale * x
        return x.astype(np.int64) if self._whole and not (x % 1).any() else x

    def log_density_given(self, parents: Draws, x: Rows) -> Floats:
        standard, loc, scale = self._quick(parents)
        low, high = standard.low, standard.high
        with np.errstate(all="ignore"):
            inside = (x >= loc + scale * low) & (x <= loc + scale * high)
            if not self.discrete:
                x = np.clip((x - loc) / scale, np.nextafter(low, high), np.nextafter(high, low))
            value = standard.log_pdf(x) - np.log(scale)
        return np.where(inside, defined(value), -np.inf)[0]

    def moments(self) -> tuple[Floats, Floats]:
        raise ValueError("its distribution depends on other inputs")

    def _quick(self, parents: Draws) -> Placed:
        placed = self._given(parents)
        if placed.standard.parameter_shape:
            return placed
        return placed._replace(standard=quickest(placed.standard))

    def _given(self, parents: Draws) -> Placed:
        n = len(parents[self.given[0]])
        try:
            spec = self._call(parents, slice(None))
        except Exception as error:
            raise self._failure(parents, error, traceback.format_exc()) from error
        if not is_univariate(spec):
            raise ModelError(
                f"the function for input {self.name!r} must return a univariate SciPy "
                f"distribution, not {type(spec).__name__}."
            )
        placed = read(spec)
        if placed.shape not in [(), (n,)]:
            raise ModelError(
                f"the distribution of input {self.name!r} has parameters of shape {placed.shape}; "
                f"for {n} samples they must be numbers, or have shape ({n},)."
            )
        if (invalid := placed.invalid()).any():
            raise self._invalid(parents, int(invalid.argmax()))
        return placed

    def _call(self, parents: Draws, samples: slice) -> Any:
        with np.errstate(all="ignore"):
            return self._function(**{name: parents[name][samples].copy() for name in self.given})

    def _raises(self, parents: Draws, start: int, stop: int) -> bool:
        try:
            self._call(parents, slice(start, stop))
        except Exception:
            return True
        return False

    def _failure(self, parents: Draws, error: Exception, trace: str) -> ModelError:
        """Narrow an exception down to one sample, if one is enough to cause it."""
        start, stop = 0, len(parents[self.given[0]])
        while stop - start > 1:
            middle = (start + stop) // 2
            start, stop = (
                (start, middle) if self._raises(parents, start, middle) else (middle, stop)
            )
        message = f"the function for input {self.name!r} raised {error!r}"
        if not self._raises(parents, start, stop):
            return ModelError(f"{message}. It must accept arrays of draws.", traceback=trace)
        sample = self._sample(parents, start)
        return ModelError(f"{message} given {sample}.", sample, trace)

    def _invalid(self, parents: Draws, index: int) -> ModelError:
        sample = self._sample(parents, index)
        message = f"the distribution of input {self.name!r} has invalid parameters given {sample}."
        return ModelError(message, sample)

    def _sample(self, parents: Draws, index: int) -> dict[str, Any]:
        return {name: parents[name][index].tolist() for name in self.given}
