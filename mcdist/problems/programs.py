"""Running a program so that nothing of it outlives the call, or the process that made it."""

import contextlib
import os
import signal
import subprocess
from collections.abc import Sequence
from pathlib import Path

STDOUT, STDERR = "stdout.log", "stderr.log"
# It waits for its input to end, which happens only if this process dies first.
_WATCHDOG = ["/bin/sh", "-c", 'read _; kill -s KILL -- "-$0"']


def run_program(arguments: Sequence[str], folder: Path, timeout: float | None) -> int | None:
    """The exit code, or None if the time ran out. Its output goes to files in `folder`."""
    with (folder / STDOUT).open("wb") as stdout, (folder / STDERR).open("wb") as stderr:
        program = subprocess.Popen(
            arguments,
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=stdout,
            stderr=stderr,
            start_new_session=True,
        )
    watchdog = None
    try:
        watchdog = subprocess.Popen(
            [*_WATCHDOG, str(program.pid)], stdin=subprocess.PIPE, start_new_session=True
        )
        return program.wait(timeout)
    except subprocess.TimeoutExpired:
        return None
    finally:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(program.pid, signal.SIGKILL)
        program.wait()
        if watchdog is not None:
            watchdog.kill()
            watchdog.communicate()
