"""A worker's memory: how much it may use, and how its allocator hands it back."""

import contextlib
import ctypes
import os
import sys

import psutil

LIMIT = "MCDIST_MEMORY_LIMIT"
"""The variable that tells a worker's child how many bytes it may use."""
NEARLY_FULL = 0.8  # where Dask pauses a worker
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


def memory_limit() -> int | None:
    """That of the Dask worker that runs this task, or that started this process, if one does."""
    if inherited := int(os.environ.get(LIMIT, 0)):
        return inherited
    distributed = sys.modules.get("distributed")
    try:
        return distributed.get_worker().memory_manager.memory_limit if distributed else None
    except (ValueError, AttributeError):
        return None


def memory_is_short() -> bool:
    limit = memory_limit()
    return bool(limit and psutil.Process().memory_info().rss > NEARLY_FULL * limit)


def memory_of(pid: int) -> int:
    """In bytes, with that of the process's children."""
    try:
        process = psutil.Process(pid)
        return sum(each.memory_info().rss for each in (process, *process.children(recursive=True)))
    except psutil.Error:  # one of them has just ended
        return 0
