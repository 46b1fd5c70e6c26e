"""What every sampler promises. A sampler in the table of names is tested here by that alone."""

import dataclasses
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mcdist.sampling import EDGE, Halton, Lattice, Sobol, as_sampler, points, stream_keys
from mcdist.sampling.names import SAMPLERS

EVERY = {
    **SAMPLERS,
    "plain halton": Halton(scramble=False),
    "halton with bases": Halton(bases=[9, 10, 2**31 - 1, 2503, 77]),
    "plain sobol": Sobol(scramble=False),
    "plain lattice": Lattice(shift=False),
    "tent lattice": Lattice(tent=True),
    "plain tent lattice": Lattice(shift=False, tent=True),
    "fibonacci lattice": Lattice.fibonacci(),
}


def each(condition=lambda sampler: True):
    chosen = {name: sampler for name, sampler in EVERY.items() if condition(sampler)}
    return pytest.mark.parametrize("sampler", chosen.values(), ids=chosen)


def filled(sequences, d, runs, step=1):
    out = np.full((d, sum(count for *_, count in runs)), np.nan)
    sequences.fill(out, np.array(runs, np.int64), step)
    return out


def replicates(sampler, d, streams, size, seed=0):
    """Points of shape (d, streams, size)."""
    sequences = sampler.sequences(d, stream_keys(seed, (0,), streams), size)
    runs = [(stream, 0, size) for stream in range(streams)]
    return filled(sequences, d, runs).reshape(d, streams, size)


@each()
@pytest.mark.parametrize("size", [1, 2, 3, 1001, 9000])
def test_points_and_their_reflections_are_inside_the_cube(sampler, size):
    x = replicates(sampler, 2, 3, sampler.usable_size(size))
    assert min(x.min(), (1 - x).min()) >= EDGE


@each()
@given(data=st.data(), step=st.integers(1, 9) | st.integers(1, 3000))
def test_any_runs_join_up_to_the_whole(sampler, data, step):
    size = sampler.usable_size(11000)
    runs = []
    for stream in data.draw(st.lists(st.integers(0, 2), min_size=1, max_size=4)):
        start = data.draw(st.integers(0, size - 1))
        runs.append((stream, start, data.draw(st.integers(0, len(range(start, size, step))))))
    whole = replicates(sampler, 2, 3, size)
    parts = filled(sampler.sequences(2, stream_keys(0, (0,), 3), size), 2, runs, step)
    expected = [whole[:, stream, start::step][:, :count] for stream, start, count in runs]
    np.testing.assert_array_equal(parts, np.hstack(expected))


@each(lambda sampler: sampler.extensible)
@given(
    start=st.integers(0, 100) | st.integers(0, 2**50),
    step=st.just(1) | st.integers(1, 200) | st.integers(1, 2**40),
    n=st.integers(1, 300),
)
def test_an_index_has_the_same_bits_whatever_the_size_step_and_dimension(sampler, start, step, n):
    x = points(sampler, n, 5, start=start, step=step, size=2**52)
    np.testing.assert_array_equal(points(sampler, n, 3, start=start, step=step), x[:, :3])
    np.testing.assert_array_equal(points(sampler, 1, 5, start=start + (n - 1) * step), x[-1:])


