"""Kernels for the radical inverse, whose digits may be permuted at random.

A coordinate is a sum of integer terms, one for each digit of the index. Integer sums do not depend
on their grouping, so tables of any extent and the route without tables give the same bits.
"""

import numpy as np
from numpy import uint64

from mcdist.arrays import Floats, Ints, Mask, Words
from mcdist.compiling import kernel, subroutine
from mcdist.sampling.bits import HALF, LOW_HALF, below, coordinate_key, inside, keyed_word
from mcdist.sampling.permutation import permute

_ONE = 2.0**62
_FINEST_WEIGHT = 2.0**9
"""Digits are scrambled down to this, which is 2^-53 of the unit interval."""
_LARGEST_GROUP = 2500
_HIGH, _LOW = 2.0**22, 2.0**-10  # their last bits are worth 2**32 / _ONE and 1 / _ONE
_BITS_OF_HIGH, _BITS_OF_LOW = np.array([_HIGH, _LOW]).view(uint64)


@subroutine
def _origin(base: int, key: uint64, scramble: bool) -> int:
    """The point of index 0. The terms of other indices are offsets from it."""
    total, position, weight = 0, 0, _ONE
    while scramble and weight > _FINEST_WEIGHT:
        weight /= base
        total += int(below(keyed_word(key, uint64(2 * position)), base) * weight)
        position += 1
    return total


@kernel(inline="always")
def _write_terms(
    terms: Ints, digits: Ints, base: int, position: int, weight: float, key: uint64, scramble: bool
) -> None:
    """Write the terms of the leading `digits`.

    A permutation is drawn as the image of 0, then the order of the other digits. So the endless
    leading zeros of an index cost one random number each.
    """
    image_of_zero = below(keyed_word(key, uint64(2 * position)), base) if scramble else 0
    for column in range(len(terms)):
        terms[column] = max(digits[column] - 1, 0)
    if scramble and base > 2:
        permute(terms, base - 1, keyed_word(key, uint64(2 * position + 1)))
    for column in range(len(terms)):
        image = image_of_zero + 1 + terms[column]
        image = image - base if image >= base else image
        term = int(image * weight) - int(image_of_zero * weight)
        terms[column] = term if digits[column] else 0


@subroutine
def _group(base: int) -> int:
    """The power of `base` whose digits are looked up together."""
    group = base
    while group * base <= _LARGEST_GROUP:
        group *= base
    return group


@kernel(interpret=True)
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


