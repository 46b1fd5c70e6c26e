"""More workers, more samples, and larger graphs."""

import subprocess
import sys

import mcdist as mc
from benchmarks.harness import Row, best_seconds, seconds

PEAK = """
import resource, sys, mcdist as mc
mc.estimate(mc.models.ln2(), n=int(sys.argv[1]), seed=1, scheduler="sync")
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def peak_memory(n):
    return int(subprocess.check_output([sys.executable, "-c", PEAK, str(n)]))


def rows():
    problem = mc.models.keister(8)
    with mc.cluster(workers=1) as one, mc.cluster(workers=2) as two:

        def on(client, n):
            return lambda: mc.estimate(problem, n=n, seed=1, scheduler=client)

        trial, _ = best_seconds(on(one, 2**24), on(two, 2**24), repeats=1)
        n = int(2**24 * 10 / trial)
        times = [[seconds(on(client, n)) for client in (one, two)] for _ in range(2)]
        alone, together = map(min, zip(*times, strict=True))
    note = f"{together:.2f} s against {alone:.2f} s"
    yield Row("two workers", "one worker", alone / together, 1.8, note=note)

    peak_memory(2**24)  # so that neither measurement includes compiling
    yield Row(
        "peak memory at n = 2^31", "n = 2^24", peak_memory(2**31) / peak_memory(2**24), 1.2, True
    )

    def lazy():
        return dict(mc.estimate(problem, "halton", n=10**12, compute=False).__dask_graph__())

    yield Row("building the graph for n = 10^12", "", seconds(lazy), 2, True, " s")
    yield Row("tasks in that graph", "", len(lazy()), 10**5, True, "")

    (start,) = best_seconds(
        lambda: subprocess.check_output([sys.executable, "-m", "mcdist", "--help"])
    )
    yield Row("mcdist --help", "", start, 0.5, True, " s")
