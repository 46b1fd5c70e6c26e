from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mcdist.statistics.means import joint_mean
from mcdist.statistics.moments import FOURTH, HIGH, LOW, THIRD, Moments
from mcdist.statistics.tally import merge_pairwise


def in_parts(values, cuts, weights=None):
    ends = [0, *sorted(cuts), values.shape[-1]]
    parts = [slice(a, b) for a, b in pairwise(ends) if b > a]
    return merge_pairwise(
        {"m": Moments.of(values[..., p].copy(), weights=None if weights is None else weights[p])}
        for p in parts
    )["m"]


@given(st.integers(0, 2**32), st.lists(st.integers(0, 60), max_size=8), st.booleans())
def test_any_split_merges_to_the_moments_of_the_whole(seed, cuts, weighted):
    rng = np.random.default_rng(seed)
    values = rng.lognormal(size=(3, 2, 60))
    weights = rng.random(60) * (rng.random(60) > 0.2) if weighted else None
    merged = in_parts(values, cuts, weights)
    w = np.ones(60) if weights is None else weights
    for row in range(2):
        x = values[:, row]
        mean = np.average(x, axis=1, weights=w)
        np.testing.assert_allclose(merged.mean[0, row], mean, rtol=1e-13)
        covariance = np.cov(x, aweights=w, ddof=0) * w.sum()
        np.testing.assert_allclose(merged.comoment[0, row], covariance, rtol=1e-9)
        powers = [w @ (x[0] - mean[0]) ** power for power in (3, 4)]
        record = merged.records[0, row]
        np.testing.assert_allclose(record[[THIRD, FOURTH]], powers, rtol=1e-9)
        assert tuple(record[[LOW, HIGH]]) == (x[0][w > 0].min(), x[0][w > 0].max())


@given(st.floats(-1e300, 1e300), st.lists(st.integers(0, 50), max_size=6))
def test_a_constant_has_exactly_its_mean_and_no_spread(constant, cuts):
    merged = in_parts(np.full((1, 1, 50), constant), cuts).in_units(None)
    assert (merged.mean.item(), merged.comoment.item()) == (constant, 0)


def test_a_large_offset_keeps_the_variance_of_exact_arithmetic():
    values = 1e9 + np.random.default_rng(0).normal(size=1000)
    exact = [Fraction(value) for value in values]
    mean = sum(exact) / 1000
    squares = float(sum((value - mean) ** 2 for value in exact))
    merged = in_parts(values[None, None], range(0, 1000, 7))
    assert merged.comoment.item() == pytest.approx(squares, rel=1e-6)


@pytest.mark.parametrize("scale", [1e-250, 1e250])
def test_values_whose_squares_are_not_floats_keep_their_spread(scale):
    values = np.random.default_rng(0).random(100)
    values[:30] = 0
    merged = in_parts(values[None, None] * scale, [10, 30, 31, 70])
    deviation = np.ldexp(np.sqrt(merged.scatter()), merged.exponent[:, 0])
    np.testing.assert_allclose(deviation, values.std() * scale, rtol=1e-13)


def test_replicates_give_scipys_standard_error_of_their_means():
    values = np.random.default_rng(0).normal(size=(5, 8))
    joint = joint_mean(Moments.of(values.reshape(1, 1, 40), np.full(5, 8)), np.ones(1), 5)
    assert np.sqrt(joint.covariance.item()) == pytest.approx(stats.sem(values.mean(axis=1)))
    assert joint.dof.item() == 4


def test_two_strata_give_welchs_degrees_of_freedom():
    rng = np.random.default_rng(0)
    first, second = rng.normal(size=6), 5 * rng.normal(size=11)
    moments = Moments.of(np.append(first, second)[None, None], np.array([6, 11]))
    joint = joint_mean(moments, np.array([0.5, 0.5]), 1)
    assert joint.dof.item() == pytest.approx(stats.ttest_ind(first, second, equal_var=False).df)
    assert joint.mean.item() == pytest.approx((first.mean() + second.mean()) / 2)


@given(st.integers(1, 200), st.sampled_from([1, 2]))
def test_a_sum_takes_the_stated_order_for_any_length_and_stride(n, stride):
    x = np.random.default_rng(n).normal(size=n * stride)[::stride]
    lanes = np.zeros(16)
    for row in np.pad(x - x[0], (0, -n % 16)).reshape(-1, 16):
        lanes += row
    while len(lanes) > 1:
        lanes = np.add(*np.split(lanes, 2))
    summary = Moments.of(x[None, None])
    assert summary.mean.item() == x[0] + lanes[0] / n
    assert tuple(summary.records[0, 0, [LOW, HIGH]]) == (x.min(), x.max())


@given(st.lists(st.integers(0, 420), min_size=1, max_size=3), st.sampled_from([2, 33, 1025]))
def test_values_in_either_order_give_the_same_bits(counts, rows):
    values = np.random.default_rng(0).lognormal(size=(sum(counts) + 2, rows)).T[None]
    by_sample, by_row = (Moments.of(x, np.array(counts)) for x in (values, values.copy("C")))
    np.testing.assert_array_equal(by_sample.records, by_row.records)