@each()
def test_seeds_and_streams_matter_exactly_when_randomised(sampler):
    first, again, other = (replicates(sampler, 2, 2, 89, seed) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert np.all((first != other) == sampler.randomized)
    assert np.all((first[:, 0] != first[:, 1]) == sampler.randomized)


@each()
def test_use_at_one_size_leaves_no_trace_at_another(sampler):
    expected = points(dataclasses.replace(sampler), 55, 2)
    points(sampler, 233, 1, seed=5)
    np.testing.assert_array_equal(points(sampler, 55, 2), expected)


@each(lambda sampler: sampler.randomized)
def test_the_estimate_is_unbiased(sampler):
    x, y = replicates(sampler, 2, 4000, 13)
    means = np.exp(x + 2 * y).mean(axis=1)
    assert stats.ttest_1samp(means, np.expm1(1) * np.expm1(2) / 2).pvalue > 1e-4


@each(lambda sampler: sampler.randomized)
def test_a_point_drawn_from_the_design_is_uniform_down_to_its_fine_digits(sampler):
    x = replicates(sampler, 2, 4000, 5)[:, np.arange(4000), np.arange(4000) % 5]
    for values in (*x, *(x * 2**38 % 1), x.sum(axis=0) % 1):
        assert stats.kstest(values, "uniform").pvalue > 1e-5


@each()
def test_no_coordinates(sampler):
    assert replicates(sampler, 0, 2, 8).shape == (0, 2, 8)


@each()
def test_definitions_are_frozen_and_survive_pickling(sampler):
    copy = pickle.loads(pickle.dumps(sampler))
    assert copy == sampler and hash(copy) == hash(sampler)
    with pytest.raises(dataclasses.FrozenInstanceError):
        sampler.option = 1


@each()
def test_threads_can_share_sequences(sampler):
    size = sampler.usable_size(5000)
    sequences = sampler.sequences(2, stream_keys(0, (0,), 8), size)
    with ThreadPoolExecutor(4) as pool:
        got = list(pool.map(lambda job: filled(sequences, 2, [(job // 4, 0, size)]), range(32)))
    np.testing.assert_array_equal(np.stack(got[3::4], 1), replicates(sampler, 2, 8, size))


@pytest.mark.parametrize("name", ["random", "halton", "sobol", "lattice", "lhs", "fibonacci"])
def test_a_huge_design_in_a_thousand_dimensions_takes_little_memory(name):
    points(name, 1, 1000)  # compiles, and loads the package's data
    tracemalloc.start()
    sequences = as_sampler(name).sequences(1000, stream_keys(0, (0,), 16), 2**50)
    x = filled(sequences, 1000, [(stream, 2**50 - 4, 4) for stream in range(16)])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40e6
    assert stats.kstest(x[:, ::4].ravel(), "uniform").pvalue > 1e-4


@pytest.mark.parametrize("run", [(2, 0, 4), (-1, 0, 4), (0, -1, 4), (0, 4, 4), (0, 0, 3)])
def test_runs_outside_the_design_or_the_block_are_refused(run):
    sequences = Halton().sequences(1, stream_keys(0, (0,), 2), 10)
    with pytest.raises(ValueError, match="do not fill"):
        sequences.fill(np.empty((1, 4)), np.array([run]), 2)


def rmse_slope(sampler, sizes):
    errors = [
        np.exp(replicates(sampler, 2, 64, size, seed=size).sum(axis=0)).mean(axis=1)
        - np.expm1(1) ** 2
        for size in sizes
    ]
    return np.polyfit(np.log(sizes), np.log(np.mean(np.square(errors), axis=1)) / 2, 1)[0]


@pytest.mark.parametrize(
    ("name", "steepest", "shallowest"),
    [
        # Each log RMSE is within about 0.09, so a slope is within 0.017.
        ("random", -0.57, -0.43),
        ("fibonacci", -0.57, -0.43),
        ("halton", -1.1, -0.9),
        ("lattice", -1.1, -0.9),
        ("sobol", -1.6, -1.3),
        ("tent lattice", -2.2, -1.7),
    ],
)
def test_convergence_rate(name, steepest, shallowest):
    assert steepest < rmse_slope(EVERY[name], 2 ** np.arange(6, 15)) < shallowest


@each(lambda sampler: sampler.randomized)
@pytest.mark.parametrize(
    ("f", "exact"),
    [(lambda x, y: 1 / (1 + x), np.log(2)), (lambda x, y: x**2 + y**2 < 1, np.pi / 4)],
    ids=["smooth", "disk"],
)
def test_sixteen_replicates_give_an_honest_interval(sampler, f, exact):
    trials = 1000
    x = replicates(sampler, 2, 16 * trials, sampler.usable_size(128))
    errors = f(*x).mean(axis=1).reshape(trials, 16) - exact
    error, stderr = errors.mean(axis=1), stats.sem(errors, axis=1)
    covered = np.mean(np.abs(error) <= stats.t.ppf(0.975, 15) * stderr)
    assert covered == pytest.approx(0.95, abs=4 * np.sqrt(0.95 * 0.05 / trials))
    assert np.sqrt(np.mean(stderr**2) / np.mean(error**2)) == pytest.approx(1, abs=0.1)
