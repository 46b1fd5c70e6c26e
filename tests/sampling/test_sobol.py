import numpy as np
import pytest
from scipy import special, stats
from scipy.stats import qmc

from mcdist.sampling import Sobol, points

PLAIN = Sobol(scramble=False)


@pytest.mark.parametrize(("n", "d"), [(4096, 40), (16, 21201)])
def test_plain_points_are_scipys(n, d):
    expected = qmc.Sobol(d, scramble=False).random(n)
    np.testing.assert_allclose(points(PLAIN, n, d), expected, rtol=0, atol=1e-15)


def test_all_direction_numbers_are_scipys():
    # Index 2^(k+1) - 1 has the Gray code 2^k, so its point is the kth direction number.
    expected = qmc.Sobol(300, scramble=False, bits=52)._sv / 2**52
    found = [points(PLAIN, 1, 300, start=2 ** (k + 1) - 1)[0] for k in range(52)]
    np.testing.assert_array_equal(np.transpose(found), expected)


def test_the_first_point_has_finite_normals():
    assert np.isfinite(special.ndtri(points(PLAIN, 1, 5))).all()


@pytest.mark.parametrize("start", [0, 2**40])
def test_scrambling_keeps_the_net(start):
    x = points("sobol", 1024, 2, start=start)
    for bits in range(11):
        assert len(np.unique((x * [2**bits, 2 ** (10 - bits)]).astype(int), axis=0)) == 1024


def test_errors_are_normal_with_the_variance_of_a_nested_scramble():
    # Linear scrambling alone has this variance too, but an excess kurtosis in the hundreds.
    n, trials = 1024, 4000
    errors = np.array([points("sobol", n, 1, seed=seed).mean() - 0.5 for seed in range(trials)])
    assert errors.var() * 12 * n**3 == pytest.approx(1, abs=4 * np.sqrt(2 / trials))
    assert abs(stats.kurtosis(errors)) < 4 * np.sqrt(24 / trials)


def test_too_many_dimensions():
    with pytest.raises(ValueError, match="21201 coordinates, but the points have 21202"):
        points("sobol", 1, 21202)
