"""Running a kernel's source as plain Python, which beats compiling it for a little work.

The bits are those of the compiled kernel, provided that it and all that it calls keep to single
operations that IEEE 754 defines: no `**`, no library sums, no fused or transcendental functions.
A divisor that may be zero must be a NumPy float, as all that comes from an argument is.
"""

import time
from collections.abc import Callable
from types import FunctionType, SimpleNamespace
from typing import Any

import numpy as np

from mcdist import lanes
from mcdist.arrays import Floats

_LARGEST_CALL = 2**17  # numbers in the arguments, each of which takes some microseconds
_PATIENCE = 0.3  # seconds for each kernel; compiling takes longer, but serves later runs too


class Interpreter:
    """Calls one kernel's source, and keeps count of the time that this has cost."""

    enabled = True

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._seconds = function, 0.0
        self._twin: Callable[..., Any] | None = None

    def can_take(self, arguments: tuple[Any, ...]) -> bool:
        size = sum(each.size for each in arguments if isinstance(each, np.ndarray))
        return self.enabled and size <= _LARGEST_CALL

    @property
    def has_patience(self) -> bool:
        return self._seconds < _PATIENCE

    def charge(self, started: float) -> None:
        self._seconds += time.thread_time() - started

    def __call__(self, *arguments: Any) -> Any:
        started = time.thread_time()
        self._twin = self._twin or _twin(self._function)
        with np.errstate(all="ignore"):
            result = self._twin(*(np.float64(x) if type(x) is float else x for x in arguments))
        self.charge(started)
        return tuple(map(_plain, result)) if isinstance(result, tuple) else _plain(result)


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _twin(function: Any) -> Callable[..., Any]:
    """The same code, among names that lead to no compiled code."""
    names = dict(function.__globals__)
    for name in function.__code__.co_names:
        if names.get(name) is lanes:
            names[name] = _LANES
        elif hasattr(names.get(name), "py_func"):
            names[name] = _twin(names[name].py_func)
    return FunctionType(function.__code__, names)


class _Vector(np.ndarray):
    """Lanes are values, so `+=` must not change them in place."""

    __iadd__: Any = np.ndarray.__add__


def _filled(value: float) -> Floats:
    return np.full(lanes.WIDTH, value).view(_Vector)


def _load(values: Floats, start: int, padding: float) -> Floats:
    part = values[start : start + lanes.WIDTH]
    if len(part) == lanes.WIDTH:
        return part.copy().view(_Vector)
    return np.concatenate([part, np.full(lanes.WIDTH - len(part), padding)]).view(_Vector)


def _store(values: Floats, start: int, vector: Floats) -> None:
    values[start : start + lanes.WIDTH] = vector


def _lesser(a: Floats, b: Floats) -> Floats:
    return np.where(a < b, a, b)


def _greater(a: Floats, b: Floats) -> Floats:
    return np.where(a > b, a, b)


def _joining(join: Callable[[Floats, Floats], Floats]) -> Callable[[Floats], float]:
    def joined(vector: Floats) -> float:
        while half := len(vector) // 2:
            vector = join(vector[:half], vector[half:])
        return vector[0]

    return joined


_LANES = SimpleNamespace(
    WIDTH=lanes.WIDTH,
    filled=_filled,
    load=_load,
    store=_store,
    where_positive=lambda tested, chosen, otherwise: np.where(tested > 0, chosen, otherwise),
    lesser=_lesser,
    greater=_greater,
    total=_joining(np.add),
    least=_joining(_lesser),
    greatest=_joining(_greater),
)
