"""Kernels for the radical inverse, whose digits may be permuted at random.

A coordinate is a sum of integer terms, one for each digit of the index. Integer sums do not depend
on their grouping, so tables of any extent and the route without tables give the same bits.
"""

import numpy as np
from numpy import uint64

from mcdist.arrays import Floats, Ints, Mask, Words
from mcdist.compiling import kernel
from mcdist.sampling.bits import below, coordinate_key, inside, keyed_word
from mcdist.sampling.permutation import permute

_ONE = 2.0**62
_FINEST_WEIGHT = 2.0**9
"""Digits are scrambled down to this, which is 2^-53 of the unit interval."""
_LARGEST_GROUP = 2048


@kernel()
def _origin(base: int, key: uint64, scramble: bool) -> int:
    """The point of index 0. The terms of other indices are offsets from it."""
    total, position, weight = 0, 0, _ONE
    while scramble and weight > _FINEST_WEIGHT:
        weight /= base
        total += int(below(keyed_word(key, uint64(2 * position)), base) * weight)
        position += 1
    return total


@kernel()
def _to_terms(
    digits: Ints, base: int, position: int, weight: float, key: uint64, scramble: bool
) -> None:
    """Replace digits by their terms.

    A permutation is drawn as the image of 0, then the order of the other digits. So the endless
    leading zeros of an index cost one random number each.
    """
    image_of_zero = below(keyed_word(key, uint64(2 * position)), base) if scramble else 0
    others = np.empty_like(digits)
    for column in range(len(digits)):
        others[column] = max(digits[column] - 1, 0)
    if scramble:
        permute(others, base - 1, keyed_word(key, uint64(2 * position + 1)))
    for column in range(len(digits)):
        image = image_of_zero + 1 + others[column]
        image = image - base if image >= base else image
        term = int(image * weight) - int(image_of_zero * weight)
        digits[column] = term if digits[column] else 0


@kernel()
def _group(base: int) -> int:
    """The power of `base` whose digits are looked up together."""
    group = base
    while group * base <= _LARGEST_GROUP:
        group *= base
    return group


@kernel()
def table_offsets(bases: Ints, size: int, room: int) -> Ints:
    """Where each coordinate's table starts. Those that do not fit in `room` are empty."""
    offsets = np.zeros(len(bases) + 1, np.int64)
    for coordinate in range(len(bases)):
        group, end, last = _group(bases[coordinate]), offsets[coordinate], size - 1
        while last >= group:
            end += group
            last //= group
        end += last + 1
        offsets[coordinate + 1] = end if end <= room else offsets[coordinate]
    return offsets


@kernel()
def _tabulate(table: Ints, base: int, key: uint64, scramble: bool) -> None:
    """Write the summed terms of every value of each group of digits, the lowest group first."""
    group, position, weight = _group(base), 0, _ONE
    for first in range(0, len(table), group):
        level = table[first : first + group]
        level[0] = 0 if first else _origin(base, key, scramble)
        known = 1
        while known < len(level):
            weight /= base
            terms = np.arange(min(base, (len(level) - 1) // known + 1))
            _to_terms(terms, base, position, weight, key, scramble)
            for digit in range(1, len(terms)):
                term, copy = terms[digit], level[digit * known : (digit + 1) * known]
                for entry in range(len(copy)):
                    copy[entry] = level[entry] + term
            known *= base
            position += 1


@kernel()
def tabulate_streams(
    runs: Ints, ready: Mask, keys: Words, bases: Ints, offsets: Ints, tables: Ints, scramble: bool
) -> None:
    """Make the tables of the streams in `runs` that are not ready yet."""
    for run in range(len(runs)):
        stream = runs[run, 0]
        if not ready[stream]:
            for coordinate in range(len(bases)):
                table = tables[stream, offsets[coordinate] : offsets[coordinate + 1]]
                key = coordinate_key(keys, stream, coordinate)
                _tabulate(table, bases[coordinate], key, scramble)
            ready[stream] = True


@kernel()
def _write_contiguous(row: Floats, start: int, table: Ints, group: int) -> None:
    upper, lowest = divmod(start, group)
    done = 0
    while done < len(row):
        shared, rest, level = 0, upper, group
        while rest:
            rest, digits = divmod(rest, group)
            shared += table[level + digits]
            level += group
        part = row[done : done + group - lowest]
        terms = table[lowest:]
        for column in range(len(part)):
            part[column] = inside((shared + terms[column]) / _ONE)
        done += len(part)
        upper, lowest = upper + 1, 0


@kernel()
def _write_strided(row: Floats, start: int, step: int, table: Ints, group: int) -> None:
    """Turn the groups of digits like the wheels of an odometer, one wheel in each pass."""
    sums = np.zeros(len(row), np.int64)
    span = 1
    for first in range(0, len(table), group):
        level = table[first:]
        digits, lower = (start // span) % group, start % span
        digits_step, lower_step = (step // span) % group, step % span
        for column in range(len(row)):
            sums[column] += level[uint64(digits)]
            lower += lower_step
            carry = lower >= span
            lower = lower - span if carry else lower
            digits += digits_step + carry
            digits = digits - group if digits >= group else digits
        span *= group
    for column in range(len(row)):
        row[column] = inside(sums[column] / _ONE)


@kernel()
def _write_untabulated(
    row: Floats, start: int, step: int, base: int, key: uint64, scramble: bool
) -> None:
    work = np.empty((3, len(row)), np.int64)
    rests, digits, sums = work[0], work[1], work[2]
    shared = _origin(base, key, scramble)
    for column in range(len(row)):
        rests[column], sums[column] = start + column * step, 0
    position, weight, distinct = 0, _ONE, len(row)
    while rests[distinct - 1]:
        weight /= base
        if rests[0] == rests[distinct - 1]:
            distinct = 1
        for column in range(distinct):
            rest = int(rests[column] / base)  # exact for these indices, and it vectorises
            rests[column], digits[column] = rest, rests[column] - rest * base
        _to_terms(digits[:distinct], base, position, weight, key, scramble)
        if distinct == 1:
            shared += digits[0]
        else:
            for column in range(distinct):
                sums[column] += digits[column]
        position += 1
    for column in range(len(row)):
        row[column] = inside((shared + sums[column]) / _ONE)


@kernel()
def write_radical_inverses(
    out: Floats,
    runs: Ints,
    step: int,
    keys: Words,
    bases: Ints,
    offsets: Ints,
    tables: Ints,
    scramble: bool,
) -> None:
    """Fill `out` as `Sequences.fill` does. Plain sequences skip the origin."""
    for coordinate in range(len(out)):
        base, group, column = bases[coordinate], _group(bases[coordinate]), 0
        for run in range(len(runs)):
            stream, start, count = runs[run, 0], runs[run, 1] + (not scramble), runs[run, 2]
            if count == 0:
                continue
            row = out[coordinate, column : column + count]
            table = tables[stream, offsets[coordinate] : offsets[coordinate + 1]]
            if len(table) == 0:
                key = coordinate_key(keys, stream, coordinate)
                _write_untabulated(row, start, step, base, key, scramble)
            elif step == 1:
                _write_contiguous(row, start, table, group)
            else:
                _write_strided(row, start, step, table, group)
            column += count
