import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mcdist.inputs import IID, Ball, Box, Brownian, Conditional, Density, Inputs, Rejection, Sphere
from tests.inputs.helpers import even_draws


def between(low, high):
    return stats.uniform(low, high - low)


def listed(*values):
    return stats.rv_discrete(values=(values, np.ones(len(values)) / len(values)))


def gap(target, *proposals):
    inputs = Inputs({"x": target})
    return inputs.uncovered([inputs.propose({"x": spec}) for spec in proposals], ["x"])


def weighted_draws(inputs, proposal):
    proposed, names = inputs.propose(proposal), inputs.linked(proposal)
    draws = even_draws(proposed, 2**15)
    return draws, np.exp(inputs.log_density(draws, names) - proposed.log_density(draws, names))


def test_weights_restore_a_correlated_law():
    inputs = Inputs({"a": stats.expon(), "b": stats.uniform()}, {("a", "b"): 0.3})
    draws, weights = weighted_draws(inputs, {"a": stats.expon(scale=2)})
    product = stats.norm.isf(np.exp(-draws["a"])) * stats.norm.ppf(draws["b"])
    np.testing.assert_allclose([weights.mean(), (weights * product).mean()], [1, 0.3], atol=3e-3)


def test_a_conditional_never_sees_parents_that_only_the_proposal_can_draw():
    inputs = Inputs({"x": stats.uniform(), "y": Conditional(lambda x: between(0, x), ("x",))})
    draws, weights = weighted_draws(inputs, {"x": stats.norm(0.5, 1)})
    assert (weights * draws["y"]).mean() == pytest.approx(1 / 4, abs=1e-3)
    draws, weights = weighted_draws(inputs, {"x": stats.norm(0.5, 1), "y": stats.beta(0.5, 1)})
    assert (weights * draws["y"]).mean() == pytest.approx(1 / 4, abs=3e-3)


def test_a_scalar_proposal_serves_every_component():
    for spec in [Brownian(3, 3), IID(stats.norm(), 3), stats.multivariate_normal(np.zeros(3))]:
        draws, weights = weighted_draws(Inputs({"x": spec}), {"x": stats.norm(1, 1)})
        np.testing.assert_allclose(weights, np.exp(1.5 - draws["x"].sum(axis=1)))


@pytest.mark.parametrize(
    ("proposal", "words"),
    [
        ({"X": stats.norm()}, "Did you mean 'x'"),
        ({"x": IID(stats.norm(), 2)}, r"proposal for 'x'.*shape \(2,\)"),
        ({"x": stats.poisson(1)}, "continuous"),
        ({"k": stats.norm()}, "discrete"),
        ({"x": stats.norm(0, -1)}, "proposal for 'x'.*invalid"),
        ({"x": Rejection(np.exp, (0, 1), maximum=3)}, "no density"),
        ({"s": stats.norm()}, "'s' has no density"),
        ({"c": stats.norm()}, "copula joins a discrete"),
    ],
)
def test_bad_proposals(proposal, words):
    specs = dict.fromkeys("xc", stats.norm()) | dict.fromkeys("kd", stats.poisson(2))
    with pytest.raises(ValueError, match=words):
        Inputs(specs | {"s": Sphere(2)}, {("c", "d"): 0.5}).propose(proposal)


HOLED = stats.rv_histogram(([1, 0, 1], [0, 1, 2, 3]), density=False)


@pytest.mark.parametrize(
    ("covered", "target", "proposals"),
    [
        (True, between(0, 3), [stats.norm()]),
        (True, Box((0.1, 0.3)), [stats.beta(2, 2, 0.1, 0.3 - 0.1)]),
        (True, between(0, 3), [between(0, 1), between(1, 3)]),
        (False, between(0, 3), [between(0, 1), between(1.001, 3)]),
        (False, stats.norm(), [between(-50, 50)]),
        (False, between(0, 3), [HOLED]),
        (True, between(0, 3), [HOLED, between(1, 2)]),
        (True, HOLED, [between(0, 1), between(2, 3)]),
        (False, between(0, 3), [stats.Mixture([stats.Uniform(a=a, b=a + 1) for a in (0, 2)])]),
        (True, stats.poisson(50), [stats.poisson(1)]),
        (True, stats.poisson(2), [stats.binom(3, 0.5), stats.poisson(1, loc=4)]),
        (False, stats.poisson(2), [stats.binom(3, 0.5), stats.poisson(1, loc=5)]),
        (False, stats.poisson(2), [stats.binom(500, 0.01)]),
        (False, stats.bernoulli(0.5), [stats.bernoulli(1)]),
        (False, stats.binom(2, 0.5), [listed(0, 2)]),
        (True, listed(0, 2.5, 7), [listed(2.5), stats.poisson(1)]),
        (False, listed(0, 2.5), [stats.poisson(1)]),
        (False, stats.dlaplace(1), [stats.dlaplace(1, loc=0.5)]),
        (True, Box([(0, 2), (0, 1)]), [between(np.array([a, 0]), [a + 1, 1]) for a in (0, 1)]),
        (False, Box([(0, 2), (0, 2)]), [between(0, 1), between(1, 2)]),
        (True, Ball(2), [between(-1, 1)]),
        (True, Ball(2), [Ball(2, 2, center=(1, 0))]),
        (False, Ball(2), [Ball(2, 2, center=(1, 1))]),
        (False, Box([(-1, 1)] * 2), [Ball(2, 1.4)]),
        (True, Box([(-1, 1)] * 2), [Ball(2, 1.5)]),
    ],
)
def test_coverage(covered, target, proposals):
    assert (gap(target, *proposals) is None) == covered


def test_coverage_by_a_density_tells_gaps_from_underflow():
    line = (-np.inf, np.inf)
    assert gap(stats.norm(), Density(lambda x: x**10 * np.exp(-(x**2)), line)) is None
    assert (
        gap(stats.expon(), Density(lambda x: np.maximum(x, 0) ** 3 * np.exp(-abs(x)), line)) is None
    )
    holed = Density(lambda x: 1.0 * ((x < 1) | (x > 2)), (0, 3))
    assert "support [0, 1] and [2, 3]" in gap(between(0, 3), holed)
    assert gap(holed, HOLED) is None


@given(st.lists(st.tuples(st.integers(-1, 5), st.integers(1, 4)), min_size=1, max_size=4))
def test_coverage_by_unions_matches_brute_force(spans):
    reached = {start + step for start, length in spans for step in range(length)}
    found = gap(between(0, 5), *(stats.uniform(*span) for span in spans))
    assert (found is None) == (reached >= set(range(5)))


def test_proposals_that_each_narrow_another_input_leave_a_corner():
    inputs = Inputs(dict.fromkeys("ab", between(0, 2)))
    halves = [inputs.propose({name: between(0, 1)}) for name in "ab"]
    assert "proposals for 'a' have" in inputs.uncovered(halves, "ab")
    assert inputs.uncovered([*halves, inputs.propose({})], "ab") is None


def test_the_moving_end_of_a_conditional_counts_as_infinite():
    inputs = Inputs({"x": stats.expon(), "y": Conditional(lambda x: between(0, x), ("x",))})
    assert inputs.uncovered([inputs.propose({"y": stats.expon()})], ["y"]) is None
    assert "[0, inf]" in inputs.uncovered([inputs.propose({"y": between(0, 99)})], ["y"])


def test_messages():
    start = "proposal for 'x' has support [0, 1], but the"
    assert gap(between(0, 3.14), between(0, 1)) == f"{start} input has support [0, 3.14]"
    assert gap(Box((0, 3.14)), between(0, 1)) == f"{start} integral runs over [0, 3.14]"
