"""Running a task in a child process, to learn which cell crashes without losing the worker.

Dask blames every task on a worker that dies, so it cannot say. This file is also the child.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from dask.utils import format_bytes

from mcdist.errors import ClusterError, ModelError
from mcdist.execution.payload import DELIVERED
from mcdist.execution.tasks import CellsTask, ChunksTask
from mcdist.external.memory import LIMIT, memory_limit, memory_of
from mcdist.external.processes import Supervised, ending, programs_of, python_environment

_LOOK_SECONDS = 0.1


class Crash(NamedTuple):
    cell: int
    error: ModelError


@dataclass
class Guarded:
    task: CellsTask | ChunksTask

    holds_several_cells = False  # as far as anyone outside the child can reach them

    @property
    def name(self) -> str:
        return f"guarded-{self.task.name}"

    @property
    def label(self) -> str:
        return self.task.label

    @property
    def seconds(self) -> float:
        return self.task.seconds

    def __call__(self) -> Any:
        payload, limit = self.task.payload, memory_limit()
        with tempfile.TemporaryDirectory(prefix="mcdist-") as name:
            folder = Path(name)
            (folder / "task").write_bytes(pickle.dumps((self.task, payload.pickled())))
            with programs_of(payload.name):
                how = _run_child(folder, limit)
            if (folder / "report").exists():
                return pickle.loads((folder / "report").read_bytes())
            cell = (folder / "cell").read_bytes() if (folder / "cell").exists() else b""
            said = (folder / "stderr").read_text(errors="replace")[-2000:]
        if not cell:
            raise ClusterError(
                f"a worker's process ended while it loaded the model ({how}):\n{said}"
            )
        message = f"the model crashed its process ({how})"
        return Crash(int.from_bytes(cell), ModelError(message, traceback=said))


def _run_child(folder: Path, limit: int | None) -> str:
    """How it ended. Dask watches only the worker's own memory, so the child's is watched here."""
    command = [sys.executable, "-P", "-X", "faulthandler", "-m", __name__, str(folder)]
    with (folder / "stderr").open("wb") as stderr:
        child = Supervised(
            command, stderr=stderr, env=python_environment() | {LIMIT: str(limit or 0)}
        )
    try:
        while not (limit and memory_of(child.pid) > limit):
            with contextlib.suppress(subprocess.TimeoutExpired):
                return ending(child.wait(_LOOK_SECONDS if limit else None))
        return f"it was stopped at the worker's memory limit of {format_bytes(limit)}"
    finally:
        child.stop()


def _serve(folder: Path) -> None:
    task, pickled = pickle.loads((folder / "task").read_bytes())
    DELIVERED[task.payload.name] = pickled
    marker = os.open(folder / "cell", os.O_WRONLY | os.O_CREAT)
    report = task(lambda cell: os.pwrite(marker, cell.to_bytes(8), 0))
    (folder / "partial").write_bytes(pickle.dumps(report))
    (folder / "partial").rename(folder / "report")


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
