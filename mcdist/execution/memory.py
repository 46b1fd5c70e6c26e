"""Keeping a worker's allocator from handing every block back to the operating system."""

import contextlib
import ctypes
import os

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # glibc's numbers for these settings


def reuse_freed_memory() -> None:
    """Dask sets a variable that also stops glibc from adapting, so each block would fault in anew.

    The thresholds set here are those that glibc would have reached by itself.
    """
    if "MALLOC_TRIM_THRESHOLD_" in os.environ:
        with contextlib.suppress(AttributeError, OSError, TypeError):  # another C library
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_MMAP_THRESHOLD, 2**24)
            mallopt(_TRIM_THRESHOLD, 2**25)
