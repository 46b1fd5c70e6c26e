"""Letting SIGTERM unwind the stack as Ctrl-C does, so that finished work is saved."""

import contextlib
import signal
import threading
from collections.abc import Iterator


def _exit(number: int, frame: object) -> None:
    raise SystemExit(128 + number)


@contextlib.contextmanager
def exit_on_sigterm() -> Iterator[None]:
    """A handler that the program set for itself stays in place."""
    ours = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGTERM) is signal.SIG_DFL
    )
    if ours:
        signal.signal(signal.SIGTERM, _exit)
    try:
        yield
    finally:
        if ours:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
