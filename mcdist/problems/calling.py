"""Evaluating a function on a block of samples, and finding the samples that fail."""

import contextlib
import dataclasses
import functools
import math
import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mcdist.arrays import Draws, Floats
from mcdist.errors import ModelError, OutputError
from mcdist.problems.containers import entries_of
from mcdist.problems.functions import Function, shown
from mcdist.problems.independence import CountingGenerator, Independence
from mcdist.problems.integers import guarded
from mcdist.problems.outputs import Form, Labels, as_rows, same_form
from mcdist.problems.precautions import Precautions
from mcdist.problems.returned import Copy
from mcdist.statistics.reordering import taken

_SCALAR_HABITS = ("truth value of an array", "converted to Python scalars", "scalar index")
_NOT_VECTORIZED = " If it is written for one sample at a time, pass vectorized=False."
_NUMBERS = {float, np.float64, np.float32, np.int64, bool, np.bool_}
_FEW_VALUES = 2**16
_CHECK_BRANCH = 2**31  # of the noise, beyond the index of any sample


class Noise(NamedTuple):
    """The address of a block's own random numbers."""

    seed: int
    path: tuple[int, ...]

    def generator(self, *branch: int) -> np.random.Generator:
        sequence = np.random.SeedSequence(self.seed, spawn_key=self.path + branch)
        return np.random.Generator(np.random.PCG64DXSM(sequence))

    @property
    def opens_stream(self) -> bool:
        """Whether the block starts at the first point of the first group."""
        return not any(self.path[-2:])


class _WatchedNoise(Noise):
    _last: CountingGenerator | None = None

    def generator(self, *branch: int) -> np.random.Generator:
        self._last = CountingGenerator(super().generator(*branch).bit_generator)
        return self._last

    def lone_draws(self) -> int:
        return 0 if self._last is None else self._last.lone_draws


class Samples(NamedTuple):
    """What the functions of a problem are evaluated on."""

    draws: Draws
    size: int
    noise: Noise
    redraw: Callable[[], Draws] | None = None
    """If given, one function may overwrite the draws, since this makes them again."""
    any_order: bool = False
    """Whether the values may come back in Fortran's order."""

    def restored(self) -> "Samples":
        return self if self.redraw is None else Samples(self.redraw(), self.size, self.noise)

    def subset(self, chosen: Any, size: int) -> "Samples":
        return Samples({name: x[chosen] for name, x in self.draws.items()}, size, self.noise)

    def one(self, index: int) -> dict[str, Any]:
        return {
            name: x.item(index) if x.ndim == 1 else x[index].copy()
            for name, x in self.draws.items()
        }


class Rows(NamedTuple):
    """An `(outputs, samples)` array. Without a form nothing succeeded, and there is one row."""

    form: Form | None
    values: Floats


