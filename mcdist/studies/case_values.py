"""What a cell's text means: a number in any common spelling, a truth value, or text."""

import math
import re
from collections.abc import Iterable

Value = bool | int | float | str

# Spreadsheets write these in their own language, and a model would take "FALSCH" as true.
_TRUTHS = {
    **dict.fromkeys(["true", "wahr", "vrai", "verdadero", "verdadeiro", "vero"], True),
    **dict.fromkeys(["false", "falsch", "faux", "falso"], False),
}
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0]+[!?]|#+)")
_INFINITY = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)
_TWO_WAYS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_SPELLINGS = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?\d)"
        rf"(\d*|[1-9]\d{{0,2}}(?P<group>[{other} '])\d{{3}}((?P=group)\d{{3}})*)"
        rf"([{mark}]\d*)?([eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, other in [(".", ","), (",", ".")]
}
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u2019\u00a0\u2009\u202f", "--'   ")


def decimal_marks(cells: Iterable[str], separator: str) -> set[str]:
    """The decimal marks that the table's numbers prove, or else the one its separator implies."""
    proven = {marks[0] for cell in set(cells) if len(marks := _readings(cell)) == 1}
    return proven or {"," if separator == ";" else "."}


def _readings(cell: str) -> list[str]:
    """The decimal marks with which `cell` is a number."""
    text = cell.translate(_TYPOGRAPHY)
    return [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(text)]


def value_of(cell: str, marks: set[str]) -> Value:
    """Read one cell of a table with these decimal marks. The error says why it cannot be read."""
    if readings := _readings(cell):
        return _number(cell.translate(_TYPOGRAPHY), readings, marks)
    if _INFINITY.fullmatch(text := cell.translate(_TYPOGRAPHY)):
        return float(text)
    if cell.lower() == "nan" or _SPREADSHEET_ERROR.fullmatch(cell):
        raise ValueError("stands for a missing value. Fill it in, or remove the row.")
    if cell.endswith("%") and _readings(cell[:-1].strip()):
        raise ValueError("may mean a fraction or a percentage. Write the number without %.")
    if "\n" in cell:
        raise ValueError("runs over several lines. Is a quote left open?")
    return _TRUTHS.get(cell.lower(), cell)


def _number(text: str, readings: list[str], marks: set[str]) -> int | float:
    mark = readings[0]
    if two_ways := _TWO_WAYS.fullmatch(text):
        mark = two_ways[1]
        if marks != {mark}:
            raise ValueError(
                f"may mean {text.replace(',', '.')} or {text.replace(mark, '')}. Write it as "
                f"{text}0 or as {text.replace(mark, '')}."
            )
    elif readings == [","] and len(marks) > 1:
        raise ValueError("has a decimal comma, but other cells have a point. Use one of them.")
    plain = re.sub(rf"[^-+\deE{mark}]", "", text).replace(mark, ".")
    if plain.lstrip("+-").isdigit():
        return int(plain)
    if math.isinf(number := float(plain)):
        raise ValueError("is too large for a float. Write inf, if that is meant.")
    return number
