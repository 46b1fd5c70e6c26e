import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from mcdist.inputs import normal_quantile


def test_agrees_with_ndtri_everywhere():
    rng = np.random.default_rng(0)
    joins = np.outer([0.075, 0.925, np.exp(-25)], 1 + np.arange(-8, 9) * 2.0**-52).ravel()
    tails = np.geomspace(1e-320, 0.4, 50_000)
    u = np.concatenate([rng.random(200_000), joins, tails, 1 - tails[tails > 2.0**-53]])
    np.testing.assert_allclose(normal_quantile(u), special.ndtri(u), rtol=1e-14, atol=0)


def test_ends_and_impossible_probabilities():
    u = np.array([0, 0.5, 1, np.nan, -1, 2])
    np.testing.assert_array_equal(normal_quantile(u), [-np.inf, 0, np.inf] + [np.nan] * 3)


def test_works_in_place_or_leaves_its_argument_alone():
    u = np.random.default_rng(0).random((3, 700))
    kept = u.copy()
    z = normal_quantile(u)
    np.testing.assert_array_equal(u, kept)
    np.testing.assert_array_equal(normal_quantile(u, np.empty_like(u)), z)
    assert normal_quantile(u, out=u) is u
    np.testing.assert_array_equal(u, z)
    with pytest.raises(ValueError, match="contiguous"):
        normal_quantile(kept.T, out=kept.T)


@given(st.integers(0, 2500), st.integers(0, 70))
def test_a_value_does_not_depend_on_its_place(start, length):
    u = np.random.default_rng(0).random(2600) ** 3
    part = slice(start, start + length)
    np.testing.assert_array_equal(normal_quantile(u[part]), normal_quantile(u)[part])
