import math

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import stats

from mcdist.sampling import points


def cells(n, d, size, **options):
    return (points("lhs", n, d, size=size, **options) * size).astype(np.int64)


@given(size=st.integers(1, 300) | st.integers(1, 70000), seed=st.integers(0, 2**64))
@example(size=257, seed=0)
@example(size=2**16, seed=0)
@example(size=2**16 + 1, seed=0)
def test_each_slice_of_each_axis_has_one_point(size, seed):
    assert (np.arange(size) == np.sort(cells(size, 3, size, seed=seed), axis=0).T).all()


@pytest.mark.parametrize("size", [2, 3, 5])
def test_tiny_designs_take_every_order_equally_often(size):
    counts = np.unique(cells(size, 6000, size), axis=1, return_counts=True)[1]
    assert len(counts) == math.factorial(size) and stats.chisquare(counts).pvalue > 1e-4


@pytest.mark.parametrize("size", [257, 1024, 2**16 + 1, 10**12])
@pytest.mark.parametrize("gap", [1, 16, 256])
def test_the_distance_between_two_points_cells_is_uniform(size, gap):
    first, second = cells(2, 40000, size, step=gap)
    distances = (second - first) % size - 1
    for bins in (distances * 256 // (size - 1), distances % 256):
        assert stats.chisquare(np.bincount(bins, minlength=256)).pvalue > 1e-5


@pytest.mark.parametrize("size", [300, 2**16])
def test_coordinates_are_paired_as_by_a_true_shuffle(size):
    ranks = cells(size, 60, size)
    for values in (ranks, ranks % 16):
        scores = np.corrcoef(values.T)[np.triu_indices(60, 1)] * np.sqrt(size - 1)
        assert stats.kstest(scores, "norm").pvalue > 1e-4


def test_points_are_uniform_within_their_cells():
    assert stats.kstest((points("lhs", 1000, 4) * 1000 % 1).ravel(), "uniform").pvalue > 1e-4
