"""Keyed permutations of `range(size)` that are evaluated anywhere without being stored."""

import numpy as np
from numpy import uint64

from mcdist.arrays import Ints
from mcdist.compiling import kernel
from mcdist.sampling.bits import HALF, LOW_HALF, below, keyed_word

_SHUFFLED_UP_TO = 256
"""A Feistel network mixes a tiny range poorly, and there a true shuffle is cheap."""


@kernel()
def permute(values: Ints, size: int, key: uint64) -> None:
    """Replace each of `values` by its image under the permutation that `key` picks."""
    if size > _SHUFFLED_UP_TO:
        _encipher(values, size, key)
    elif size > 1:
        _shuffle(values, size, key)


@kernel()
def _shuffle(values: Ints, size: int, key: uint64) -> None:
    """Fisher and Yates' shuffle."""
    order = np.empty(size, np.int64)
    for last in range(size):
        other = below(keyed_word(key, uint64(last)), last + 1)
        order[last] = order[other]
        order[other] = last
    for position in range(len(values)):
        values[position] = order[values[position]]


@kernel()
def _encipher(values: Ints, size: int, key: uint64) -> None:
    """A Feistel network on a near-square grid, with cycle walking (Black and Rogaway, 2002)."""
    bits = 0
    while 4 << (2 * bits) <= size:
        bits += 1
    rows = ((size - 1) >> bits) + 1
    turns = 2 if bits >= 8 else 3
    beyond = False
    for turn in range(turns):
        beyond = False
        for position in range(len(values)):
            values[position] = _turn(values[position], turn, bits, rows, key)
            beyond |= values[position] >= size
    # The grid is under one row larger than the range, so few values need to walk on.
    for position in range(len(values) if beyond else 0):
        while values[position] >= size:
            for turn in range(turns):
                values[position] = _turn(values[position], turn, bits, rows, key)


@kernel(inline="always")
def _turn(value: int, turn: int, bits: int, rows: int, key: uint64) -> int:
    """Two Feistel rounds: the row moves the column, then the column moves the row."""
    row = value >> bits
    offset = int(np.int64(_hash(row, keyed_word(key, uint64(2 * turn)))))
    column = (value + offset) & ((1 << bits) - 1)
    fraction = _hash(column, keyed_word(key, uint64(2 * turn + 1)))
    row += int(np.int64((fraction * (uint64(rows) & LOW_HALF)) >> HALF))
    return ((row - rows if row >= rows else row) << bits) | column


@kernel(inline="always")
def _hash(value: int, key: uint64) -> uint64:
    """32 bits from 32, by two folded products. These vectorise better than 64-bit ones."""
    product = ((uint64(value) ^ key) & LOW_HALF) * uint64(0x9E3779B1)
    product = ((product ^ ((product ^ key) >> HALF)) & LOW_HALF) * uint64(0x85EBCA6B)
    return (product ^ (product >> HALF)) & LOW_HALF
