"""A dear model, with cheaper ones that resemble it."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from mcdist.checks import positive_number, real_number, settle, whole_number
from mcdist.problems.base import Definition
from mcdist.problems.functions import Function

SMALLEST_PILOT = 10


@dataclass(frozen=True, eq=False)
class Multifidelity(Definition):
    """The expectation of ``models[0]``, with the other models as cheap companions.

    Parameters
    ----------
    models : list of callables
        Each as for `Problem`, with outputs of one form. They may take different inputs.
    inputs : mapping
        As for `Problem`.
    costs : list of float
        The cost of one sample of each model, in the units of `budget`.
    correlations : list of float, optional
        Each model's correlation with the first. If given, there is no pilot.
    deviations : list of float, optional
        Each model's standard deviation, to go with `correlations`. Without them the weights are
        fitted on the samples of the estimate, which adds a bias of order 1/n.
    pilot : int, optional
        The samples of every model in the pilot. By default it takes a tenth of the budget.
    params, outputs, exact, correlation, vectorized
        As for `Problem`.

    Examples
    --------
    >>> import mcdist as mc, numpy as np
    >>> from scipy import stats
    >>> models = [lambda x: np.exp(x), lambda x: 1 + x + x**2 / 2]
    >>> problem = mc.Multifidelity(models, {"x": stats.uniform()}, costs=[1, 0.001])
    >>> round(mc.estimate(problem, budget=500, seed=1).value, 1)
    1.7
    """

    models: Sequence[Callable[..., Any]]
    inputs: Mapping[str, Any]
    _: KW_ONLY
    costs: Sequence[float]
    correlations: Sequence[float] | None = None
    deviations: Sequence[float] | None = None
    pilot: int | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.models, list | tuple) or not self.models:
            raise TypeError(f"models must be a list of functions, not {self.models!r}.")
        settle(self, models=tuple(self.models))
        settle(self, costs=self._per_model("costs", self.costs, positive_number))
        if self.pilot is not None:
            settle(self, pilot=whole_number("pilot", self.pilot, minimum=3))
        if self.correlations is not None:
            settle(self, correlations=self._checked_correlations(self.correlations))
        if self.deviations is not None:
            if self.correlations is None:
                raise ValueError("deviations go with correlations; give both, or use a pilot.")
            settle(self, deviations=self._per_model("deviations", self.deviations, positive_number))
        super().__post_init__()

    @functools.cached_property
    def model_functions(self) -> tuple[Function, ...]:
        return tuple(Function(model, f"models[{i}]") for i, model in enumerate(self.models))

    def _per_model(
        self, name: str, values: Any, check: Callable[[str, Any], float]
    ) -> tuple[float, ...]:
        if not isinstance(values, Iterable) or len(values := list(values)) != len(self.models):
            raise ValueError(
                f"{name} needs one number for each of the {len(self.models)} models: {values!r}."
            )
        return tuple(check(f"{name}[{i}]", value) for i, value in enumerate(values))

    def _checked_correlations(self, given: Any) -> tuple[float, ...]:
        if self.pilot is not None:
            raise ValueError("known correlations replace the pilot; give one or the other.")
        if isinstance(given, Iterable) and len(given := list(given)) == len(self.models) - 1:
            given = [1.0, *given]
        correlations = self._per_model("correlations", given, real_number)
        if correlations[0] != 1 or max(map(abs, correlations)) > 1:
            raise ValueError(
                "correlations with the first model lie in [-1, 1], and its own is 1; "
                f"got {list(correlations)}."
            )
        return correlations
