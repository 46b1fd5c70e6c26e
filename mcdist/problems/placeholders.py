"""`{name}` and `{name:format}` in arguments and input files."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

# Other braces stay as they are, since input files are full of them. `{{name}}` gives `{name}`.
_PLACEHOLDER = re.compile(r"\{(\{[A-Za-z_][^{}\s]*\})\}|\{([A-Za-z_]\w*)(?::([^{}\s]*))?\}")


def names_in(text: str) -> list[str]:
    return [found[2] for found in _PLACEHOLDER.finditer(text) if found[2]]


def check_formats(text: str) -> None:
    for found in _PLACEHOLDER.finditer(text):
        if found[3] and not any(_fits(found[3], example) for example in (1.0, 1, "")):
            raise ValueError(
                f"the format in {found[0]} fits neither a number nor a text. If it is not a "
                f"placeholder, write {{{found[0]}}}."
            )


def _fits(specification: str, example: Any) -> bool:
    try:
        format(example, specification)
    except ValueError:
        return False
    return True


def filled(text: str, values: Mapping[str, Any]) -> str:
    """One pass, so a value that looks like a placeholder stays as it is."""
    return _PLACEHOLDER.sub(lambda found: found[1] or _text(values[found[2]], found[3]), text)


def _text(value: Any, specification: str | None) -> str:
    """Floats have every digit unless a format says otherwise. Arrays are joined by spaces."""
    if isinstance(value, np.ndarray | np.generic | list | tuple):
        return " ".join(_text(item, specification) for item in np.ravel(value).tolist())
    return format(value, specification or "")
