"""The one way that kernels are compiled."""

import contextlib
import hashlib
from collections.abc import Callable
from typing import Any, Literal

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile


class _NamedFiles(IndexDataCacheFile):
    """Files named by what they hold.

    numba numbers them, so processes that compile for different types or processors at the same
    moment can take the same number, and later run each other's code.
    """

    def save(self, key: Any, data: Any) -> None:
        base: Any = self
        digest = hashlib.sha256(repr((key, base._source_stamp, base._version)).encode()).digest()
        name = base._data_name(int.from_bytes(digest[:8]))
        base._save_data(name, data)
        base._save_index(base._load_index() | {key: name})


class _OptionalCache(FunctionCache):
    """A full, read-only or damaged cache costs a compilation, never the run."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        vars(self)["_cache_file"].__class__ = _NamedFiles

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

    There is no `fastmath`: with it, a kernel that was just compiled rounds differently from the
    same kernel read from the cache. Sums that must be fast use `mcdist.lanes`.
    """

    def compile_lazily(function: Callable[..., Any]) -> Callable[..., Any]:
        compiled = numba.njit(nogil=True, error_model="numpy", inline=inline)(function)
        with contextlib.suppress(RuntimeError, OSError):  # no cache folder is writable
            vars(compiled)["_cache"] = _OptionalCache(function)
        return compiled

    return compile_lazily
