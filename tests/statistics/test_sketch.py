import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mcdist.statistics.columns import sorted_columns
from mcdist.statistics.quantiles import Distribution, Quantiles
from mcdist.statistics.sketch import Sketch
from mcdist.statistics.tally import merge_pairwise

LEVELS = np.array([1e-4, 0.013, 0.2501, 0.5003, 0.9502, 0.99991])
LAWS = {
    "offset": lambda rng, n: 1e9 + rng.normal(size=n),
    "heavy": lambda rng, n: rng.standard_cauchy(n),
    "atoms": lambda rng, n: rng.poisson(3, n).astype(float),
    "sorted": lambda rng, n: np.sort(rng.random(n)),
    "mixed": lambda rng, n: np.maximum(rng.normal(size=n), 0),
}


def sketched(values, weights, parts):
    pieces = np.array_split(np.arange(len(values)), parts)
    return merge_pairwise(
        {"s": Sketch.of(values[None, p], None if weights is None else weights[p])} for p in pieces
    )["s"]


def quantiles_of(sketch):
    found = Distribution(sketch.clumps).quantiles(LEVELS, 0.95, 1)
    return Quantiles(*(field[:, 0] for field in found))


@settings(max_examples=25)
@given(st.sampled_from(sorted(LAWS)), st.integers(0, 1000), st.integers(1, 40), st.booleans())
def test_the_sample_quantile_is_within_the_stated_bound(law, seed, parts, weighted):
    rng = np.random.default_rng(seed)
    values = LAWS[law](rng, 50_001)
    weights = rng.lognormal(size=len(values)) if weighted else None
    found = quantiles_of(sketched(values, weights, parts))
    truth = np.quantile(values, LEVELS, weights=weights, method="inverted_cdf")
    assert (np.abs(found.value - truth) <= found.bound).all()
    assert ((found.low <= truth) & (truth <= found.high)).all()


def test_memory_and_rank_error_stay_small_through_many_merges():
    values = np.random.default_rng(0).random(2**21)
    sketch = sketched(values, None, 512)
    found = quantiles_of(sketch)
    assert sketch.clumps.shape[1] < 10_000
    assert (found.bound < 0.004 * np.sqrt(LEVELS * (1 - LEVELS))).all()


@pytest.mark.parametrize("law", ["heavy", "atoms"])
def test_small_samples_and_atoms_are_exact(law):
    values = LAWS[law](np.random.default_rng(0), 5001 if law == "heavy" else 100_001)
    found = quantiles_of(sketched(values, None, 7))
    np.testing.assert_array_equal(found.value, np.quantile(values, LEVELS, method="inverted_cdf"))
    assert not found.bound.any()


@given(st.integers(1, 300), st.integers(1, 40), st.integers(0, 39))
def test_columns_are_sorted_as_numpy_sorts_them(samples, columns, first):
    table, first = (
        np.random.default_rng(0).normal(size=(samples, columns)).round(1),
        first % columns,
    )
    ranked = np.empty((columns - first, samples))
    sorted_columns(table, first, ranked)
    np.testing.assert_array_equal(ranked, np.sort(table.T[first:]))
