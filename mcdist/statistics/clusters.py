"""Fitting a mixture of unit normals to weighted points."""

import numpy as np
from scipy import special

from mcdist.arrays import Floats

MOST_COMPONENTS = 8
_STEPS = 25


def log_densities(points: Floats, centres: Floats) -> Floats:
    """`(centres, points)`, without the constant. Points are columns, and centres are rows."""
    return np.array([-0.5 * ((points - centre[:, None]) ** 2).sum(axis=0) for centre in centres])


def fit_mixture(points: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Centres and shares by expectation-maximisation, as many as Schwarz's criterion supports."""
    weights = weights / weights.sum()
    effective = 1 / (weights**2).sum()
    penalty = (len(points) + 1) * np.log(max(effective, 3)) / (2 * effective)
    centres, shares, likelihood = _improved(points, weights, points[:, :1].T)
    best, best_score, misses = (centres, shares), likelihood - penalty, 0
    while len(centres) < MOST_COMPONENTS and misses < 2:
        farthest = log_densities(points, centres).max(axis=0).argmin()
        start = np.vstack([centres, points[:, farthest]])
        centres, shares, likelihood = _improved(points, weights, start)
        score = likelihood - penalty * len(centres)
        misses += 1
        if score > best_score:
            best, best_score, misses = (centres, shares), score, 0
    return best


def _improved(points: Floats, weights: Floats, centres: Floats) -> tuple[Floats, Floats, float]:
    shares = np.full(len(centres), 1 / len(centres))
    for _ in range(_STEPS if len(centres) > 1 else 2):
        joint = log_densities(points, centres) + np.log(shares)[:, None]
        total = special.logsumexp(joint, axis=0)
        belonging = np.exp(joint - total) * weights + 1e-300
        shares = belonging.sum(axis=1)
        centres = np.einsum("kn,dn->kd", belonging / shares[:, None], points)
    return centres, shares, float((weights * total).sum())
