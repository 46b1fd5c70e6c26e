"""Many small cells on two workers, with the store on."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import dask
import numpy as np
import psutil
import zarr
from scipy import stats

import mcdist as mc
from benchmarks.harness import Row, paired, peak_kilobytes, seconds

N = 1024
PEER_CELLS, LOOP_CELLS, CELLS = 1000, 10_000, 100_000


def model(x, k):
    return np.exp(-k * x)


def study(method, cells):
    problem = mc.Problem(model, {"x": stats.uniform()})
    return mc.Study(
        problem, method, n=[N], seeds=100, params={"k": np.linspace(0, 1, cells // 100)}
    )


def peer_cell(method, k, seed):
    if method == "random":
        x = np.random.default_rng(seed).random(N)
    else:
        x = stats.qmc.Halton(1, seed=seed).random(N)[:, 0]
    y = model(x, k)
    return y.mean(), y.std(ddof=1) / np.sqrt(N)


def per_cell(run, cells):
    return seconds(run) / cells


def against_peers(method, target, client, folder):
    def ours():
        study(method, CELLS).run(folder / method, overwrite=True)

    def delayed():
        cell = dask.delayed(peer_cell)
        dask.compute(*(cell(method, 0.5, seed) for seed in range(PEER_CELLS)), scheduler=client)

    def loop():
        return [peer_cell(method, 0.5, seed) for seed in range(LOOP_CELLS)]

    def row(name, peer, cells, target, stretch=False):
        pairs = paired(ours, peer, repeats=3, clock=time.perf_counter)
        note = f"{pairs.ours / CELLS * 1e6:.0f} µs a cell against {pairs.peer / cells * 1e6:.0f} µs"
        faster = CELLS / cells / pairs.ratio
        return Row(
            f"1,024-sample cells, {method}", name, faster, target, stretch=stretch, note=note
        )

    if method == "random":
        yield row("a serial NumPy loop", loop, LOOP_CELLS, 1.5, stretch=True)
    yield row("dask.delayed per cell", delayed, PEER_CELLS, target)


def large_model():
    """Once to the scheduler and once to each of two workers makes three."""
    table = np.random.default_rng(0).random(50_000_000 // 8)
    problem = mc.Problem(lambda x: table[(x * len(table)).astype(int)], {"x": stats.uniform()})
    before = psutil.net_io_counters(pernic=True)["lo"].bytes_sent
    mc.Study(problem, n=[N], seeds=10_000).run()
    sent = psutil.net_io_counters(pernic=True)["lo"].bytes_sent - before
    return Row("bytes sent for a 50 MB model", "its size", sent / table.nbytes, 3.5, at_most=True)


def measure_million(store):
    """Runs in a process of its own, so that its peak memory is that of the driver."""
    with mc.cluster(workers=2):
        study("random", 10_000).run()
        small = per_cell(lambda: study("random", 10**5).run(store, overwrite=True), 10**5)
        started = time.time()
        large = per_cell(lambda: study("random", 10**6).run(f"{store}-large"), 10**6)
    peak = peak_kilobytes()
    print(json.dumps([small, large, started, peak]))


def has_results(store):
    return store.exists() and zarr.open_array(store / "status", mode="r")[0, 0].any()


def million(folder):
    store = folder / "million-large"
    command = [sys.executable, "-m", "benchmarks.studies", folder / "million"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as driver:
        while driver.poll() is None and not has_results(store):
            time.sleep(0.1)
        first = time.time()
        small, large, started, peak = json.loads(driver.stdout.read())
    files = sum(path.is_file() for path in store.rglob("*"))
    yield Row("10^6 cells: first results stored", "", first - started, 10, True, " s")
    yield Row("10^6 cells: driver's peak memory", "", peak / 2**20, 1, True, " GB")
    yield Row("10^6 cells: files in the store", "", files, 2000, True, "")
    yield Row("10^6 cells: time per cell", "10^5 cells", large / small, 1.3, True)


def rows():
    with tempfile.TemporaryDirectory() as name:
        with mc.cluster(workers=2) as client:
            yield from against_peers("random", 20, client, Path(name))
            yield from against_peers("halton", 10, client, Path(name))
            yield large_model()
        yield from million(Path(name))


if __name__ == "__main__":
    measure_million(sys.argv[1])
