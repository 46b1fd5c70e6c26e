"""A model that can be solved ever more finely."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

from mcdist.checks import flag, positive_number, settle, whole_number
from mcdist.problems.base import Definition, checked_inputs
from mcdist.problems.functions import Function


@dataclass(frozen=True, eq=False)
class Multilevel(Definition):
    """The expectation of a model in the limit of ever finer levels.

    Parameters
    ----------
    model : callable
        As for `Problem`, but it also takes `level`. It is called at `level` and `level - 1` on
        the same draws, and with equal generators if it names `rng`.
    inputs : mapping or callable
        As for `Problem`. With ``coupled=True`` it may be a function of `level`.
    cost : callable, optional
        ``cost(level)`` is the cost of one call for one sample, ``2**level`` by default.
    coupled : bool
        If True, the model returns ``(fine, coarse)`` itself. Level 0's coarse value is ignored.
    max_level : int
        The finest level that may be used.
    alpha, beta : float, optional
        The mean and the variance of the differences fall as ``2**(-alpha * level)`` and
        ``2**(-beta * level)``. They are fitted unless given.
    initial_n : int
        The samples that levels 0, 1 and 2 start with.
    params, outputs, exact, correlation, vectorized
        As for `Problem`.

    Examples
    --------
    >>> import mcdist as mc
    >>> from scipy import stats
    >>> def growth(rate, level):  # Euler steps for y' = rate * y
    ...     return (1 + rate / 2**level) ** 2**level
    >>> problem = mc.Multilevel(growth, {"rate": stats.uniform()})
    >>> round(mc.estimate(problem, rmse=0.005, seed=1).value, 1)
    1.7
    """

    model: Callable[..., Any]
    inputs: Any
    _: KW_ONLY
    cost: Callable[[int], float] | None = None
    coupled: bool = False
    max_level: int = 12
    alpha: float | None = None
    beta: float | None = None
    initial_n: int = 128

    reserved: ClassVar[tuple[str, ...]] = ("rng", "level")

    def __post_init__(self) -> None:
        settle(
            self,
            coupled=flag("coupled", self.coupled),
            max_level=whole_number("max_level", self.max_level),
            initial_n=whole_number("initial_n", self.initial_n, minimum=4),
            alpha=None if self.alpha is None else positive_number("alpha", self.alpha),
            beta=None if self.beta is None else positive_number("beta", self.beta),
        )
        if not self.model_functions[0].takes("level"):
            raise ValueError("the model of a Multilevel problem must take the argument 'level'.")
        if self.cost is not None and not callable(self.cost):
            raise TypeError(f"cost must be a function of the level, not {self.cost!r}.")
        self.cost_at(0)
        super().__post_init__()
        if self.inputs_depend_on_level and not self.coupled:
            raise ValueError(
                "inputs that depend on the level need coupled=True: the coarse level cannot use "
                "the fine level's draws as they are, so the model must return (fine, coarse)."
            )

    @functools.cached_property
    def model_functions(self) -> tuple[Function, ...]:
        return (Function(self.model, "the model"),)

    @functools.cached_property
    def _inputs_function(self) -> Function:
        function = Function(self.inputs, "the function for the inputs")
        if function.takes("level") or len(function.required) != 1:
            return function
        return Function(self.inputs, function.role, first="level")

    def _inputs_vary(self) -> bool:
        return callable(self.inputs)

    def _law_functions(self) -> list[Function]:
        return [self._inputs_function] if self._inputs_vary() else self._input_functions

    def _specs(self, params: Mapping[str, Any]) -> Mapping[str, Any]:
        if not self._inputs_vary():
            return self.inputs
        self._inputs_function.require(params)
        return checked_inputs(self._inputs_function.of_params(params))

    def functions(self) -> list[Function]:
        return super().functions() + ([self._inputs_function] if self._inputs_vary() else [])

    @property
    def inputs_depend_on_level(self) -> bool:
        return any("level" in function.names for function in self._law_functions())

    def cost_at(self, level: int) -> float:
        """The cost of one call of the model for one sample."""
        if self.cost is None:
            return 2.0**level
        return positive_number(f"cost({level})", self.cost(level))
