"""From what a user wrote to a `Law`."""

from typing import Any

from scipy import stats

from mcdist.inputs.base import Definition, Law
from mcdist.inputs.gaussian import MultivariateNormal
from mcdist.inputs.product import Product
from mcdist.inputs.scipy_laws import is_univariate, scipy_law

_FROZEN_MULTIVARIATE_NORMAL = type(stats.multivariate_normal())


def is_law(spec: object) -> bool:
    """Whether `spec` is meant as a distribution, even if `law_of` must refuse it."""
    return (
        isinstance(spec, Definition)
        or (isinstance(spec, type) and issubclass(spec, Definition))
        or is_univariate(spec)
        or type(spec).__module__ == _FROZEN_MULTIVARIATE_NORMAL.__module__
    )


def law_of(spec: Any) -> Law:
    if isinstance(spec, Definition):
        return spec._current_law()
    if is_univariate(spec):
        return scipy_law(spec)
    if isinstance(spec, _FROZEN_MULTIVARIATE_NORMAL):
        return MultivariateNormal(spec.mean, spec.cov)
    if is_law(spec) and (isinstance(spec, type) or spec is stats.multivariate_normal):
        raise TypeError("the distribution lacks its parameters; call it with their values.")
    if is_law(spec):
        raise TypeError(
            f"{type(spec).__name__} has no map from the unit cube. Of SciPy's multivariate "
            "distributions only multivariate_normal does; build others from scalar inputs."
        )
    raise TypeError(
        f"expected a distribution such as stats.norm(0, 1), not {spec!r}. "
        "A fixed value belongs in params."
    )


def law_with_shape(spec: Any, shape: tuple[int, ...]) -> Law:
    """The law of `spec`, where a scalar distribution stands for independent components."""
    law = law_of(spec)
    if isinstance(law, Product) and shape and not law.shape:
        return law.repeated(shape)
    if law.shape != shape:
        raise ValueError(f"its samples have shape {law.shape}, but {shape} is needed.")
    return law
