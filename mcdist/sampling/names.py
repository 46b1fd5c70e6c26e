"""The table of samplers' names."""

from mcdist.checks import one_of, quoted
from mcdist.sampling.base import Sampler
from mcdist.sampling.halton import Halton
from mcdist.sampling.lagged_fibonacci import LaggedFibonacci
from mcdist.sampling.latin_hypercube import LatinHypercube
from mcdist.sampling.lattice import Lattice
from mcdist.sampling.random import Random
from mcdist.sampling.sobol import Sobol
from mcdist.sampling.stratified import Stratified

SAMPLERS: dict[str, Sampler] = {
    "random": Random(),
    "halton": Halton(),
    "sobol": Sobol(),
    "lattice": Lattice(),
    "lhs": LatinHypercube(),
    "fibonacci": LaggedFibonacci(),
    "stratified": Stratified(),
}


def as_sampler(sampler: Sampler | str) -> Sampler:
    """The sampler itself, or the default one of that name."""
    if isinstance(sampler, Sampler):
        return sampler
    if isinstance(sampler, str):
        return SAMPLERS[one_of("sampler", sampler, SAMPLERS)]
    if isinstance(sampler, type) and issubclass(sampler, Sampler):
        raise TypeError(f"{sampler.__name__} is a class. Call it: {sampler.__name__}().")
    raise TypeError(
        f"a sampler must be an object such as Halton(), or one of {quoted(SAMPLERS)}; "
        f"not {sampler!r}."
    )


def sampler_name(sampler: Sampler) -> str:
    """The name of a sampler's kind, whatever its options."""
    names = (name for name, default in SAMPLERS.items() if type(default) is type(sampler))
    return next(names, type(sampler).__name__.lower())
