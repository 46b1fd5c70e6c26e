import numpy as np
import pytest
from scipy import stats

import mcdist as mc
from tests.common import SAMPLERS, assert_covers

X = {"x": stats.uniform()}


def halving(x, level):
    """The mean is 1/2 + 2**-level / 3, so alpha is 1 and beta is 2."""
    return x + x**2 / 2**level


def test_fixed_counts_telescope_and_are_costed():
    calls = []

    def model(x, level):
        calls.extend([level] * len(x))
        return halving(x, level)

    result = mc.estimate(
        mc.Multilevel(model, X, cost=lambda level: 4**level, vectorized=True),
        n=[900, 300, 100],
        seed=1,
    )
    details = result.details
    assert np.bincount(calls).tolist() == [1200, 400, 100]
    assert (result.evaluations, result.cost) == (1700, 900 + 300 * 5 + 100 * 20)
    assert details.level_samples.values.tolist() == [900, 300, 100]
    assert result.value == pytest.approx(details.level_mean.sum())
    assert result.stderr**2 == pytest.approx((details.level_variance / details.level_samples).sum())
    assert abs(result.value - (0.5 + 1 / 12)) < 5 * result.stderr
    assert details.interval_includes_bias
    assert result.interval()[1] - result.value > details.bias_estimate + 1.9 * result.stderr


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.parametrize(
    "reduction",
    [
        {},
        {"antithetic": True},
        {"controls": [mc.Control(lambda x: x, 0.5)]},
        {"proposal": [{"x": stats.beta(2, 1)}, {}], "self_normalize": True},
    ],
)
def test_every_method_reaches_the_rmse(sampler, reduction):
    problem = mc.Multilevel(lambda x, level: halving(x, level)[:, None] * [1, 2], X)
    result = mc.estimate(problem, mc.Method(sampler, **reduction), rmse=0.005, seed=1)
    assert result.converged
    assert (np.hypot(result.stderr, result.details.bias_estimate) <= 0.005).all()
    assert_covers(result, [0.5, 1])
    np.testing.assert_allclose(result.variance, [1 / 12, 4 / 12], rtol=0.4)
    assert result.details.level_alpha == pytest.approx(1, abs=0.2)


def test_samples_follow_giles_allocation():
    details = mc.estimate(mc.models.european_option("milstein"), rmse=0.01, seed=1).details
    variance, cost = details.level_variance, details.level_cost
    best = np.sqrt(variance / cost) * np.sqrt(variance * cost).sum() / (0.75 * 0.01**2)
    assert (variance / details.level_samples).sum() <= 0.75 * 0.01**2
    assert (details.level_samples >= best / 1.25).all()
    assert (details.level_samples * cost).sum() < 1.05 * (best * cost).sum()
    assert details.saving > 50


@pytest.mark.parametrize("vectorized", [True, False])
def test_both_levels_of_a_pair_see_the_same_noise(vectorized):
    def model(level, rng, size):
        noise = rng.normal(size=size if vectorized else None)
        rng.random(level)  # the levels use different amounts
        return noise + 2.0**-level

    result = mc.estimate(mc.Multilevel(model, {}, vectorized=vectorized), n=[50, 50, 50], seed=1)
    assert result.details.level_variance[0] > 0.3
    np.testing.assert_allclose(result.details.level_variance[1:], 0, atol=1e-28)


def test_fine_levels_get_smaller_chunks():
    longest = {}

    def model(x, level):
        longest[level] = max(longest.get(level, 0), len(x))
        return halving(x, level), halving(x, level - 1)

    mc.estimate(mc.Multilevel(model, X, coupled=True), n=[10_000] * 9, seed=1, scheduler="sync")
    assert longest[0] == 4 * longest[2] == 256 * longest[8]


def test_the_covariance_telescopes():
    problem = mc.Multilevel(lambda x, level: halving(x, 4 * level)[:, None] * [1, -2], X)
    result = mc.estimate(problem, "sobol", n=[4096] * 4, seed=1, covariance=True)
    np.testing.assert_allclose(result.covariance, np.outer([1, -2], [1, -2]) / 12, rtol=0.01)