@subroutine
def _tabulate(table: Ints, base: int, key: uint64, scramble: bool) -> None:
    """Write the summed terms of every value of each group of digits, the lowest group first."""
    group, position, weight = _group(base), 0, _ONE
    digits = np.arange(min(base, len(table)))
    terms = np.empty_like(digits)
    for first in range(0, len(table), group):
        level = table[first : first + group]
        level[0] = 0 if first else _origin(base, key, scramble)
        known = 1
        while known < len(level):
            weight /= base
            used = min(base, (len(level) - 1) // known + 1)
            _write_terms(terms[:used], digits, base, position, weight, key, scramble)
            for digit in range(1, used):
                term, offset = terms[digit], digit * known
                for entry in range(min(known, len(level) - offset)):
                    level[uint64(offset + entry)] = level[entry] + term
            known *= base
            position += 1


@kernel(interpret=True)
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


@subroutine
def _coordinate(total: int) -> float:
    """`total / _ONE`, from two exact halves: without AVX-512 a conversion would not vectorise."""
    high = uint64((uint64(total) >> HALF) | _BITS_OF_HIGH).view(np.float64)
    low = uint64((uint64(total) & LOW_HALF) | _BITS_OF_LOW).view(np.float64)
    return inside((high - (_HIGH + _LOW)) + low)


@subroutine
def _as_coordinates(row: Floats) -> None:
    """From the totals that it holds. Apart from the look-ups, this vectorises."""
    for column in range(len(row)):
        row[column] = _coordinate(np.float64(row[column]).view(np.int64))


@kernel(inline="always")
def _look_up(table: Ints, group: int, level: int, rest: int) -> int:
    """The summed terms of `rest`, which is an index without its lowest `level` groups."""
    total = 0
    while rest:
        rest, digits = divmod(rest, group)
        total += table[level * group + digits]
        level += 1
    return total


@subroutine
def _write_short_steps(row: Floats, start: int, step: int, table: Ints, group: int) -> None:
    """Go through stretches in which only the lowest group of digits changes."""
    upper, lowest = divmod(start, group)
    top, middle = divmod(upper, group)
    above, sums = _look_up(table, group, 2, top), row.view(np.int64)
    done, count, whole_steps = 0, (group - 1 - lowest) // step + 1, group // step
    while done < len(row):
        if middle == group:
            top, middle = top + 1, 0
            above = _look_up(table, group, 2, top)
        shared = above + (table[uint64(group + middle)] if middle else 0)
        count = min(len(row) - done, count)
        if step == 1:  # on its own, this loop vectorises
            for column in range(count):
                row[uint64(done + column)] = _coordinate(shared + table[uint64(lowest + column)])
        else:
            for column in range(count):
                sums[uint64(done + column)] = shared + table[uint64(lowest + column * step)]
        done, middle, lowest = done + count, middle + 1, lowest + count * step - group
        count = whole_steps + (lowest + whole_steps * step < group)  # spares a division
    if step > 1:
        _as_coordinates(row)


@subroutine
def _write_long_steps(row: Floats, start: int, step: int, table: Ints, group: int) -> None:
    """Turn the two lowest groups of digits like the wheels of an odometer."""
    span, middle_step, lowest_step = group * group, step // group, step % group
    sums, done = row.view(np.int64), 0
    while done < len(row):
        upper, lower = divmod(start + done * step, span)
        middle, lowest = divmod(lower, group)
        shared = _look_up(table, group, 2, upper)
        count = min(len(row) - done, (span - 1 - lower) // step + 1)
        for column in range(done, done + count):
            terms = table[uint64(lowest)] + table[uint64(group + middle)]
            sums[uint64(column)] = shared + terms
            carry = lowest >= group - lowest_step
            lowest += lowest_step - group if carry else lowest_step
            middle += middle_step + carry
        done += count
    _as_coordinates(row)


@subroutine
def _write_digit_by_digit(
    row: Floats, start: int, step: int, base: int, key: uint64, scramble: bool
) -> None:
    """Take the digits one position at a time, for as long as they differ along the row."""
    work = np.empty((4, len(row)), np.int64)
    rests, digits, terms, sums = work[0], work[1], work[2], work[3]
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
        _write_terms(terms[:distinct], digits, base, position, weight, key, scramble)
        if distinct == 1:
            shared += terms[0]
        else:
            for column in range(distinct):
                sums[column] += terms[column]
        position += 1
    for column in range(len(row)):
        row[column] = _coordinate(shared + sums[column])


@kernel(interpret=True)
def write_radical_inverses(
    out: Floats, runs: Ints, step: int, bases: Ints, offsets: Ints, tables: Ints, scramble: bool
) -> None:
    """Fill `out` as `Sequences.fill` does. Plain sequences skip the origin.

    Coordinates without a table are left to `write_untabulated`, which is seldom worth compiling.
    """
    for coordinate in range(len(out)):
        group, column = _group(bases[coordinate]), 0
        for run in range(len(runs) if offsets[coordinate + 1] > offsets[coordinate] else 0):
            stream, start, count = runs[run, 0], runs[run, 1] + (not scramble), runs[run, 2]
            if count == 0:
                continue
            row = out[coordinate, column : column + count]
            table = tables[stream, offsets[coordinate] : offsets[coordinate + 1]]
            if 16 * step <= group or len(table) <= group:
                _write_short_steps(row, start, step, table, group)
            else:
                _write_long_steps(row, start, step, table, group)
            column += count


@kernel()
def write_untabulated(
    out: Floats, runs: Ints, step: int, keys: Words, bases: Ints, offsets: Ints, scramble: bool
) -> None:
    for coordinate in range(len(out)):
        column = 0
        for run in range(0 if offsets[coordinate + 1] > offsets[coordinate] else len(runs)):
            stream, start, count = runs[run, 0], runs[run, 1] + (not scramble), runs[run, 2]
            if count:
                row, key = (
                    out[coordinate, column : column + count],
                    coordinate_key(keys, stream, coordinate),
                )
                _write_digit_by_digit(row, start, step, bases[coordinate], key, scramble)
            column += count
