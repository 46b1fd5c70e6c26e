import numpy as np
import pytest
from scipy import stats

import mcdist as mc


def test_chebyshevs_interval_holds_for_the_law_that_attains_it():
    # Mass 1/40 at each of -1 and 1 has variance 1/20: exactly 5% lies at the interval's ends.
    assert mc.chebyshev_interval(0, 1 / 20, 1, 0.95) == pytest.approx((-1, 1))


@pytest.mark.parametrize("chance", [0.001, 0.1, 0.5])
def test_the_sample_size_is_enough_for_exact_binomial_errors(chance):
    n = mc.chebyshev_sample_size(chance * (1 - chance), 0.01, 0.9)
    counts = np.arange(n + 1)
    assert stats.binom.pmf(counts, n, chance)[np.abs(counts / n - chance) >= 0.01].sum() <= 0.1
    assert mc.chebyshev_interval(0, chance * (1 - chance), n, 0.9)[1] == pytest.approx(0.01, 0.01)


@pytest.mark.parametrize("law", [stats.expon(), stats.pareto(1.5), stats.lognorm(2)])
def test_markovs_bound_lies_above_true_tails(law):
    for threshold in (0.1, 2, 50):
        assert law.sf(threshold) <= mc.markov_bound(law.mean(), threshold) <= 1


def test_a_negative_mean_or_variance_is_refused():
    with pytest.raises(ValueError, match="mean cannot be negative"):
        mc.markov_bound(-1, 2)
    with pytest.raises(ValueError, match="variance cannot be negative"):
        mc.chebyshev_sample_size(-1, 0.1)