@dataclass
class Call:
    """A function with its parameters filled in. With `skip`, failed samples come back as NaN."""

    function: Function
    params: Mapping[str, Any]
    vectorized: bool
    outputs: Labels | None = None
    skip: bool = False
    paired: bool = False
    """Whether it returns (fine, coarse). The coarse rows then follow the fine ones."""
    may_be_scalar: bool = False
    """Whether one number for each sample will do, although `outputs` labels further axes."""
    precautions: Precautions = field(default_factory=Precautions)
    elsewhere: Callable[[Function, dict[str, Any], Mapping[str, Any]], Any] | None = None
    """Calls the function with its arguments and params in a process that has it to itself."""

    def __post_init__(self) -> None:
        function = self.function
        self.params = function.pick(self.params)
        self._gets_rng = "rng" in function.names
        self._gets_size = function.size_is == "count" or (
            function.size_is == "unclear" and self.vectorized
        )
        self._needs_check = self.vectorized and (
            function.size_is == "unclear" or not self.precautions.vectorized_is_stated
        )

    def __call__(self, samples: Samples) -> Rows:
        state = self.precautions.state(self.function, self.params)
        if self.elsewhere or not (state.overwritten or state.worth_copying):
            return self._checked(samples, state.names)
        with self.precautions.alone_with(self.function, state) as function:
            return dataclasses.replace(self, function=function)._checked(samples, state.names)

    def _checked(self, samples: Samples, names: frozenset[str]) -> Rows:
        rows = self._block(samples) if self.vectorized else self._one_by_one(samples)
        if not (self.skip or _all_finite(rows.values)):
            raise self._not_finite(rows.values, samples.restored())
        if self._needs_check and samples.noise.opens_stream and rows.form and samples.size > 1:
            check = functools.partial(self._dependence, samples, rows, names)
            self.precautions.check_once(self.function, check)
        return rows

    def _invoke(self, arguments: dict[str, Any], size: int, noise: Noise, *branch: int) -> Any:
        """The one place where a function of the samples is called."""
        arguments |= self.params
        if self._gets_rng:
            arguments["rng"] = noise.generator(*branch)
        if self._gets_size:
            arguments.setdefault("size", size)
        if self.elsewhere is not None:
            return self.elsewhere(self.function, arguments, self.params)
        return self.function(arguments)

    def _invoke_on(self, samples: Samples, *branch: int) -> Any:
        arguments = self.function.pick(samples.draws)
        for name, x in arguments.items():  # a function may overwrite its arguments
            arguments[name] = guarded(x.copy("K") if samples.redraw is None else x)
        return self._invoke(arguments, samples.size, samples.noise, *branch)

    def _block(self, samples: Samples) -> Rows:
        try:
            result = self._invoke_on(samples)
        except Exception as raised:
            error = raised  # handled below, or every later attempt would show it as its context
        else:
            if not samples.any_order or type(result) is list:
                return self._rows(result, samples.size)
            alone = object()  # how many references a local name counts for depends on the version
            is_ours = sys.getrefcount(result) == sys.getrefcount(alone) and _owns_memory(result)
            copy = Copy.IF_NEEDED if is_ours else Copy.IN_ANY_ORDER
            return Rows(*as_rows(result, samples.size, self.outputs, self.function.role, copy))
        samples = samples.restored()
        if not self._skips(error) or _is_scalar_habit(error) or self._gets_rng:
            raise self._blame(error, samples) from error
        if samples.size == 1:
            return Rows(None, np.full((1, 1), np.nan))
        return _side_by_side([self._block(half) for half in _halves(samples)])

    def _one_by_one(self, samples: Samples) -> Rows:
        """Bare numbers are set aside as they are, since reading each costs more than most calls."""
        results: list[Any] = []
        takes_numbers = (self.may_be_scalar or not self.outputs) and not self.paired
        invoke, noise, all_numbers = self._invoke, samples.noise, True
        for index, arguments in enumerate(_each(self.function.pick(samples.draws), samples.size)):
            try:
                result = invoke(arguments, 1, noise, index)
            except Exception as error:
                if not self._skips(error):
                    arguments = self._arguments(samples, index)
                    raise self.function.failure(error, arguments) from error
                result = math.nan
            if not (takes_numbers and type(result) in _NUMBERS):
                result, all_numbers = self._rows(result, None), False
            results.append(result)
        if all_numbers:
            return self._rows(np.array(results, dtype=float), samples.size)
        return _side_by_side([x if type(x) is Rows else self._rows(x, None) for x in results])

    def _skips(self, error: Exception) -> bool:
        return self.skip and not isinstance(error, OutputError)

    def _rows(self, result: Any, n: int | None) -> Rows:
        if not self.paired or (n is None and isinstance(result, float) and math.isnan(result)):
            return self._read(result, n)
        if not isinstance(result, tuple | list) or len(result) != 2:
            raise OutputError(
                f"with coupled=True, {self.function.role} must return the pair (fine, coarse)."
            )
        parts = result[:1] if self.params.get("level") == 0 else result
        rows = [self._read(part, n) for part in parts]
        with on_one_grid():
            form, values = aligned(rows)
        return Rows(form, np.concatenate(values) if form else values[0])

    def _read(self, result: Any, n: int | None) -> Rows:
        if type(result) is list and len(result) == n and not all(map(np.isscalar, result)):
            return _side_by_side([self._read(each, None) for each in result])
        outputs = self.outputs
        if self.may_be_scalar and entries_of(result) is None:
            outputs = None if np.shape(result) == (() if n is None else (n,)) else outputs
        return Rows(*as_rows(result, n, outputs, self.function.role))

    def _dependence(self, samples: Samples, rows: Rows, names: frozenset[str]) -> str | None:
        samples, noise = samples.restored(), _WatchedNoise(*samples.noise)

        def evaluate(places: list[int], stream: int) -> Floats | None:
            few = samples.subset(np.array(places), len(places))._replace(noise=noise)
            try:
                found = self._rows(self._invoke_on(few, _CHECK_BRANCH, stream), few.size)
                return aligned([rows, found])[1][1]
            except Exception:  # a small block that fails shows nothing about the large one
                return None

        floats = [x for x in samples.draws.values() if x.dtype.kind == "f" and x.size]
        size = max((float(np.abs(x[0]).max()) for x in floats), default=0.0)
        finite = np.full(samples.size, True)
        if self.skip:
            finite &= np.isfinite(rows.values).all(axis=0)
        check = Independence(
            evaluate, noise.lone_draws, rows.values, finite, size, names, self._gets_rng
        )
        return check.complaint()

    def _blame(self, error: Exception, samples: Samples) -> ModelError:
        """Halve the block until one sample is left that fails by itself."""
        if _is_scalar_habit(error):
            return self.function.failure(error, {}, f".{_NOT_VECTORIZED}")
        advice = ""
        if self.skip:
            advice = (
                ". It draws from rng, so the block cannot be run again without that sample: "
                "return NaN for the samples to skip."
            )
        while samples.size > 1:
            for half in _halves(samples):
                try:
                    self._invoke_on(half)
                except Exception as narrower:
                    samples, error = half, narrower
                    break
            else:
                blameless = f", on {samples.size} samples together but on neither half of them"
                return self.function.failure(error, {}, blameless + (advice or "."))
        return self.function.failure(error, self._arguments(samples, 0), advice)

    def _not_finite(self, values: Floats, samples: Samples) -> ModelError:
        index, row = np.argwhere(~np.isfinite(values.T))[0]
        inputs = self._arguments(samples, int(index))
        return ModelError(
            f"{self.function.role} returned {values[row, index]}{shown(inputs)}. Mend it there, "
            "or leave a model's failed samples out with on_error='skip'.",
            inputs,
        )

    def _arguments(self, samples: Samples, index: int) -> dict[str, Any]:
        scalars = {name: value for name, value in self.params.items() if np.isscalar(value)}
        return samples.one(index) | scalars


