from importlib.resources import files

import numpy as np
import pytest

from mcdist.sampling import Lattice, points
from tools import lattice_vector

SHIPPED = np.loadtxt(str(files("mcdist.sampling") / "data" / "lattice_vector.txt"), np.int64)


def sorted_rows(x):
    return x[np.argsort(x[:, 0])]


def squared_error(vector, n):
    x = np.outer(np.arange(n), vector) % n / n
    return np.prod(1 + (x * x - x + 1 / 6) / np.arange(1, len(vector) + 1), axis=1).mean() - 1


@pytest.mark.parametrize("n", [2, 64, 4096])
@pytest.mark.parametrize("vector", [None, (1, 182667, 469891)])
def test_a_power_of_two_of_points_is_a_lattice(n, vector):
    x = sorted_rows(points(Lattice(False, vector=vector), n, 3))
    expected = np.outer(np.arange(n), vector or SHIPPED[:3]) % n / n
    np.testing.assert_allclose(x, expected, rtol=0, atol=2e-16)


def test_the_shift_moves_all_points_alike_and_the_tent_folds_them():
    plain, shifted = points(Lattice(False), 100, 4), points("lattice", 100, 4)
    np.testing.assert_allclose((shifted - shifted[0]) % 1, plain, rtol=0, atol=1e-15)
    folded = points(Lattice(tent=True), 100, 4)
    np.testing.assert_allclose(folded, 1 - np.abs(2 * shifted - 1), rtol=0, atol=1e-15)


def test_the_fast_search_finds_what_brute_force_does():
    found = lattice_vector.generating_vector(5, smallest_power=3, largest_power=7).tolist()
    odd = range(1, 128, 2)
    for j in range(1, 5):
        added = np.array(
            [
                [squared_error([*found[:j], z], n) - squared_error(found[:j], n) for z in odd]
                for n in (8, 16, 32, 64, 128)
            ]
        )
        score = (added / added.min(axis=1, keepdims=True)).sum(axis=0)
        assert score[found[j] // 2] == pytest.approx(score.min())


def test_the_shipped_vector_is_the_scripts():
    assert lattice_vector.generating_vector(4).tolist() == SHIPPED[:4].tolist()
    assert len(set(SHIPPED)) == lattice_vector.DIMENSIONS


@pytest.mark.parametrize(("n", "d"), [(2**6, 8), (2**10, 100), (2**14, 20)])
def test_the_shipped_vector_beats_most_random_ones(n, d):
    others = 2 * np.random.default_rng(0).integers(n, size=(20, d)) + 1
    typical = np.quantile([squared_error(vector, n) for vector in others], 0.1)
    assert squared_error(SHIPPED[:d], n) < typical


def test_points_keep_filling_the_cube_past_the_searched_size():
    # With 20-bit components, every point would lie on the lines y = z x modulo 1.
    x = points(Lattice(False), 1000, 2, step=2**20)
    assert np.ptp((x[:, 1] - SHIPPED[1] * x[:, 0] + 0.5) % 1) > 0.99


def test_coordinates_past_the_searched_ones_are_even_and_distinct():
    x = points(Lattice(False), 4096, 4100)[:, 4096:]
    assert (np.arange(4096) == np.sort((x * 4096).astype(int), axis=0).T).all()
    assert len(np.unique(x, axis=1).T) == 4


@pytest.mark.parametrize(("size", "previous"), [(987, 610), (1548008755920, 956722026041)])
def test_the_fibonacci_lattice(size, previous):
    x = points(Lattice.fibonacci(shift=False), 100, 2, start=size - 700, step=7, size=size)
    expected = [[i / size, i * previous % size / size] for i in range(size - 700, size, 7)]
    np.testing.assert_allclose(x, expected, rtol=0, atol=3e-16)


def test_fibonacci_sizes_round_down():
    sizes = [Lattice.fibonacci().usable_size(size) for size in (1, 2, 4, 986, 987, 1000)]
    assert sizes == [1, 2, 3, 610, 987, 987]


@pytest.mark.parametrize(
    ("vector", "d", "message"),
    [
        ("fibonacci", 2, "Take 987 or 1597 points"),
        ("fibonacci", 3, "2 coordinates"),
        ("fibonaci", 2, "Did you mean 'fibonacci'"),
        ([1, 76], 2, "even component 76"),
        ([1, -3], 2, "at least 1"),
        ([1, 3], 3, "2 components, but the points have 3"),
    ],
)
def test_bad_lattices(vector, d, message):
    with pytest.raises(ValueError, match=message):
        points(Lattice(vector=vector), 1000, d)
