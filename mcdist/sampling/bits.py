"""Operations on 64-bit words that the samplers' kernels share.

numba turns a mix of signed and unsigned integers into floats, hence the casts everywhere.
"""

import numpy as np
from numpy import uint64

from mcdist.arrays import Words
from mcdist.compiling import kernel
from mcdist.sampling.base import EDGE

GOLDEN = uint64(0x9E3779B97F4A7C15)
LOW_HALF = uint64(0xFFFFFFFF)
HALF = uint64(32)
_BITS_OF_ONE = uint64(0x3FF << 52)


@kernel()
def keyed_word(key: uint64, counter: uint64) -> uint64:
    """Output number `counter` of SplitMix64 (Steele, Lea and Flood, 2014) seeded with `key`."""
    word = key + (counter + uint64(1)) * GOLDEN
    word = (word ^ (word >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> uint64(27))) * uint64(0x94D049BB133111EB)
    return word ^ (word >> uint64(31))


@kernel()
def coordinate_key(keys: Words, stream: int, coordinate: int) -> uint64:
    """The key that randomises one coordinate of one stream."""
    return keyed_word(keys[stream, 0], keyed_word(keys[stream, 1], uint64(coordinate)))


@kernel()
def uniform(word: uint64) -> float:
    """The midpoint of the cell, out of 2^52, that the leading bits pick. Exactly symmetric."""
    return uint64((word >> uint64(12)) | _BITS_OF_ONE).view(np.float64) - (1.0 - EDGE)


@kernel()
def reverse(word: uint64) -> uint64:
    """The bits of `word` in the opposite order."""
    word = _swap(word, uint64(1), uint64(0x5555555555555555))
    word = _swap(word, uint64(2), uint64(0x3333333333333333))
    word = _swap(word, uint64(4), uint64(0x0F0F0F0F0F0F0F0F))
    word = _swap(word, uint64(8), uint64(0x00FF00FF00FF00FF))
    word = _swap(word, uint64(16), uint64(0x0000FFFF0000FFFF))
    return _swap(word, HALF, LOW_HALF)


@kernel(inline="always")
def _swap(word: uint64, width: uint64, mask: uint64) -> uint64:
    return ((word >> width) & mask) | ((word & mask) << width)


@kernel()
def binary_fraction(word: uint64) -> float:
    """The fraction that the leading 52 bits spell, with EDGE in place of 0."""
    return inside(uniform(word) - EDGE)


@kernel()
def below(word: uint64, bound: int) -> int:
    """A uniform integer in `range(bound)` from a random word."""
    return int(uniform(word) * bound)


@kernel()
def inside(coordinate: float) -> float:
    """`coordinate`, kept off the faces of the cube."""
    coordinate = coordinate if coordinate > EDGE else EDGE
    return coordinate if coordinate < 1.0 - EDGE else 1.0 - EDGE
