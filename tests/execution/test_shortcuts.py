"""Quicker routes through small chunks, small cells and wide outputs give the usual bits."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import mcdist as mc
from benchmarks.many_workers import VirtualCluster, work_for
from mcdist.estimators.mean.batched import PlainCells
from mcdist.execution import subtrees
from mcdist.planning.batches import Evaluator
from tests.common import SAMPLERS, assert_same_bits, uniform, unwarned

INPUTS = {"a": stats.gamma(2), "z": mc.IID(stats.norm(), 2)}
GRID = np.linspace(0.1, 1, 40)


def run(problem, method="random", **options):
    with unwarned():
        return mc.estimate(problem, method, **{"seed": 3, "scheduler": "sync"} | options)


def spy(patch, owner, name):
    calls, original = [], getattr(owner, name)
    patch.setattr(owner, name, lambda *given: calls.append(given) or original(*given))
    return calls


@settings(max_examples=40)
@given(
    st.sampled_from(SAMPLERS),
    st.integers(1, 700),
    st.sampled_from([None, 2, 3, 7]),
    st.sampled_from([1.0, 1e-250, 1e250]),
)
def test_joined_chunks_have_the_bits_of_single_ones(sampler, n, chunk_size, scale):
    def model(a, z):
        return a * z[1] * (scale if a > 3 else 1.0)

    results = []
    for seconds in (0.0, 1e6):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(subtrees, "_JOINED_SECONDS", seconds)
            problem = mc.Problem(model, INPUTS, vectorized=False)
            results.append(run(problem, sampler, n=n, chunk_size=chunk_size))
    assert_same_bits(*results)


@pytest.mark.parametrize(
    ("model", "options", "joins"),
    [
        (lambda x: x, {}, True),
        (lambda x: x, {"method": "halton", "chunk_size": 5, "n": 4000}, True),
        (lambda x: work_for(0.02) or x, {}, False),
        (lambda x, rng: x + rng.random(), {}, False),
        (lambda x: x, {"quantiles": [0.5]}, False),
        (lambda x: x, {"on_error": "skip"}, False),
    ],
)
def test_only_quick_plain_chunks_are_joined(model, options, joins, monkeypatch):
    joined = spy(monkeypatch, Evaluator, "joined")
    with VirtualCluster(1, 0.0).in_charge():
        run(uniform(model, vectorized=False), **{"n": 256} | options)
    assert bool(joined) == joins


@pytest.mark.parametrize(
    ("other", "vectorized", "joins"),
    [(lambda x: x, False, True), (lambda x: x, True, False), (lambda x, rng: x, False, False)],
)
def test_a_difference_is_joined_only_if_both_sides_can_be(other, vectorized, joins, monkeypatch):
    joined = spy(monkeypatch, Evaluator, "joined")
    sides = uniform(lambda x: x * x, vectorized=False), uniform(other, vectorized=vectorized)
    with VirtualCluster(1, 0.0).in_charge():
        run(mc.difference(*sides), n=64)
    assert bool(joined) == joins


def test_a_failure_among_joined_chunks_names_its_sample():
    x = mc.points("random", 300, 1, seed=3)[:, 0]
    with pytest.raises(mc.ModelError) as caught:
        run(uniform(lambda x, bad=x[200]: 1 / (x - float(bad)), vectorized=False), n=300)
    assert caught.value.inputs == {"x": x[200]}


@pytest.mark.parametrize("sampler", SAMPLERS[:-1])
def test_cells_that_draw_their_inputs_together_have_their_own_bits(sampler, monkeypatch):
    def model(a, z, rng, k):
        z *= k  # which must not reach another cell
        return np.column_stack([a * z.sum(axis=1), z @ [0.3, 0.7] + rng.random(len(a))])

    problem, seeds = mc.Problem(model, INPUTS, vectorized=True), [5, 0, 2**62, 7, 9]
    drawn = spy(monkeypatch, PlainCells, "_points")
    with unwarned():
        ds = mc.Study(problem, sampler, n=100, seeds=seeds, params={"k": [2, 3]}).run(
            scheduler="sync"
        )
    assert drawn
    for k, seed in [(k, seed) for k in (2, 3) for seed in seeds]:
        alone, cell = (
            run(problem.with_params(k=k), sampler, n=100, seed=seed),
            ds.sel(k=k, seed=seed),
        )
        np.testing.assert_array_equal(cell.value.squeeze(), alone.value)
        np.testing.assert_array_equal(cell.stderr.squeeze(), alone.stderr)


@pytest.mark.parametrize("fails_in", ["the model", "an input"])
def test_a_failure_among_such_cells_stays_in_its_own(fails_in):
    bad = mc.points("random", 8, 2, seed=4)[5, 0]

    def checked(x, place):
        if place == fails_in and (x == bad).any():
            raise ArithmeticError
        return x

    inputs = {"x": stats.uniform(), "y": lambda x: stats.norm(checked(x, "an input"))}
    problem = mc.Problem(lambda x, y: checked(x, "the model") + y, inputs, vectorized=True)
    with unwarned():
        ds = mc.Study(problem, n=8, seeds=8).run(scheduler="sync").squeeze()
    assert ds.seed[ds.error != ""].values.tolist() == [4]


def field(x):
    return np.sin(x[:, None] * GRID)


@pytest.mark.parametrize("method", ["random", "sobol"])
@pytest.mark.parametrize("scale", [1.0, 1e250])
def test_the_layout_of_a_wide_output_changes_no_bit(method, scale, tmp_path):
    options = {"n": 4000, "quantiles": [0.3], "histogram": [0, 0.5, 1]}
    by_sample = uniform(lambda x: scale * field(x))
    result = run(by_sample, method, **options)
    by_output = uniform(lambda x: np.asfortranarray(scale * field(x)))
    assert_same_bits(result, run(by_output, method, **options))
    assert_same_bits(result, run(by_sample, method, checkpoint=tmp_path / "c", **options))


@pytest.mark.parametrize("view", [lambda out, n: out[:n], lambda out, n: out.reshape(-1, 40)[:n]])
def test_a_model_may_return_its_own_buffer(view):
    buffer = np.empty((64, len(GRID)))

    def model(x):
        buffer.fill(0)
        out = buffer if len(x) == len(buffer) else view(buffer, len(x))
        out[:] = field(x)
        return out

    for n in (64, 50):
        expected = field(mc.points("random", n, 1, seed=3)[:, 0]).mean(axis=0)
        np.testing.assert_allclose(run(uniform(model), n=n).value, expected, rtol=1e-13)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_one_bad_value_in_a_wide_output_is_found(bad):
    def model(x):
        y = field(x)
        y[x == x.max(), 7] = bad
        return y

    with pytest.raises(mc.ModelError, match=f"returned {bad}"):
        run(uniform(model), n=2048)
