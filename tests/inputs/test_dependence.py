import numpy as np
import pytest
from scipy import stats

from mcdist.errors import ModelError
from mcdist.inputs import IID, Conditional, Inputs
from tests.inputs.helpers import cube, draw, even_draws, from_normal, log_density, quantile


def test_multivariate_normal_has_its_covariance_on_any_scale():
    spread = np.array([1e-9, 1, 1e6])
    correlation = np.array([[1, 0.5, -0.3], [0.5, 1, 0], [-0.3, 0, 1]])
    dist = stats.multivariate_normal(
        cov=correlation * np.outer(spread, spread), allow_singular=True
    )
    response = from_normal(dist, np.eye(3)) / spread
    np.testing.assert_allclose(response.T @ response, correlation, atol=1e-14)


def test_multivariate_normal_density():
    dist, x = stats.multivariate_normal([1, 2], [[2, 1], [1, 3]]), cube(9, 2) * 9
    np.testing.assert_allclose(log_density(dist, x), dist.logpdf(x))


def test_a_singular_covariance_takes_fewer_coordinates():
    covariance = [[1, 2, 0], [2, 4, 0], [0, 0, 0]]
    dist = stats.multivariate_normal([0, 1, 5], covariance, allow_singular=True)
    assert Inputs({"x": dist}).dimension == 1
    x = quantile(dist, [stats.norm.cdf(1)])[0]
    np.testing.assert_allclose([abs(x[0]), x[1] - 2 * x[0], x[2]], [1, 1, 5])
    with pytest.raises(ValueError, match="singular"):
        log_density(dist, [x])


def test_a_copula_keeps_the_marginals_and_correlates_the_normal_scores():
    specs = {"a": stats.gamma(2), "free": stats.norm(), "b": stats.uniform(1, 2)}
    inputs = Inputs(specs, {("b", "a"): -0.6})
    draws = even_draws(inputs)
    scores = [stats.norm.ppf(dist.cdf(draws[name])) for name, dist in specs.items()]
    np.testing.assert_allclose(np.cov(scores), [[1, 0, -0.6], [0, 1, 0], [-0.6, 0, 1]], atol=3e-3)
    rank = stats.spearmanr(draws["a"], draws["b"]).statistic
    assert rank == pytest.approx(6 / np.pi * np.arcsin(-0.3), abs=3e-3)
    assert inputs.dependence() == "'a', 'b' are correlated"
    assert inputs.linked(["b"]) == ("a", "b")


def test_a_copula_of_normals_has_the_multivariate_normal_density():
    specs = {"a": stats.norm(1, 2), "b": stats.norm(), "c": stats.lognorm(1)}
    inputs = Inputs(specs, {("a", "b"): 0.5, ("b", "c"): 0.3})
    draws = draw(inputs, cube(3, 20))
    x = np.column_stack([draws["a"], draws["b"], np.log(draws["c"])])
    covariance = np.array([[4, 1, 0], [1, 1, 0.3], [0, 0.3, 1]])
    expected = stats.multivariate_normal([1, 0, 0], covariance).logpdf(x) - x[:, 2]
    np.testing.assert_allclose(inputs.log_density(draws, "abc"), expected)
    pair = stats.multivariate_normal([1, 0], covariance[:2, :2]).logpdf(x[:, :2])
    np.testing.assert_allclose(inputs.log_density(draws, "ab"), pair)


def test_perfect_and_zero_correlation():
    specs = {"a": stats.uniform(), "b": stats.uniform()}
    draws = draw(Inputs(specs, {("a", "b"): -1}), cube(2, 9))
    np.testing.assert_allclose(draws["a"] + draws["b"], 1)
    assert Inputs(specs, {("a", "b"): 0}).dependence() is None


@pytest.mark.parametrize(
    ("correlation", "words"),
    [
        ({("a", "b"): 0.9, ("b", "c"): 0.9}, "negative eigenvalue"),
        ({("a", "b"): 1.5}, "between -1 and 1"),
        ({("a", "b"): np.nan}, "finite"),
        ({("a", "b"): 0.1, ("b", "a"): 0.2}, "both"),
        ({("a", "a"): 1}, "two different names"),
        ({"ab": 0.5}, "two different names"),
        ({("a", "B"): 0.5}, "Did you mean 'b'"),
        ({("a", "v"): 0.5}, "'v' cannot be correlated"),
        (np.eye(3), "must map"),
    ],
)
def test_bad_correlations(correlation, words):
    specs = dict.fromkeys("abc", stats.norm()) | {"v": IID(stats.norm(), 2)}
    with pytest.raises((ValueError, TypeError), match=words):
        Inputs(specs, correlation)


def test_conditionals_are_drawn_after_their_parents_whatever_their_order():
    def overwriting(x):
        x *= 2
        return stats.gamma(3, scale=x)

    inputs = Inputs(
        {
            "k": Conditional(lambda x, y: stats.poisson(x + y), ("x", "y")),
            "y": Conditional(overwriting, ("x",)),
            "x": stats.uniform(1, 1),
        }
    )
    u = cube(3, 50)
    draws = draw(inputs, u)
    k, y, x = draws.values()
    np.testing.assert_allclose([x, y], [1 + u[2], stats.gamma(3, scale=2 * x).ppf(u[1])])
    np.testing.assert_array_equal(k, stats.poisson(x + y).ppf(u[0]).astype(np.int64), strict=True)
    expected = stats.gamma(3, scale=2 * x).logpdf(y) + stats.poisson(x + y).logpmf(k)
    np.testing.assert_allclose(inputs.log_density(draws, inputs.names), expected)
    assert inputs.dependence() == "'y' depends on 'x'"


def given_x(function):
    return Inputs({"x": stats.uniform(), "y": Conditional(function, ("x",))})


def test_a_conditional_may_be_new_style():
    inputs = given_x(lambda x: stats.truncate(stats.Normal(), lb=x))
    draws = draw(inputs, [[0.2, 0.7], [0.5, 0.9]])
    np.testing.assert_allclose(draws["y"], stats.truncnorm([0.2, 0.7], np.inf).ppf([0.5, 0.9]))


def test_failures_at_run_time_show_the_parents():
    def raising(x):
        if (x < 1e-6).any():
            raise KeyError("too small")
        return stats.norm(x)

    for function, words in [(raising, "too small"), (lambda x: stats.norm(0, x - 1e-6), "invalid")]:
        inputs = given_x(function)
        with pytest.raises(ModelError, match=words) as caught:
            draw(inputs, [[0.5, 0.4, 1e-7, 0.3, 0.2], [0.5] * 5])
        assert caught.value.inputs == {"x": 1e-7}


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda x: 2 * x, "must return a univariate"),
        (lambda x: stats.norm(x[:, None]), "shape"),
        (lambda x: stats.norm(0 if x < 0.5 else 1), "must accept arrays"),
    ],
)
def test_bad_conditionals(function, words):
    with pytest.raises(ModelError, match=words):
        given_x(function)


def test_circles_and_unknown_parents_are_refused():
    with pytest.raises(ValueError, match=r"circle: .*'a'.*'b'"):
        Inputs({"a": Conditional(stats.norm, ("b",)), "b": Conditional(stats.norm, ("a",))})
    with pytest.raises(ValueError, match="'c'"):
        Inputs({"a": Conditional(stats.norm, ("c",))})
