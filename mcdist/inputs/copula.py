"""Scalar inputs joined by a Gaussian copula."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from mcdist.arrays import Floats
from mcdist.checks import one_of, quoted, real_number
from mcdist.inputs.base import defined
from mcdist.inputs.gaussian import Correlation, combine


class Copula:
    """The correlations of the normal scores of `names`, which no other input is joined to."""

    def __init__(self, names: tuple[str, ...], matrix: Floats) -> None:
        self.names, self._matrix = names, matrix
        try:
            self._correlation = Correlation(matrix)
        except ValueError as error:
            raise ValueError(
                f"correlation between {quoted(names)}: {error} Pairs that are left out count as "
                "0; give those too, or weaken the others."
            ) from None
        self.singular = self._correlation.singular
        # Cholesky's factor leaves the first input on its own coordinate.
        self._factor: Any = (
            self._correlation.factor if self.singular else np.linalg.cholesky(matrix)
        )

    def correlate(self, z: Floats) -> Floats:
        """Turn one row of independent normals for each name into correlated ones."""
        return combine(self._factor, z[: self._factor.shape[1]])

    def log_density(self, scores: Mapping[str, Floats]) -> Floats:
        """The copula's log density for some of its names, given one row of scores for each."""
        correlation = self._correlation
        if tuple(scores) != self.names:
            rows = [self.names.index(name) for name in scores]
            correlation = Correlation(self._matrix[np.ix_(rows, rows)])
        z = np.concatenate(list(scores.values()))
        with np.errstate(all="ignore"):
            return defined(correlation.log_kernel(z) + 0.5 * (z * z).sum(axis=0))


def copulas(correlation: Any, names: Sequence[str]) -> list[Copula]:
    """One copula for each group of inputs that correlations connect."""
    pairs = _checked_pairs(correlation, names)
    if not pairs:
        return []
    joined = [name for name in names if any(name in pair for pair in pairs)]
    matrix = np.eye(len(joined))
    for pair, value in pairs.items():
        i, j = map(joined.index, pair)
        matrix[i, j] = matrix[j, i] = value
    count, labels = connected_components(matrix != 0)
    groups = [np.flatnonzero(labels == label) for label in range(count)]
    return [
        Copula(tuple(joined[i] for i in group), matrix[np.ix_(group, group)])
        for group in groups
        if len(group) > 1
    ]


def _checked_pairs(correlation: Any, names: Sequence[str]) -> dict[frozenset[str], float]:
    example = "pairs of input names to numbers, as in {('a', 'b'): 0.6}"
    if correlation is None:
        return {}
    if not isinstance(correlation, Mapping):
        raise TypeError(f"correlation must map {example}, not be {correlation!r}.")
    pairs: dict[frozenset[str], float] = {}
    for key, given in correlation.items():
        if not isinstance(key, tuple) or len(key) != 2 or key[0] == key[1]:
            raise ValueError(f"correlation must map {example}; {key!r} is not two different names.")
        pair = frozenset(one_of("correlated input", name, names) for name in key)
        value = real_number(f"the correlation of {key}", given)
        if abs(value) > 1:
            raise ValueError(f"the correlation of {key} must lie between -1 and 1, not {value}.")
        if pairs.setdefault(pair, value) != value:
            raise ValueError(f"the correlation of {key} is both {pairs[pair]} and {value}.")
    return pairs
