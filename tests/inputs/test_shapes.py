"""Boxes, balls, spheres, simplices and Brownian paths."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mcdist.inputs import Ball, Box, Brownian, Inputs, Simplex, Sphere
from tests.inputs.helpers import EDGE, even_draws, log_density, quantile

N = 2**14
KOLMOGOROV = stats.kstwobign.isf(1e-4) / np.sqrt(N)


def points(spec):
    return even_draws(Inputs({"x": spec}), N)["x"]


def distance(values, dist):
    return stats.kstest(values, dist.cdf).statistic


@pytest.mark.parametrize("d", [2, 3, 4, 5, 8, 9])
def test_every_projection_of_a_sphere_has_its_beta_law(d):
    x = (points(Sphere(d, 2, center=1)) - 1) / 2
    np.testing.assert_allclose(np.linalg.norm(x, axis=1), 1)
    height = stats.beta((d - 1) / 2, (d - 1) / 2, -1, 2)
    for axis in [*np.eye(d), np.ones(d) / np.sqrt(d)]:
        assert distance(x @ axis, height) < KOLMOGOROV


@pytest.mark.parametrize("d", [1, 2, 3, 6])
def test_a_ball_is_uniform(d):
    x = points(Ball(d, 3, center=range(d))) - np.arange(d)
    assert distance(np.linalg.norm(x / 3, axis=1) ** d, stats.uniform()) < 2 / N
    assert distance(x.sum(1) / np.sqrt(d), stats.beta((d + 1) / 2, (d + 1) / 2, -3, 6)) < KOLMOGOROV


def test_a_balls_density_is_one_over_its_volume():
    x = [[0, 0, 1], [1.5, 1.5, 0]]
    np.testing.assert_allclose(np.exp(log_density(Ball(3, 2), x)), [3 / (32 * np.pi), 0])


@pytest.mark.parametrize("d", [2, 3, 7])
def test_a_simplex_is_uniform(d):
    x = points(Simplex(d))
    np.testing.assert_allclose(x.sum(axis=1), 1)
    assert max(distance(share, stats.beta(1, d - 1)) for share in x.T) < KOLMOGOROV


def test_the_maps_keep_points_even():
    for spec, exact in [(Ball(2), 1 / 24), (Sphere(3), 1 / 15), (Simplex(3), 1 / 90)]:
        x = points(spec)
        values = (x[:, 0] * x[:, 1]) ** 2
        assert abs(values.mean() - exact) < values.std() / np.sqrt(N) / 20


@given(st.integers(1, 70), st.floats(0.01, 100))
def test_brownian_increments_are_independent_and_the_first_score_sets_the_end(steps, horizon):
    inputs = Inputs({"w": Brownian(steps, horizon)})
    response = inputs.draw_normal(np.eye(steps), None, Counter())["w"] / np.sqrt(horizon)
    np.testing.assert_allclose(response.T @ response * steps, np.eye(steps), atol=1e-13)
    np.testing.assert_allclose(response.sum(axis=1), np.eye(steps)[0], atol=1e-13)


def test_brownian_paths_are_refined_by_later_coordinates():
    u = np.random.default_rng(0).random((8, 5))
    fine, coarse = quantile(Brownian(8, 2), u), quantile(Brownian(4, 2), u[:4])
    np.testing.assert_allclose(fine[:, ::2] + fine[:, 1::2], coarse)
    expected = stats.norm(0, 0.5).logpdf(fine).sum(axis=1)
    np.testing.assert_allclose(log_density(Brownian(8, 2), fine), expected)


@pytest.mark.parametrize(
    ("bounds", "exact"),
    [
        ((-1, 2), 2 - np.exp(-1) - np.exp(-2)),
        ((1, np.inf), np.exp(-1)),
        ((-np.inf, -2), np.exp(-2)),
        ((-np.inf, np.inf), 2),
        ([(0, 3), (-np.inf, np.inf)], 2 * (1 - np.exp(-3))),
    ],
)
def test_the_jacobian_turns_a_mean_into_an_integral(bounds, exact):
    box = Box(bounds)
    x = points(box)
    values = np.exp(-np.abs(x).reshape(N, -1).sum(axis=1)) * box.jacobian(x)
    assert values.mean() == pytest.approx(exact, rel=1e-4)


def test_a_finite_box_has_a_plain_volume_and_is_never_touched_at_its_ends():
    box = Box([(1, 2), (0.1, 4.1)])
    x = quantile(box, [[EDGE, 1 - EDGE]] * 2)
    assert ((x > [1, 0.1]) & (x < [2, 4.1])).all()
    assert box.jacobian(x) == 4.1 - 0.1
    assert quantile(Box([(0, 1)]), [[0.5]]).shape == (1, 1)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: Box((1, 0)), "lower limit below"),
        (lambda: Box((1, 1)), "lower limit below"),
        (lambda: Box((0, np.nan)), "lower limit below"),
        (lambda: Box((np.inf, np.inf)), "lower limit below"),
        (lambda: Box((-1e308, 1e308)), "overflows"),
        (lambda: Box([(0, 1e-3)] * 200), "volume"),
        (lambda: Box([]), "pair"),
        (lambda: Box((0, 1, 2)), "pair"),
        (lambda: Box([(0, 1), (0,)]), "numbers"),
        (lambda: Box((0, None)), "numbers"),
        (lambda: Ball(0), "at least 1"),
        (lambda: Ball(2, -1), "radius"),
        (lambda: Ball(2, center=(1, 2, 3)), "center"),
        (lambda: Sphere(1), "at least 2"),
        (lambda: Simplex(1), "at least 2"),
        (lambda: Brownian(2.5), "steps"),
        (lambda: Brownian(2, 0), "horizon"),
        (lambda: Inputs({"x": Ball(2)}).moments("x"), "off its support"),
    ],
)
def test_bad_definitions(build, words):
    with pytest.raises((ValueError, TypeError), match=words):
        build()
