"""Runs that hang, leak or hold the GIL, on real worker processes."""

import ctypes
import logging
import os
import sys
import threading
import time

import dask
import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster

import mcdist as mc
from mcdist.execution import activity, driver, supervision
from mcdist.execution.clusters import local
from tests.common import cells_done, eventually, uniform

pytestmark = pytest.mark.cluster
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


@pytest.fixture(autouse=True)
def impatient(monkeypatch, caplog):
    monkeypatch.setattr(supervision, "PATIENCE_SECONDS", 1.0)
    monkeypatch.setattr(activity, "STALL_SECONDS", 3.0)
    caplog.set_level(logging.WARNING, "mcdist")


def leaking(megabytes):
    def model(x):
        sys.__dict__.setdefault("leaked", []).append(np.ones(megabytes * 2**17))
        return x

    return uniform(model, vectorized=False)


@pytest.mark.parametrize("on_threads", [False, True])
def test_a_hung_run_is_named_and_holds_back_no_other_cell(on_threads, client, tmp_path, caplog):
    gate, log = tmp_path / "gate", tmp_path / "log"

    def model(x, k):
        with log.open("a") as file:
            file.write(f"{k}\n")
        while k == 3 and not gate.exists():
            time.sleep(0.05)
        return x + k

    def open_the_gate():
        try:
            eventually(lambda: cells_done(tmp_path / "s") == 39 and "k=3" in caplog.text, 100)
            seen.append(caplog.text)
        finally:
            gate.touch()

    seen, study = [], mc.Study(uniform(model, vectorized=False), n=2, params={"k": range(40)})
    threading.Thread(target=open_the_gate).start()
    with dask.config.set(num_workers=2):
        ds = study.run(tmp_path / "s", scheduler="threads" if on_threads else client)
    assert (ds.status == 1).all()
    assert on_threads or "on the worker tcp://127.0.0.1" in seen[0]
    assert "the cell method=random, k=3, n=2, seed=0 (at x=0." in seen[0]
    assert len(log.read_text().split()) == 80


def test_a_hung_run_is_named_without_a_cluster(caplog):
    def model(x):
        return eventually(lambda: "the estimate (at x=" in caplog.text, 30) * x

    assert mc.estimate(uniform(model, vectorized=False), n=1, scheduler="sync").evaluations == 1


def test_our_workers_are_replaced_when_a_model_leaks(monkeypatch):
    start = local.scheduler_here
    monkeypatch.setattr(local, "scheduler_here", lambda **o: start(memory_limit="800MB", **o))
    impatience = dask.config.set({"distributed.deploy.lost-worker-timeout": "0s"})
    with impatience, mc.cluster(workers=1) as client:
        before = set(client.run(os.getpid).values())
        assert mc.estimate(leaking(4), n=200, seed=1).evaluations == 200
        client.wait_for_workers(1, timeout=60)
        assert set(client.run(os.getpid).values()) != before


def test_a_leak_on_another_cluster_is_named():
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, memory_limit="800MB", **LOOPBACK) as theirs,
        Client(theirs, set_as_default=False) as client,
        pytest.raises(mc.ClusterError, match="paused 1 of 1 workers because their memory"),
    ):
        mc.estimate(leaking(4), n=400, seed=1, scheduler=client)


def test_a_guarded_child_keeps_to_the_workers_memory_limit(tmp_path):
    def model(x):
        if "mcdist.execution.guard" not in psutil.Process().cmdline():
            os._exit(1)
        held = np.ones(2**27)
        time.sleep(30)
        return x * held[0]

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(n_workers=1, threads_per_worker=1, memory_limit="800MB", **LOOPBACK) as theirs,
        Client(theirs, set_as_default=False) as client,
        pytest.raises(mc.ModelError, match="stopped at the worker's memory limit"),
    ):
        mc.estimate(uniform(model, vectorized=False), n=1, scheduler=client)


def test_a_model_that_holds_the_gil_past_the_workers_ttl_is_explained_and_finishes(caplog):
    problem = uniform(lambda x: ctypes.PyDLL(None).sleep(12) + x, vectorized=False)
    with (
        dask.config.set({"distributed.scheduler.worker-ttl": "2s"}),
        LocalCluster(n_workers=1, threads_per_worker=1, **LOOPBACK) as theirs,
        Client(theirs, set_as_default=False) as client,
    ):
        assert 0 < mc.estimate(problem, n=1, scheduler=client).value < 1
    assert "holds the GIL" in caplog.text


def test_long_chunks_that_leave_workers_idle_are_named(monkeypatch, caplog):
    monkeypatch.setattr(driver, "IDLE_WARNING_SECONDS", 0.1)
    threads = {"n_workers": 1, "threads_per_worker": 4, "processes": False, "protocol": "tcp://"}
    with LocalCluster(**threads, **LOOPBACK) as here, Client(here, set_as_default=False) as client:
        problem = uniform(lambda x: time.sleep(2) or x, vectorized=True)
        mc.estimate(problem, n=500, scheduler=client)
    assert "3 of 4 workers are idle" in caplog.text
    assert "chunk_size='auto'" in caplog.text
