import ctypes
import os
import sys
import threading
import time

import numpy as np
import psutil
import pytest

import mcdist as mc
from mcdist.external import memory, time_limit
from tests.common import assert_same_bits, eventually, have_ended, uniform, unwarned

PAIRS = mc.Method(antithetic=True)


def hangs_above_a_half(x):
    if x > 0.5:
        ctypes.PyDLL(None).sleep(600)  # in compiled code, and holding the GIL
    return 1.0


def test_a_call_that_hangs_is_named_or_skipped():
    problem = uniform(hangs_above_a_half, vectorized=False, timeout=1)
    with pytest.raises(mc.ModelError, match="time limit of 1 s") as caught:
        mc.estimate(problem, PAIRS, n=2, seed=1)
    assert caught.value.inputs["x"] > 0.5
    with unwarned():
        result = mc.estimate(problem, PAIRS, n=2, seed=1, on_error="skip")
    assert (result.value, result.failures) == (1, 1)


def test_a_limit_changes_no_bits_and_no_store(client, tmp_path):
    def study(seeds, **limit):
        def model(x, k, rng):
            return {"y": k * x + rng.normal(), "series": np.array([x, 2 * x])}

        problem = uniform(model, vectorized=False, **limit)
        return mc.Study(problem, n=[32], seeds=seeds, params={"k": [1, 2]})

    with unwarned():
        study(1).run(tmp_path / "s")
        limited, plain = study(2, timeout=60).run(tmp_path / "s", scheduler=client), study(2).run()
    np.testing.assert_array_equal(limited.y, plain.y)
    np.testing.assert_array_equal(limited.series, plain.series)


def test_errors_and_crashes_are_failures_and_nothing_is_left_running(monkeypatch):
    monkeypatch.setattr(time_limit, "IDLE_SECONDS", 0.5)
    before = set(psutil.Process().children())
    with pytest.raises(mc.ModelError, match=r"(?s)ZeroDivisionError.*at x=0\..*x / 0"):
        mc.estimate(uniform(lambda x: x / 0, vectorized=False, timeout=60), n=1, seed=1)
    with pytest.raises(mc.ModelError, match=r"crashed its process \(exit code 3\)"):
        mc.estimate(uniform(lambda x: os._exit(3), vectorized=False, timeout=60), n=1, seed=1)
    eventually(lambda: have_ended(set(psutil.Process().children()) - before), 20)


def test_levels_take_a_limit_too():
    def levels(**limit):
        problem = mc.Multilevel(lambda x, level: x / 2**level, uniform(lambda x: x).inputs, **limit)
        return mc.estimate(problem, n=[500, 200], seed=1, scheduler="sync")

    assert_same_bits(levels(timeout=60), levels())


def test_a_program_takes_the_tighter_limit(tmp_path):
    slow = mc.Command(["sleep", "60"], timeout=30, scratch=tmp_path)
    with pytest.raises(mc.ModelError, match="time limit of 0.2 s"):
        mc.estimate(mc.Problem(slow, {}, timeout=0.2), n=1)


def test_a_model_that_cannot_leave_this_process_is_refused():
    lock = threading.Lock()
    problem = uniform(lambda x: x + lock.locked(), timeout=1)
    with pytest.raises(mc.ModelError, match="cannot be sent there"):
        mc.estimate(problem, n=4, on_error="skip")


def test_a_child_that_leaks_is_replaced_and_one_that_outgrows_the_worker_is_stopped(monkeypatch):
    def model(x, megabytes, seconds):
        sys.__dict__.setdefault("leaked", []).append(np.ones(megabytes * 2**17))
        time.sleep(seconds)
        return len(sys.leaked)

    monkeypatch.setenv(memory.LIMIT, str(10**9))
    problem = uniform(model, vectorized=False, timeout=60, params={"megabytes": 60, "seconds": 0.1})
    with unwarned():
        calls_in_child = mc.estimate(problem, n=16, histogram=1, scheduler="sync").details.bin_edges
    assert 1 < calls_in_child.max() < 14
    with pytest.raises(mc.ModelError, match="memory limit of 1 GB"):
        mc.estimate(problem.with_params(megabytes=1000, seconds=60), n=1)