def test_the_chance_of_an_event_on_the_finest_level():
    problem = mc.probability(mc.Multilevel(halving, X), below=0.3)
    assert_covers(mc.estimate(problem, "sobol", rmse=0.003, seed=1), 0.3)


def test_levels_without_variance_break_nothing():
    exact = mc.estimate(mc.Multilevel(lambda x, level: x, X), rmse=0.01, seed=1)
    assert (exact.converged, exact.details.bias_estimate, exact.details.sizes["level"]) == (
        True,
        0,
        3,
    )
    shifted = mc.estimate(mc.Multilevel(lambda x, level: 0 * x + 2.0**-level, X), rmse=0.01, seed=1)
    assert (shifted.converged, shifted.value, shifted.stderr) == (True, 2.0**-8, 0)


def test_bias_left_at_max_level_is_reported():
    with pytest.warns(mc.McdistWarning, match="bias at level 3.*Raise max_level"):
        result = mc.estimate(mc.Multilevel(halving, X, max_level=3), rmse=0.005, seed=1)
    assert not result.converged
    assert result.details.bias_estimate == pytest.approx(1 / 24, rel=0.1)


def test_levels_that_are_not_coupled_are_reported():
    def model(level, rng, size):
        return rng.normal(size=(level + 1, size))[-1]

    with pytest.warns(mc.McdistWarning) as caught:
        mc.estimate(mc.Multilevel(model, {}), rmse=0.05, seed=1)
    assert "not coupled" in str(caught[0].message)


@pytest.mark.parametrize("sampler", ["random", "sobol"])
def test_a_tolerance_beyond_max_n_stops_with_its_cost(sampler):
    with pytest.warns(mc.McdistWarning, match="would need at least.*at a cost of"):
        result = mc.estimate(mc.Multilevel(halving, X), sampler, rmse=1e-9, max_n=10**5, seed=1)
    assert not result.converged
    assert result.evaluations <= 10**5 < result.details.required_cost


def test_level_rates_of_the_milstein_scheme():
    rates = mc.level_rates(mc.models.european_option("milstein"), n=20_000, levels=7, seed=1)
    assert (rates.alpha, rates.beta) == pytest.approx((0.96, 1.93), abs=0.1)
    assert (rates.consistency < 1).all()
    assert ((rates.kurtosis > 1) & (rates.seconds > 0)).all()


def test_level_rates_have_the_closed_form_moments():
    rates = mc.level_rates(mc.Multilevel(halving, X), n=10**5, levels=4, seed=1).isel(level=3)
    square = stats.beta(0.5, 1)
    expected = -square.mean() / 8, square.var() / 64, square.stats("k") + 3
    assert (rates.mean_diff, rates.variance_diff, rates.kurtosis) == pytest.approx(
        expected, rel=0.02
    )


def test_a_sum_that_does_not_telescope_is_reported():
    problem = mc.Multilevel(lambda x, level: (x, x + 0.3), X, coupled=True)
    with pytest.warns(mc.McdistWarning, match="does not telescope"):
        mc.level_rates(problem, n=1000, levels=3, seed=1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mc.Multilevel(lambda x: x, X), "must take the argument 'level'"),
        (lambda: mc.Multilevel(halving, lambda level: X), "need coupled=True"),
        (lambda: mc.Multilevel(halving, X, cost=lambda level: 0), r"cost\(0\)"),
        (lambda: mc.estimate(mc.Multilevel(halving, X), n=100), "one n for each level"),
        (lambda: mc.estimate(mc.Multilevel(halving, X), atol=0.1, rmse=1), "one target"),
        (lambda: mc.estimate(mc.Multilevel(halving, X, coupled=True), n=[9]), r"\(fine, coarse\)"),
        (lambda: mc.level_rates(mc.models.ln2(), n=10, levels=3), "Multilevel"),
    ],
)
def test_mistakes_are_explained(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
