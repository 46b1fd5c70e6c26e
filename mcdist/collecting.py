"""Holding off the garbage collector while little but lasting objects are made."""

import contextlib
import gc
from collections.abc import Iterator


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    """It takes over a tenth of the time of importing or compiling, and frees little."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextlib.contextmanager
def lasting_imports() -> Iterator[None]:
    """For a process that is mcdist's own: no later collection looks at these modules either."""
    with collector_paused():
        yield
        gc.freeze()
