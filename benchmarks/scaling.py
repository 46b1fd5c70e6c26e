"""More workers, more samples, and larger graphs."""

import subprocess
import sys
import time

import mcdist as mc
from benchmarks.harness import Row, median_seconds, seconds, speedup

PEAK = """
import sys, mcdist as mc
from benchmarks.harness import peak_kilobytes
mc.estimate(mc.models.ln2(), n=int(sys.argv[1]), seed=1, scheduler="sync")
print(peak_kilobytes())
"""


def peak_memory(n):
    return int(subprocess.check_output([sys.executable, "-c", PEAK, str(n)]))


def rows():
    problem = mc.models.keister(8)
    with mc.cluster(workers=1) as one, mc.cluster(workers=2) as two:

        def on(client, n):
            return lambda: mc.estimate(problem, n=n, seed=1, scheduler=client)

        n = int(2**24 * 10 / median_seconds(on(one, 2**24), repeats=1))
        timing = {"repeats": 3, "clock": time.perf_counter}
        yield speedup("two workers", on(two, n), "one worker", on(one, n), 1.8, **timing)

    peak_memory(2**24)  # so that neither measurement includes compiling
    yield Row(
        "peak memory at n = 2^31", "n = 2^24", peak_memory(2**31) / peak_memory(2**24), 1.2, True
    )

    def lazy():
        return dict(mc.estimate(problem, "halton", n=10**12, compute=False).__dask_graph__())

    yield Row("building the graph for n = 10^12", "", seconds(lazy), 2, True, " s")
    yield Row("tasks in that graph", "", len(lazy()), 10**5, True, "")

    start = median_seconds(
        lambda: subprocess.check_output([sys.executable, "-m", "mcdist", "--help"])
    )
    yield Row("mcdist --help", "", start, 0.5, True, " s")