def _all_finite(values: Floats) -> bool:
    """A sum needs no large mask, and is finite only if every value is."""
    is_sure = values.size > _FEW_VALUES and math.isfinite(np.einsum("ij->", values))
    return is_sure or np.count_nonzero(np.isfinite(values)) == values.size


def _owns_memory(result: Any) -> bool:
    """Whether it is an array whose memory nothing else holds, as a model's reused buffer would."""
    if type(result) is not np.ndarray:
        return False
    base, alone = result.base, object()
    if type(base) is not np.ndarray:
        return result.flags.owndata
    return base.flags.owndata and sys.getrefcount(base) == sys.getrefcount(alone) + 1


def _each(draws: Draws, size: int) -> list[dict[str, Any]]:
    """The arguments of each sample in turn."""
    each: list[dict[str, Any]] = [{} for _ in range(size)]
    for name, x in draws.items():
        values = x.tolist() if x.ndim == 1 else map(guarded, x.copy("C"))
        for arguments, value in zip(each, values, strict=True):
            arguments[name] = value
    return each


def _is_scalar_habit(error: Exception) -> bool:
    return any(habit in str(error) for habit in _SCALAR_HABITS)


def _halves(samples: Samples) -> tuple[Samples, Samples]:
    middle = samples.size // 2
    return (
        samples.subset(slice(middle), middle),
        samples.subset(slice(middle, None), samples.size - middle),
    )


@contextlib.contextmanager
def on_one_grid() -> Iterator[None]:
    """Around a comparison of the outputs of different levels."""
    try:
        yield
    except OutputError as error:
        raise OutputError(
            "the output differs from one level to another, so the levels cannot be subtracted. "
            "Map every level's solution to one grid before returning it, as in "
            "np.interp(grid, nodes, u) for one sample, or "
            "scipy.interpolate.make_interp_spline(nodes, u, k=1, axis=1)(grid) for a block, and "
            f"label it with outputs={{'x': grid}}. In detail: {error}"
        ) from None


def aligned(parts: list[Rows]) -> tuple[Form | None, list[Floats]]:
    """The parts' common form, and their values with the same rows in the same order."""
    form = functools.reduce(same_form, [part.form for part in parts])
    rows = max(len(part.values) for part in parts)
    return form, [_like(form, rows, part) for part in parts]


def _like(form: Form | None, rows: int, part: Rows) -> Floats:
    if form is None or part.form == form:
        return part.values
    if part.form is None:
        return np.repeat(part.values, rows, axis=0)
    order = form.order_of(part.form)
    return part.values if order is None else taken(part.values, order)


def _side_by_side(parts: list[Rows]) -> Rows:
    form, values = aligned(parts)
    return Rows(form, np.concatenate(values, axis=1))
