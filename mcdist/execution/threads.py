"""One thread for BLAS, OpenMP and numba while a task runs.

Dask already fills the cores, and a sum that BLAS splits over threads changes with their number.
"""

import contextlib
import sys
import threading
from collections.abc import Iterator
from typing import Any

import numba
from numba.np.ufunc import parallel
from threadpoolctl import ThreadpoolController


class _SharedLimit:
    """The limit is global to the process, so the first task sets it and the last restores it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = self._modules = 0
        self._controller: Any = None
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if self._modules != len(sys.modules):  # an import may have loaded another library
                self._modules, self._controller = len(sys.modules), ThreadpoolController()
            if not self._holders:
                self._limit = self._controller.limit(limits=1)
            self._holders += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                self._limit.restore_original_limits()


_LIMIT = _SharedLimit()


@contextlib.contextmanager
def single_threaded(on_worker: bool) -> Iterator[None]:
    # Asking numba starts its thread pool, which the user's own process may never need.
    limit_numba = numba.config.NUMBA_NUM_THREADS > 1 and (on_worker or parallel._is_initialized)
    before = numba.get_num_threads() if limit_numba else None
    with _LIMIT:
        if before:
            numba.set_num_threads(1)
        try:
            yield
        finally:
            if before:
                numba.set_num_threads(before)
