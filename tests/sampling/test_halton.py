import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats
from scipy.stats import qmc

from mcdist.sampling import Halton, halton, points

PLAIN = Halton(scramble=False)


def radical_inverse(index, base):
    return (index % base + radical_inverse(index // base, base)) / Fraction(base) if index else 0


def test_plain_points_are_scipys_without_the_origin():
    expected = qmc.Halton(1200, scramble=False).random(301)[1:]
    np.testing.assert_allclose(points(PLAIN, 300, 1200), expected, rtol=0, atol=1e-15)
    assert points(PLAIN, 5, 1).ravel().tolist() == [1 / 2, 1 / 4, 3 / 4, 1 / 8, 5 / 8]


@pytest.mark.parametrize("step", [1, 3, 1009, 2**40 + 1])
def test_far_points_in_chosen_bases_are_radical_inverses(step):
    bases = [2, 15, 49, 7919, 2**31 - 1]
    x = points(Halton(False, bases), 40, 5, start=2**50 - 20, step=step)
    indices = [2**50 - 19 + row * step for row in range(40)]
    expected = [[float(radical_inverse(index, base)) for base in bases] for index in indices]
    np.testing.assert_allclose(x, expected, rtol=0, atol=3e-16)


@pytest.mark.parametrize("scramble", [True, False])
@pytest.mark.parametrize(("start", "step"), [(0, 1), (2**50, 1), (77, 5), (10**9, 10007)])
def test_tables_do_not_change_the_bits(monkeypatch, scramble, start, step):
    tabulated = points(Halton(scramble), 3000, 80, start=start, step=step)
    monkeypatch.setattr(halton, "_TABLE_ENTRIES", 0)
    direct = points(Halton(scramble), 3000, 80, start=start, step=step)
    np.testing.assert_array_equal(direct, tabulated)


@pytest.mark.parametrize(("bases", "cells"), [((2, 3, 5), (16, 27, 25)), ((4, 509), (16, 509))])
def test_scrambled_points_put_one_in_each_box(bases, cells):
    n = math.prod(cells)
    x = points(Halton(bases=bases), n, len(bases), start=12345)
    assert len(np.unique((x * cells).astype(int), axis=0)) == n


def test_every_permutation_of_the_digits_is_equally_likely():
    sampler = Halton(bases=[4])
    orders = [(4 * points(sampler, 4, 1, seed=seed)).astype(int) for seed in range(2400)]
    counts = np.unique(orders, axis=0, return_counts=True)[1]
    assert len(counts) == 24 and stats.chisquare(counts).pvalue > 1e-4


@pytest.mark.parametrize(
    ("d", "chunks", "expected"),
    [(0, 4, 4), (1, 4, 5), (8, 1, 1), (8, 11, None), (8, 12, 23), (2, 24, 25), (1000, 4000, 7927)],
)
def test_leap_is_the_least_count_coprime_to_every_base(d, chunks, expected):
    assert Halton().leap(d, chunks) == expected


def test_leap_uses_the_chosen_bases():
    assert Halton(bases=[15, 7, 2]).leap(2, 5) == 8


@pytest.mark.parametrize(
    ("bases", "error", "message"),
    [
        ([2, 15, 7, 9], ValueError, "15 and 9 share the factor 3"),
        ([5, 5], ValueError, "share the factor 5"),
        ([1, 2], ValueError, "at least 2"),
        ([2.5], ValueError, "whole number"),
        ([2**31], ValueError, "at most"),
        ([], ValueError, "empty"),
        (3, TypeError, "list"),
        ("23", TypeError, "list"),
        ([3], ValueError, "1 bases, but the points have 2"),
    ],
)
def test_bad_bases(bases, error, message):
    with pytest.raises(error, match=message):
        points(Halton(bases=bases), 4, 2)
