import numpy as np
import pytest

from mcdist.sampling import koksma_hlawka, points, variation
from mcdist.sampling.names import SAMPLERS


@pytest.mark.parametrize(
    ("f", "bounds", "expected"),
    [
        (lambda x: 1 / (1 + x), (0, 1), 0.5),
        (lambda x: np.sin(2 * np.pi * 2**14 * x), (0, 1), 2**16),
        (lambda x: np.abs(x - 0.3), (-1, 1), 2),
        (lambda x: np.sqrt(np.abs(x - 0.36)), (0, 1), 1.4),
        (lambda x: x % 1, (0.5, 3.5), 6),
        (lambda x: (x > 0.2) & (x < 0.7), (0, 1), 2),
        (lambda x: np.exp(-(((x - 0.4) / 1e-4) ** 2)), (0, 1), 2),
        (lambda x: 1e9 + np.cos(x), (0, np.pi), 2),
        (lambda x: np.sin(x) ** 2 + np.cos(x) ** 2, (0, 1), 0),
        (lambda x: np.multiply(x, 3, out=x), (0, 1), 3),
    ],
)
def test_variation(f, bounds, expected):
    assert variation(f, bounds) == pytest.approx(expected, rel=1e-6, abs=1e-10)


@pytest.mark.parametrize(
    ("f", "bounds", "message"),
    [
        (np.log, (0, 1), r"f\(0.0\) is -inf"),
        (np.tan, (0, 2), "does not settle"),
        (lambda x: x * np.sin(1 / (x + 1e-300)), (0, 1), "does not settle"),
        (lambda x: 1.0, (0, 1), "one real number for each"),
        (lambda x: 1j * x, (0, 1), "complex"),
        (np.sin, (1, 0), "a below b"),
        (np.sin, (0, np.inf), "finite"),
        (np.sin, [(0, 1), (0, 1)], "one pair"),
    ],
)
def test_no_number_where_there_is_no_variation(f, bounds, message):
    with pytest.raises(ValueError, match=message):
        variation(f, bounds)


@pytest.mark.parametrize("name", SAMPLERS)
@pytest.mark.parametrize("n", [1, 10, 200])
def test_errors_stay_under_the_bound(name, n):
    x, y = points(name, n, 2).T
    assert abs(np.mean(1 / (1 + x)) - np.log(2)) <= koksma_hlawka(x, lambda x: 1 / (1 + x))
    # x y varies by 1 over the square, and by 1 along each of its two upper edges.
    assert abs(np.mean(x * y) - 0.25) <= koksma_hlawka(np.column_stack([x, y]), variation=3)


def test_the_worst_function_attains_the_bound():
    x = np.array([0.1, 0.2, 0.3, 0.9])
    assert koksma_hlawka(x, lambda x: x <= 0.3) == pytest.approx(np.mean(x <= 0.3) - 0.3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either"),
        ({"f": np.sin, "variation": 1}, "not both"),
        ({"f": np.sin}, "one dimension only"),
        ({"variation": -1}, "negative"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        koksma_hlawka([[0.5, 0.5]], **options)
