"""Bisection to the last bit, for many targets at once."""

from collections.abc import Callable

import numpy as np

from mcdist.arrays import Floats, Ints, Mask


def least_where(holds: Callable[[Floats], Mask], low: Floats, high: Floats) -> Floats:
    """The least float in each range at which a condition holds, given that it then stays true.

    Halving the count of floats in between takes at most 64 steps, whatever the scale.
    """
    below, above = (_ordered(end.astype(float).view(np.int64)) for end in (low, high))
    while (unsettled := below < above).any():
        middle = (below >> 1) + (above >> 1) + (below & above & 1)
        found = holds(_ordered(middle).view(float))
        above = np.where(found, middle, above)
        below = np.where(unsettled & ~found, middle + 1, below)
    return _ordered(above).view(float)


def bracket(holds: Callable[[Floats], Mask], low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Narrow infinite ends by working outwards, since formulas go wrong at absurd arguments."""
    centre = np.clip(0, low, high)
    for reach in 2.0 ** (2 ** np.arange(10)):
        for x, unbounded in [(centre + reach, np.isinf(high)), (centre - reach, np.isinf(low))]:
            if (useful := unbounded & (low < x) & (x < high)).any():
                found = holds(np.where(useful, x, centre))
                low, high = np.where(useful & ~found, x, low), np.where(useful & found, x, high)
    return low, high


def _ordered(bits: Ints) -> Ints:
    """Turn the bits of floats into integers in the same order, or back."""
    return np.where(bits < 0, np.iinfo(np.int64).min - bits, bits)
