"""Keyed permutations of `range(size)` that are evaluated anywhere without being stored."""

import numpy as np
from numpy import uint64

from mcdist.arrays import Ints
from mcdist.compiling import kernel
from mcdist.sampling.bits import HALF, below, keyed_word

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
    for turn in range(turns):
        for position in range(len(values)):
            values[position] = _turn(values[position], turn, bits, rows, key)
    # The grid is under one row larger than the range, so few values need to walk on.
    for position in range(len(values)):
        while values[position] >= size:
            for turn in range(turns):
                values[position] = _turn(values[position], turn, bits, rows, key)


@kernel(inline="always")
def _turn(value: int, turn: int, bits: int, rows: int, key: uint64) -> int:
    """Two Feistel rounds: the row moves the column, then the column moves the row."""
    row = value >> bits
    column = (value + np.int64(keyed_word(key, uint64(row + (turn << 33))))) & ((1 << bits) - 1)
    word = keyed_word(key, uint64(column + (turn << 33) + (1 << 32)))
    row += np.int64(((word >> HALF) * uint64(rows)) >> HALF)
    return ((row - rows if row >= rows else row) << bits) | column
