"""Chunk sizes and utilisation, on a virtual clock so that no test is timed."""

import json
import threading

import numpy as np
import pytest

import mcdist as mc
from benchmarks.many_workers import VirtualCluster, work_for
from benchmarks.utilisation import NORMAL, cases
from mcdist.execution import tasks
from tests.common import assert_same_bits, uniform, unwarned


def slow(each, call=0.0):
    return uniform(lambda x: work_for(call + each * len(x)) or x, vectorized=True)


def on_virtual_workers(run, workers=16):
    with VirtualCluster(workers, 0.003).in_charge() as cluster:
        return run(), cluster.busy / workers / cluster.time


@pytest.mark.parametrize(
    ("each", "call", "size"), [(0.01, 0, 64), (60, 0, 1), (1e-8, 0, 8192), (1e-3, 0.2, 2048)]
)
def test_a_measured_chunk_takes_about_half_a_second_or_outweighs_the_call(each, call, size):
    problem = slow(each, call)
    measured, _ = on_virtual_workers(lambda: mc.estimate(problem, n=99, seed=1, chunk_size="auto"))
    given, _ = on_virtual_workers(lambda: mc.estimate(problem, n=99, seed=1, chunk_size=size))
    assert measured.details.chunk_size == size
    assert (measured.value, measured.stderr) == (given.value, given.stderr)


def test_measured_chunks_keep_workers_busy_where_the_usual_ones_cannot():
    def share(size):
        return on_virtual_workers(lambda: mc.estimate(slow(0.01), n=2**15, chunk_size=size))[1]

    assert share(None) < 0.26  # four chunks for sixteen workers
    assert share("auto") > 0.85


def test_a_checkpoint_and_a_store_use_their_measured_size_again(tmp_path):
    def run(each):
        speed.spend = lambda samples: work_for(each * samples)
        options = {"n": 500, "chunk_size": "auto"}
        result = mc.estimate(problem, seed=1, checkpoint=tmp_path / "c", **options)
        seeds = 1 if each == 0.01 else 2
        return result, mc.Study(problem, seeds=seeds, **options).run(tmp_path / "s")

    speed = threading.local()  # no part of the definition
    problem = uniform(lambda x: speed.spend(len(x)) or x, vectorized=True)
    with unwarned():
        (first, _), _ = on_virtual_workers(lambda: run(0.01))
        (again, ds), _ = on_virtual_workers(lambda: run(1.0))
    assert_same_bits(first, again)
    assert ds.attrs["chunk_size"] == 64
    assert ds.value.sel(seed=1) == first.value


def test_a_store_goes_on_under_another_chunk_size(tmp_path):
    before = mc.Study(mc.models.ln2(), n=500, seeds=2).run(tmp_path / "s")
    after = mc.Study(mc.models.ln2(), n=500, seeds=4, chunk_size=50).run(tmp_path / "s")
    np.testing.assert_array_equal(after.seconds.sel(seed=[0, 1]), before.seconds)
    np.testing.assert_allclose(after.value, mc.Study(mc.models.ln2(), n=500, seeds=4).run().value)


def test_a_lazy_graph_has_a_leaf_for_each_of_hundreds_of_workers():
    graph = mc.estimate(mc.models.ln2(), n=2**22, compute=False).__dask_graph__()
    assert sum(key[0].startswith("chunks") for key in graph if isinstance(key, tuple)) == 512
    with pytest.raises(ValueError, match="give a number"):
        mc.estimate(mc.models.ln2(), n=9, chunk_size="auto", compute=False)


def test_processor_types_are_recorded_and_a_mixture_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(tasks, "processor", lambda: "old")
    mc.Study(mc.models.ln2(), n=100, seeds=1).run(tmp_path / "s")
    monkeypatch.setattr(tasks, "processor", lambda: "new")
    with pytest.warns(mc.McdistWarning, match="different types of processor: 'new', 'old'"):
        ds = mc.Study(mc.models.ln2(), n=100, seeds=2).run(tmp_path / "s")
    assert json.loads(ds.attrs["processors"]) == ["new", "old"]


@pytest.mark.parametrize("case", cases(1))
def test_hundreds_of_workers_are_kept_busy(case):
    with unwarned():
        _, share = on_virtual_workers(lambda: cases(256)[case](None), 256)
    assert share > 0.85


def test_a_wrong_declared_cost_soon_gives_way_to_timings():
    def model(x, level):
        work_for(0.01 * 8**level)
        return x * (1 + 2.0**-level)

    problem = mc.Multilevel(model, NORMAL, vectorized=False, cost=lambda level: 1.1**level)
    with unwarned():
        _, share = on_virtual_workers(lambda: mc.estimate(problem, rmse=0.02, seed=1))
    assert share > 0.8
