import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.stats import qmc

from mcdist.sampling import discrepancy, discrepancy_bounds, points, worst_box

# Eighths make ties, and points on the faces.
COORDINATES = st.integers(0, 8).map(lambda k: k / 8) | st.floats(0.001, 0.999)


def point_sets(most_points, most_dimensions):
    shapes = st.tuples(st.integers(1, most_points), st.integers(1, most_dimensions))
    return arrays(float, shapes, elements=COORDINATES, fill=st.nothing())


def brute_force(x, kind):
    """The worst of all open and closed boxes whose faces touch points or the cube's."""
    volume, closed, opened = np.ones(()), np.ones(len(x), bool), np.ones(len(x), bool)
    for column in x.T:
        stops = np.unique([0, 1, *column])
        pairs = itertools.combinations_with_replacement(stops, 2)
        a, b = np.array([(0, b) for b in stops] if kind == "star" else list(pairs)).T[..., None]
        volume = volume[..., None] * (b - a)[:, 0]
        closed = closed[..., None, :] & (a <= column) & (column <= b)
        opened = opened[..., None, :] & ((a < column) | (kind == "star")) & (column < b)
    return max((closed.mean(-1) - volume).max(), (volume - opened.mean(-1)).max())


@pytest.mark.parametrize("kind", ["star", "extreme"])
@given(x=point_sets(7, 3))
def test_worst_boxes_match_brute_force(kind, x):
    expected = pytest.approx(brute_force(x, kind), abs=1e-14)
    assert discrepancy(x, kind) == expected
    assert discrepancy_bounds(x, kind) == (expected, expected)


@pytest.mark.parametrize(
    ("kind", "n", "d"),
    [("star", 150, 2), ("star", 40, 3), ("star", 3, 7), ("extreme", 30, 2), ("extreme", 2, 4)],
)
@pytest.mark.parametrize("name", ["random", "halton"])
def test_the_search_is_exact_without_a_good_first_guess(monkeypatch, kind, n, d, name):
    monkeypatch.setattr(worst_box.BoxSearch, "_best_climb", lambda search: 0.0)
    x = points(name, n, d)
    assert discrepancy(x, kind) == pytest.approx(brute_force(x, kind), abs=1e-14)


@pytest.mark.parametrize(
    ("kind", "n", "d", "looseness"),
    [
        ("star", 2000, 2, 2),
        ("star", 200, 3, 2),
        ("star", 24, 6, 2),
        ("extreme", 128, 2, 2),
        ("extreme", 32, 3, 3),
    ],
)
def test_out_of_reach_is_an_error_and_the_bounds_hold(monkeypatch, kind, n, d, looseness):
    x = points("sobol", n, d)
    exact = discrepancy(x, kind)
    monkeypatch.setattr(worst_box, "_EXACT_WORK", 1000)
    monkeypatch.setattr(worst_box, "_BOUND_WORK", 10**6)
    monkeypatch.setattr(worst_box, "_GRID_BITS", 20)
    with pytest.raises(ValueError, match="discrepancy_bounds"):
        discrepancy(x, kind)
    lower, upper = discrepancy_bounds(x, kind)
    assert exact / looseness < lower <= exact + 1e-15
    assert exact - 1e-15 <= upper < looseness * exact


@given(x=point_sets(7, 3).filter(lambda x: x.shape[1] > 1))
def test_the_grid_bound_holds_within_its_mesh(x):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(worst_box, "_GRID_BITS", 12)
        bound = worst_box._grid_bound(x)
    d = x.shape[1]
    assert -1e-15 <= bound - brute_force(x, "star") <= d / 2 ** (12 // d) + 1e-15


@pytest.mark.parametrize(("n", "d"), [(1, 1), (300, 1), (600, 4), (3, 40)])
def test_l2_star_is_scipys(n, d):
    x = points("random", n, d)
    assert discrepancy(x, "l2-star") == pytest.approx(qmc.discrepancy(x, method="L2-star"), 1e-9, 0)


@pytest.mark.parametrize(("n", "d"), [(9, 1), (6, 2), (2, 3)])
def test_l2_is_the_integral_over_all_boxes(n, d):
    x = points("random", n, d)
    a, b = np.sort(np.random.default_rng(0).random((2, 400_000, 1, d)), axis=0)
    errors = ((a <= x) & (x < b)).all(axis=2).mean(axis=1) - (b - a).prod(axis=2)[:, 0]
    squares = errors**2 / 2**d
    allowed = 4 * squares.std() / math.sqrt(len(squares))
    assert discrepancy(x, "l2") ** 2 == pytest.approx(squares.mean(), abs=allowed)


@pytest.mark.parametrize("kind", ["l2-star", "l2"])
def test_cancellation_leaves_enough_digits(kind):
    n = 10_000
    assert discrepancy((np.arange(n) + 0.5) / n, kind) * n == pytest.approx(12**-0.5, rel=1e-6)


def test_many_dimensions_do_not_underflow_to_zero():
    assert discrepancy(np.full((2, 1100), 0.5), "l2-star") == pytest.approx(2.0**-550, 1e-9, 0)
    with pytest.raises(ValueError, match="too small"):
        discrepancy(np.full((2, 1100), 0.5), "l2")


@pytest.mark.parametrize(
    ("x", "kind", "error", "message"),
    [
        ([0.5], "L2-star", ValueError, "Did you mean 'l2-star'"),
        ([[0.5, 0.5], [0.5, 1.5]], "star", ValueError, "point 1 is"),
        ([np.nan], "l2", ValueError, "unit cube"),
        ([], "star", ValueError, "empty"),
        (np.zeros((2, 2, 2)), "star", ValueError, "shape"),
        ([0.5j], "star", TypeError, "real numbers"),
    ],
)
def test_bad_arguments(x, kind, error, message):
    with pytest.raises(error, match=message):
        discrepancy(x, kind)
