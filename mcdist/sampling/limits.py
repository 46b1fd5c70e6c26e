"""Checks of the sizes and options that samplers are given."""

from collections.abc import Iterable
from typing import Any

from mcdist.checks import whole_number

INDEX_BITS = 52
"""Beyond 2^52 points, a float cannot tell one point of an even design from the next."""


def check_size(name: str, size: int, bits: int = INDEX_BITS) -> None:
    """Refuse more than `2**bits` points in one stream."""
    if size > 1 << bits:
        raise ValueError(
            f"{name} has 2**{bits} points in a stream, but this needs indices up to {size - 1}. "
            "Ask for fewer points, or earlier ones."
        )


def whole_numbers(name: str, values: Any, minimum: int, maximum: int) -> tuple[int, ...]:
    """Return `values`, which has one entry for each coordinate, as a tuple of ints."""
    if isinstance(values, str | bytes | set | dict) or not isinstance(values, Iterable):
        raise TypeError(f"{name} must be a list with a number per coordinate, not {values!r}.")
    numbers = tuple(whole_number(f"each entry of {name}", value, minimum) for value in values)
    if not numbers:
        raise ValueError(f"{name} is empty. Give a number per coordinate, or leave it out.")
    if max(numbers) > maximum:
        raise ValueError(f"each entry of {name} must be at most {maximum}, not {max(numbers)}.")
    return numbers
