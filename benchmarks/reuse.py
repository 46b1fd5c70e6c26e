"""What keeping runs for reuse costs where there is nothing to reuse, and its memory."""

import contextlib
import subprocess
import sys
import tempfile
import time
from unittest import mock

from scipy import stats

import mcdist as mc
from benchmarks.harness import Row, peak_kilobytes, time_over
from mcdist.studies.store import StudyStore


def ten_milliseconds(x):
    time.sleep(0.01)
    return x


def overhead(work, scheduler, **grid):
    problem = mc.Problem(ten_milliseconds, {"x": stats.uniform()}, vectorized=False)
    study = mc.Study(problem, **grid)

    def ours():
        with tempfile.TemporaryDirectory() as folder:
            study.run(f"{folder}/study.zarr", scheduler=scheduler)

    def without():
        with mock.patch.object(StudyStore, "kept_runs", lambda _: contextlib.nullcontext()):
            ours()

    work = f"a 10 ms model, {work}"
    return time_over(work, ours, "without reuse", without, 1.1, repeats=3, clock=time.perf_counter)


def peak_memory(n):
    """Of a process of its own, in which two targets share outputs of 100 numbers."""
    command = [sys.executable, "-m", "benchmarks.reuse", str(n)]
    return int(subprocess.run(command, capture_output=True, check=True).stdout)


def rows():
    yield overhead("one cell of 200 runs", "sync", n=[200])
    yield overhead("50 cells of 4 runs", "sync", n=[4], seeds=50)
    with mc.cluster(workers=2) as client:
        yield overhead("one cell of 400 runs, two workers", client, n=[400])
        yield overhead("100 cells of 4 runs, two workers", client, n=[4], seeds=100)
    growth = peak_memory(2**19) / peak_memory(2**17)
    yield Row("peak memory with shared runs, n = 2^19", "n = 2^17", growth, 1.2, True)


if __name__ == "__main__":
    size, draws = int(sys.argv[1]), {"x": mc.IID(stats.uniform(), 100)}
    shared = mc.Study(mc.Problem(lambda x: x, draws, vectorized=False), n=[size // 2, size])
    shared.run(scheduler="sync")
    print(peak_kilobytes())
