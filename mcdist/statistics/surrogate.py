"""A sparse Legendre polynomial on the unit cube, whose variance splits in closed form."""

import itertools
from typing import NamedTuple

import numpy as np

from mcdist.arrays import Floats, Ints

_DEGREE = 12
_MOST_CANDIDATES, _MOST_TERMS = 1000, 60
_GOOD_ENOUGH = 0.1  # the share of the variance that may be left on points held out
_PATIENCE = 8


class Surrogate(NamedTuple):
    """Orthonormal terms in one or two coordinates. It has no constant term."""

    terms: Ints
    """A row `(axis, degree, axis, degree)` for each."""
    coefficients: Floats
    """`(outputs, terms)`."""

    def __call__(self, u: Floats) -> Floats:
        return np.einsum("mt,tn->mn", self.coefficients, _basis(self.terms, u))

    def variances(self, groups: list[slice]) -> tuple[Floats, Floats, Floats]:
        """Due to each group alone, to each group in all, and the whole."""
        axes, squares = self.terms[:, [0, 2]], self.coefficients**2
        inside = np.array([(group.start <= axes) & (axes < group.stop) for group in groups])
        alone, at_all = (
            np.einsum("gt,mt->gm", 1.0 * each, squares) for each in (inside.all(2), inside.any(2))
        )
        return alone, at_all, squares.sum(axis=1)


def fit_surrogate(u: Floats, y: Floats) -> Surrogate:
    """Orthogonal matching pursuit on standardised outputs. Those it cannot fit get no terms."""
    terms, held = _candidates(len(u)), u.shape[1] // 4
    best = Surrogate(terms[:0], np.zeros((len(y), 0)))
    if held < 8 or not len(terms):
        return best
    # `recipes` says what was subtracted from each column, which gives the coefficients.
    columns, seen = _basis(terms, u), slice(held, u.shape[1])
    columns -= columns[:, seen].mean(axis=1, keepdims=True)
    left = y - y[:, seen].mean(axis=1, keepdims=True)
    steps = min(_MOST_TERMS, len(terms), held)
    recipes, coefficients = np.zeros((len(terms), steps)), np.zeros((len(y), steps))
    chosen: list[int] = []
    spread, least = (left[:, :held] ** 2).mean(axis=1), np.inf
    for step in range(steps):
        norms = np.einsum("tn,tn->t", columns[:, seen], columns[:, seen])
        gains = (np.einsum("tn,mn->tm", columns[:, seen], left[:, seen]) ** 2).sum(axis=1)
        pick = int(np.argmax(np.where(norms > 1e-6, gains / np.maximum(norms, 1e-6), -1)))
        column, recipe = columns[pick].copy(), recipes[pick] + np.eye(steps)[step]
        chosen.append(pick)
        weights = np.einsum("mn,n->m", left[:, seen], column[seen]) / norms[pick]
        left, coefficients = (
            left - np.outer(weights, column),
            coefficients + np.outer(weights, recipe),
        )
        overlaps = np.einsum("tn,n->t", columns[:, seen], column[seen]) / norms[pick]
        columns -= np.outer(overlaps, column)
        recipes -= np.outer(overlaps, recipe)
        errors = (left[:, :held] ** 2).mean(axis=1)
        if errors.sum() < 0.97 * least:
            fits = (errors < _GOOD_ENOUGH * spread)[:, None]
            best, least = Surrogate(terms[chosen], coefficients[:, : step + 1] * fits), errors.sum()
        if step + 1 - len(best.terms) >= _PATIENCE or errors.sum() < 1e-20:
            break
    used = best.coefficients.any(axis=0)
    return Surrogate(best.terms[used], best.coefficients[:, used])


def _candidates(dimension: int) -> Ints:
    """Single coordinates, then pairs by rising degree for as long as there is room."""
    degree = min(_DEGREE, _MOST_CANDIDATES // max(dimension, 1))
    terms = [(axis, d, axis, 0) for d in range(1, degree + 1) for axis in range(dimension)]
    for total in range(2, _DEGREE + 1):
        if len(terms) + (total - 1) * dimension * (dimension - 1) // 2 > _MOST_CANDIDATES:
            break
        pairs = itertools.combinations(range(dimension), 2)
        terms += [(a, d, b, total - d) for a, b in pairs for d in range(1, total)]
    return np.array(terms, dtype=np.int64).reshape(-1, 4)


def _basis(terms: Ints, u: Floats) -> Floats:
    if not len(terms):
        return np.empty((0, u.shape[1]))
    axes, places = np.unique(terms[:, [0, 2]], return_inverse=True)
    degree, places = int(terms[:, [1, 3]].max()), places.reshape(-1, 2)
    table = np.moveaxis(np.polynomial.legendre.legvander(2 * u[axes] - 1, degree), -1, 0)
    scales = np.sqrt((2 * terms[:, 1] + 1) * (2 * terms[:, 3] + 1))[:, None]
    return scales * table[terms[:, 1], places[:, 0]] * table[terms[:, 3], places[:, 1]]
