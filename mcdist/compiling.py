"""The one way that kernels are compiled: late, and once for all who share a cache."""

import contextlib
import functools
import math
import threading
import time
from collections.abc import Callable
from typing import Any, Literal

import numba
from numba import extending

from mcdist.collecting import collector_paused
from mcdist.compile_locks import CompileLocks
from mcdist.interpreting import Interpreter

Function = Callable[..., Any]

_LOOK_SECONDS = 0.2  # between looks into the cache, which take longer than many a kernel


class _Thread(threading.local):
    on_compile: Callable[[], None] | None = None
    """Called just before this thread compiles."""


this_thread = _Thread()


def kernel(
    inline: Literal["never", "always"] = "never", interpret: bool = False
) -> Callable[[Function], Function]:
    """Compile with numba on first use, without the GIL, and cache on disk where possible.

    With `interpret`, a kernel that is not in the cache runs as Python until it proves hot. It must
    then keep the rules of `mcdist.interpreting`.

    There is no `fastmath`: with it, a kernel that was just compiled rounds differently from the
    same kernel read from the cache. Sums that must be fast use `mcdist.lanes`.
    """

    def compile_lazily(function: Function) -> Function:
        options: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
        compiled = numba.njit(nogil=True, inline=inline, **options)(function)
        with contextlib.suppress(Exception):  # no folder is writable, or numba has changed
            from mcdist.numba_internals import cache_on_disk

            cache_on_disk(compiled, function)
        with contextlib.suppress(Exception):
            from mcdist.numba_internals import on_new_types

            on_new_types(compiled, _FirstCalls(function, interpret))
        return compiled

    return compile_lazily


def subroutine(function: Function) -> Function:
    """A function that only kernels call. It compiles sooner, having no entry from Python."""
    vars(function)["py_func"] = function  # where a kernel has its source
    return extending.register_jitable(error_model="numpy", no_cfunc_wrapper=True)(function)


@subroutine
def square(x: float) -> float:
    """For kernels that may be interpreted, where `**` would round differently."""
    return x * x


@subroutine
def cube(x: float) -> float:
    return x * (x * x)


@functools.cache
def cache_folder() -> str | None:
    """That of the package's top level; None if no cache can be written."""
    with contextlib.suppress(Exception):
        from mcdist.numba_internals import folder_of

        return folder_of(kernel)
    return None


def is_under_way() -> bool:
    """Whether any process that shares this one's cache is compiling."""
    return CompileLocks(cache_folder()).any_held()


class _FirstCalls:
    """Chooses what serves a call for which this process has no machine code."""

    def __init__(self, function: Function, interpret: bool) -> None:
        self._name = f"{function.__module__}.{function.__name__}"
        self.interpreter = Interpreter(function) if interpret else None
        self._missed = -math.inf

    def __call__(
        self,
        arguments: tuple[Any, ...],
        is_cached: Callable[[], bool],
        load_or_compile: Callable[[], Function],
    ) -> Function:
        started, interpreter = time.thread_time(), self.interpreter
        if interpreter is not None and not interpreter.can_take(arguments):
            interpreter = None
        if interpreter is None or time.monotonic() - self._missed > _LOOK_SECONDS:
            if is_cached():
                return load_or_compile()
            self._missed = time.monotonic()
        if interpreter is not None and interpreter.has_patience:
            interpreter.charge(started)
            return interpreter
        # While another process compiles this kernel, going on leads to the next that needs it.
        with CompileLocks(cache_folder()).turn(self._name, wait=interpreter is None) as mine:
            if interpreter is not None and not mine:
                return interpreter
            if this_thread.on_compile is not None:
                this_thread.on_compile()
            with collector_paused():
                return load_or_compile()
