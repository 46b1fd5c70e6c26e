"""Ideal time over wall time, on runs of about a minute."""

import math
import time
import warnings
from unittest import mock

import numpy as np
from scipy import stats

import mcdist as mc
from benchmarks.harness import Row
from benchmarks.many_workers import VirtualCluster, sleeping_workers, work_for
from mcdist.execution import packing

SECONDS = 60
REAL, VIRTUAL = 256, (1000, 4000)
NORMAL = {"x": stats.norm()}


def half_a_second(x):
    work_for(0.5)
    return x


def ten_milliseconds_each(x):
    work_for(0.01 * len(x))
    return x


def estimate(problem, each=None, **target):
    """A function from a scheduler to the seconds that the model spent."""

    def run(scheduler):
        result = mc.estimate(problem, seed=1, scheduler=scheduler, progress=False, **target)
        return result.cost * each

    return run


def dear_fine_levels(work):
    """A run takes 0.05 s on level 0, and 4 s on level 4."""
    scale = 0.01 * math.sqrt(0.75 * work) / 1.046

    def model(x, y, level):
        work_for(0.05 * 3**level)
        return scale * (x + y / 2**level) + 0.06 / 2**level

    options = {"vectorized": False, "max_level": 4, "cost": lambda level: 3.0**level, "alpha": 1}
    problem = mc.Multilevel(model, NORMAL | {"y": stats.norm()}, **options)
    return estimate(problem, 0.05, rmse=0.01)


def uneven_cells(work):
    """Eight runs each. Those of the last cell take 100 times as long as those of the first."""
    times = np.geomspace(1, 100, 2000)
    times *= work / times.sum() / 8

    def model(x, t):
        work_for(t)
        return x + t

    study = mc.Study(mc.Problem(model, NORMAL, vectorized=False), n=8, params={"t": times.tolist()})

    def run(scheduler):
        study.run(scheduler=scheduler, progress=False)
        return work

    return run


def cases(workers):
    work = workers * SECONDS
    scalar = mc.Problem(half_a_second, NORMAL, vectorized=False)
    vectorized = mc.Problem(ten_milliseconds_each, NORMAL, vectorized=True)
    return {
        "a scalar model at 0.5 s": estimate(scalar, 0.5, n=2 * work),
        "a vectorised model at 10 ms a sample": estimate(
            vectorized, 0.01, n=100 * work, chunk_size="auto"
        ),
        "a tolerance": estimate(scalar, 0.5, atol=1.96 / math.sqrt(2 * work)),
        "multilevel with dear fine levels": dear_fine_levels(work),
        "2,000 uneven cells": uneven_cells(work),
    }


def lazy_graph(client):
    """Its 512 chunks take half a minute each."""
    n, each = 2**22, REAL * SECONDS / 2**22
    problem = mc.Problem(lambda x: work_for(each * len(x)) or x, NORMAL, vectorized=True)
    mc.estimate(problem, n=n, seed=1, compute=False).compute(scheduler=client)
    return n * each


def task_cost(client):
    """The processor time that driver and scheduler, both in this process, spend on each task.

    The tasks do nothing, so they come as fast as they can, as when the driver is what limits a run.
    """
    scheduler, problem = client.cluster.scheduler, mc.Problem(lambda x: x, NORMAL, vectorized=False)
    costs = []
    with mock.patch.object(packing, "_LONGEST", 1e-9):
        for _ in range(3):
            tasks, spent = scheduler.n_tasks, time.process_time()
            mc.estimate(problem, n=4 * REAL, scheduler=client)
            costs.append((time.process_time() - spent) / (scheduler.n_tasks - tasks))
    return float(np.median(costs))


def real_rows(client):
    """A run takes a minute, so only a figure near its target is the median of three."""

    def share(run):
        start = time.perf_counter()
        return 100 * run(client) / REAL / (time.perf_counter() - start)

    for name, run in (cases(REAL) | {"compute=False at n = 2^22": lazy_graph}).items():
        shares = [share(run)]
        shares += [share(run) for _ in range(2 * (abs(shares[0] - 85) < 2))]
        yield Row(f"{name}, {REAL} real workers", "ideal", np.median(shares), 85, unit="%")


def virtual_rows(cost):
    for workers in VIRTUAL:
        for name, run in cases(workers).items():
            with VirtualCluster(workers, cost).in_charge() as cluster:
                run(None)
            share = 100 * cluster.busy / workers / cluster.time
            work, note = f"{name}, {workers:,} virtual workers", f"{cost * 1e3:.1f} ms a task"
            # docs/benchmarks.md says why these two fall short.
            stretch = workers > 1000 and ("multilevel" in name or "uneven" in name)
            yield Row(work, "ideal", share, 80, unit="%", stretch=stretch, note=note)


def rows():
    with warnings.catch_warnings(action="ignore", category=mc.McdistWarning):
        with sleeping_workers(REAL) as client:
            cost = task_cost(client)
            yield from real_rows(client)
        yield from virtual_rows(cost)
