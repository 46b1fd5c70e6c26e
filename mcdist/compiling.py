"""The one way that kernels are compiled."""

import contextlib
from collections.abc import Callable
from typing import Any, Literal

import numba
from numba.core.caching import FunctionCache


class _OptionalCache(FunctionCache):
    """A full, read-only or damaged cache costs a compilation, never the run."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with contextlib.suppress(Exception):
            return super().load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(sig, data)


def kernel(
    inline: Literal["never", "always"] = "never",
) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Compile with numba on first use, without the GIL, and cache on disk where possible.

    Call each kernel with one set of argument types: processes that compile different
    signatures at the same moment can mix up numba's cache files.

    There is no `fastmath`: with it, a kernel that was just compiled rounds differently from the
    same kernel read from the cache. Sums that must be fast use `mcdist.lanes`.
    """

    def compile_lazily(function: Callable[..., Any]) -> Callable[..., Any]:
        compiled = numba.njit(nogil=True, error_model="numpy", inline=inline)(function)
        with contextlib.suppress(RuntimeError, OSError):  # no cache folder is writable
            compiled._cache = _OptionalCache(function)
        return compiled

    return compile_lazily
