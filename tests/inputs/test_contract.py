"""What holds for every kind of input."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import cloudpickle
import numpy as np
import pytest
from scipy import special, stats

from mcdist.inputs import (
    IID,
    Ball,
    Box,
    Brownian,
    Conditional,
    Density,
    Inputs,
    Simplex,
    Sphere,
    is_law,
)
from tests.inputs.helpers import EDGE, cube, draw

SPECS = {
    "uniform": lambda: stats.uniform(1, 2),
    "normal": lambda: stats.norm(1, 2),
    "lognormal": lambda: stats.lognorm(0.7, scale=3),
    "exponential": lambda: stats.expon(1, 2),
    "beta": lambda: stats.beta(0.5, 0.5, 1, 0.3),
    "triangular": lambda: stats.triang(0.3),
    "poisson": lambda: stats.poisson(4, loc=-2),
    "histogram": lambda: stats.rv_histogram(([1, 0, 2], [0, 1, 2, 4]), density=False),
    "arrays": lambda: stats.gamma([[1], [2]], scale=[1, 2, 3]),
    "many shapes": lambda: stats.weibull_min(np.linspace(1, 2, 70)),
    "new-style arrays": lambda: IID(stats.Binomial(n=[3, 9], p=0.4), 2),
    "truncated": lambda: stats.truncate(stats.Normal(), 1, 4),
    "iid": lambda: IID(stats.t(3), 3),
    "multivariate": lambda: stats.multivariate_normal([1, 2], [[2, 1], [1, 3]]),
    "density": lambda: Density(lambda x: np.exp(-np.abs(x)), (-np.inf, 2)),
    "box": lambda: Box([(1, 2), (3, np.inf), (-np.inf, 0), (-np.inf, np.inf)]),
    "brownian": lambda: Brownian(5),
    "ball": lambda: Ball(5, 2, center=1),
    "sphere": lambda: Sphere(4),
    "simplex": lambda: Simplex(3),
    "conditional": lambda: Conditional(lambda a: stats.gamma(1 + a, scale=2), ("a",)),
}
each_kind = pytest.mark.parametrize("kind", SPECS)


@cache
def inputs_of(kind):
    specs = {"a": stats.uniform(), "x": SPECS[kind](), "b": stats.expon()}
    return Inputs(specs, {("a", "b"): 0.5})


@each_kind
def test_a_sample_depends_on_its_own_column_alone(kind):
    inputs = inputs_of(kind)
    u = cube(inputs.dimension, 600)
    whole = draw(inputs, u)
    assert tuple(whole) == inputs.names
    assert whole["x"].shape == (600, *inputs.shape("x"))
    for part in [slice(0, 1), slice(599, 600), slice(3, 20), slice(7, 590)]:
        for name, values in draw(inputs, u[:, part]).items():
            np.testing.assert_array_equal(values, whole[name][part], strict=True)


@each_kind
def test_draws_at_the_edges_are_finite_and_possible(kind):
    inputs = inputs_of(kind)
    u = np.random.default_rng(0).choice([EDGE, 0.5, 1 - EDGE], (inputs.dimension, 60))
    draws = draw(inputs, u)
    low, high = inputs.support("x")
    assert (np.isfinite(draws["x"]) & (draws["x"] >= low) & (draws["x"] <= high)).all()
    if kind not in {"sphere", "simplex"}:
        assert np.isfinite(inputs.log_density(draws, inputs.names)).all()


@each_kind
def test_normal_scores_give_the_same_map(kind):
    inputs = inputs_of(kind)
    u = cube(inputs.dimension, 200)
    scored = inputs.draw_normal(special.ndtri(u), None, Counter())
    for name, values in draw(inputs, u).items():
        np.testing.assert_allclose(scored[name], values, rtol=1e-8, atol=1e-12, strict=True)


@each_kind
def test_extreme_scores_stay_finite(kind):
    inputs = inputs_of(kind)
    z = np.tile([-50.0, -12, 12, 50], (inputs.dimension, 1))
    assert np.isfinite(inputs.draw_normal(z, None, Counter())["x"]).all()


@pytest.mark.parametrize("kind", sorted(SPECS.keys() - {"sphere", "simplex"}))
def test_the_density_of_nonsense_is_zero(kind):
    inputs = inputs_of(kind)
    draws = draw(inputs, cube(inputs.dimension, 3))
    draws["x"] = (np.ones(draws["x"].shape).T * [np.nan, np.inf, -np.inf]).T
    assert (inputs.log_density(draws, ["x"]) < -700).all()


@each_kind
def test_copies_and_threads_draw_the_same(kind):
    inputs = inputs_of(kind)
    u = cube(inputs.dimension, 300)
    pickled = cloudpickle.dumps(inputs)
    assert len(pickled) < 500_000
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(draw, [inputs, inputs, cloudpickle.loads(pickled)], [u] * 3))
    for result in results:
        np.testing.assert_array_equal(result["x"], draw(inputs, u)["x"])


def test_coordinates_follow_the_order_of_the_inputs():
    inputs = Inputs({"s": Sphere(3), "a": stats.uniform(), "z": IID(stats.norm, 4)})
    assert [inputs.coordinates(name) for name in "saz"] == [slice(0, 2), slice(2, 3), slice(3, 7)]
    assert (inputs.dimension, inputs.needs_rng, inputs.dependence()) == (7, False, None)


def test_there_may_be_no_inputs():
    assert Inputs({}).dimension == 0
    assert draw(Inputs({}), np.empty((0, 5))) == {}


def test_laws_are_told_from_functions():
    laws = [stats.norm, stats.gamma, stats.Normal, stats.Normal(), stats.multivariate_normal, IID]
    assert all(map(is_law, [*laws, stats.poisson(1), stats.dirichlet([1, 1]), Ball(2)]))
    assert not any(map(is_law, [lambda k: stats.norm(k), np.sin, 3.0, "norm", None, dict]))
