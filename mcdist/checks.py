"""Checks of users' arguments that every layer shares."""

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np


def whole_number(name: str, value: Any, minimum: int = 1) -> int:
    """Return `value` as an int. Whole floats such as 1e6 count; booleans do not."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if not isinstance(value, numbers.Integral) and not float(value).is_integer():
        raise ValueError(f"{name} must be a whole number, not {value}.")
    whole = int(math.floor(value))  # noqa: RUF046 (NumPy's own floor keeps its type)
    if whole < minimum:
        raise ValueError(f"{name} must be at least {minimum}, not {value}.")
    return whole


def real_number(name: str, value: Any) -> float:
    """Return `value` as a finite float."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value}.")
    return float(value)


def positive_number(name: str, value: Any) -> float:
    """Return `value` as a finite float above zero."""
    number = real_number(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be above zero, not {value}.")
    return number


def fraction(name: str, value: Any) -> float:
    """Return `value` as a float strictly between 0 and 1."""
    number = real_number(name, value)
    if not 0 < number < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, such as 0.95, not {value}.")
    return number


def flag(name: str, value: Any) -> bool:
    """Return `value` as a bool, refusing what is merely truthy, such as the text "no"."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def one_of(name: str, value: Any, choices: Iterable[str]) -> str:
    """Return `value` if it is among `choices`."""
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        raise ValueError(
            f"unknown {name} {value!r}.{suggestion(str(value), choices)} "
            f"Choose from {quoted(choices)}."
        )
    return value


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence, with its leading space, that offers the nearest known name; or nothing."""
    by_lower_case = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(word.lower(), by_lower_case, n=1)
    return f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""


def quoted(names: Iterable[object]) -> str:
    """Names as they are listed in a message."""
    return ", ".join(map(repr, names)) or "nothing"


def settle(definition: object, **fields: Any) -> None:
    """Store the checked values of a frozen dataclass from its `__post_init__`."""
    for name, value in fields.items():
        object.__setattr__(definition, name, value)
