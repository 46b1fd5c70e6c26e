"""Halton's sequence."""

import functools
import math
import threading
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from mcdist.arrays import Floats, Ints, Words
from mcdist.checks import flag, settle
from mcdist.sampling.base import Sampler, Sequences
from mcdist.sampling.limits import check_size, whole_numbers
from mcdist.sampling.radical_inverse import (
    table_offsets,
    tabulate_streams,
    write_radical_inverses,
    write_untabulated,
)
from mcdist.sampling.sequences import KernelSequences

_LARGEST_BASE = 2**31 - 1
_TABLE_ENTRIES = 2**22
"""The room for tables, in all streams together: 32 MB. Coordinates past it go without."""


@dataclass(frozen=True)
class Halton(Sampler):
    """Halton's low-discrepancy sequence, even at any size. Its name is ``"halton"``.

    Parameters
    ----------
    scramble : bool
        Permute the digits at random, with one permutation for each digit of each coordinate.
        The plain sequence skips the origin, and gives no error bar.
    bases : sequence of int, optional
        One base for each coordinate, no two with a common factor. The primes by default.

    References
    ----------
    J. H. Halton (1960), On the efficiency of certain quasi-random sequences of points in evaluating
    multi-dimensional integrals, Numerische Mathematik 2.

    Examples
    --------
    Van der Corput's sequence in base 5:

    >>> import mcdist as mc
    >>> mc.points(mc.Halton(scramble=False, bases=[5]), 6, 1).ravel()
    array([0.2 , 0.4 , 0.6 , 0.8 , 0.04, 0.24])
    """

    scramble: bool = True
    bases: Sequence[int] | None = None

    def __post_init__(self) -> None:
        bases = None if self.bases is None else _checked_bases(self.bases)
        settle(self, scramble=flag("scramble", self.scramble), bases=bases)

    @property
    def randomized(self) -> bool:
        return self.scramble

    def check(self, d: int, size: int) -> None:
        check_size("Halton", size)
        if self.bases is not None and len(self.bases) < d:
            raise ValueError(
                f"Halton has {len(self.bases)} bases, but the points have {d} coordinates. "
                "Give one base for each, or leave bases out to use the primes."
            )

    def leap(self, d: int, chunks: int) -> int | None:
        bases = self._bases(d)
        coprime = (k for k in range(chunks, 2 * chunks + 1) if (np.gcd(k, bases) == 1).all())
        return next(coprime, None)

    def sequences(self, d: int, keys: Words, size: int) -> Sequences:
        self.check(d, size)
        bases = self._bases(d)
        offsets = table_offsets(bases, size + (not self.scramble), _TABLE_ENTRIES // len(keys))
        return KernelSequences(_Writer(len(keys), bases, offsets, self.scramble), d, keys, size)

    def _bases(self, d: int) -> Ints:
        return _primes(d) if self.bases is None else np.array(self.bases[:d], np.int64)


class _Writer:
    """Tabulates each stream when it is first used: a task often needs only one of them."""

    def __init__(self, streams: int, bases: Ints, offsets: Ints, scramble: bool) -> None:
        self._bases, self._offsets, self._scramble = bases, offsets, scramble
        self._tables = np.empty((streams, offsets[-1]), np.int64)
        self._all_fit = bool((offsets[1:] > offsets[:-1]).all())
        self._ready = np.zeros(streams, np.bool_)
        self._lock = threading.Lock()

    def __call__(self, out: Floats, runs: Ints, step: int, keys: Words) -> None:
        setup = self._bases, self._offsets, self._tables, self._scramble
        with self._lock:
            tabulate_streams(runs, self._ready, keys, *setup)
        write_radical_inverses(out, runs, step, *setup)
        if not self._all_fit:
            write_untabulated(out, runs, step, keys, self._bases, self._offsets, self._scramble)


@functools.lru_cache(maxsize=64)
def _primes(count: int) -> Ints:
    limit = 16 + int(2 * count * math.log(count + 1))
    is_prime = np.arange(limit) >= 2
    for factor in range(2, math.isqrt(limit) + 1):
        is_prime[factor * factor :: factor] = False
    return np.flatnonzero(is_prime)[:count].astype(np.int64)


def _checked_bases(given: Iterable[int]) -> tuple[int, ...]:
    bases = whole_numbers("bases", given, 2, _LARGEST_BASE)
    product = 1
    for base in bases:
        if math.gcd(base, product) > 1:
            other = next(other for other in bases if math.gcd(base, other) > 1)
            raise ValueError(
                f"bases {other} and {base} share the factor {math.gcd(base, other)}, so the "
                "points would miss whole parts of the cube. Choose coprime bases, such as primes."
            )
        product *= base
    return bases
