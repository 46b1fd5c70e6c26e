"""A study's table of cases, from a DataFrame or a CSV file."""

import functools
import os
from collections import Counter
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mcdist.studies.case_files import Names, Row, Table, table_in
from mcdist.studies.case_values import Value, decimal_marks, value_of

_KINDS = {bool: "true or false", int: "a number", float: "a number", str: "text"}


def read_cases(
    source: pd.DataFrame | str | os.PathLike[str], known: Collection[str], open_ended: bool = False
) -> dict[str, list[Value]]:
    """Each column's values, all of one type, under the name of the argument that it sets.

    `known` holds the names that the problem's functions take; with `open_ended`, one of them
    takes any name. A DataFrame's values are taken as they are, so text there stays text.

    >>> read_cases(pd.DataFrame({" K": [1, 2.5], "Law": ["soft", "hard"]}), ["k", "law", "f"])
    {'k': [1.0, 2.5], 'law': ['soft', 'hard']}
    """
    names = Names(frozenset(known), open_ended)
    if not isinstance(source, pd.DataFrame | str | os.PathLike):
        raise TypeError(
            f"cases must be a pandas.DataFrame or the path of a CSV file, not {source!r:.80}."
        )
    try:
        if isinstance(source, pd.DataFrame):
            return _columns(_frame_table(source, names), names, _plain)
        table = table_in(_content(source), names)
        marks = decimal_marks((cell for row in table.rows for cell in row.filled), table.separator)
        return _columns(table, names, functools.cache(functools.partial(value_of, marks=marks)))
    except ValueError as error:
        which = "" if isinstance(source, pd.DataFrame) else f" {os.fspath(source)!r}"
        raise ValueError(f"the table of cases{which}: {error}") from None


def _content(path: str | os.PathLike[str]) -> bytes:
    file = Path(path).expanduser()
    try:
        return file.read_bytes()
    except OSError as error:
        raise ValueError(f"{str(file.absolute())!r} cannot be read: {error.strerror}.") from None


def _frame_table(frame: pd.DataFrame, names: Names) -> Table:
    # After set_index("k") the index is a column still; leaving it out would run another study.
    if levels := [level for level in frame.index.names if names.matches(level)]:
        frame = frame.reset_index(levels, allow_duplicates=True)
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    rows = map(Row, frame.index, cells)
    return Table(Row(None, list(frame.columns)), [row for row in rows if row.filled])


def _plain(cell: Any) -> Value:
    is_numpy = isinstance(cell, np.generic) and cell.dtype.kind in "biufU"
    value = cell.item() if is_numpy else cell
    if type(value) not in _KINDS:
        raise ValueError("is not a real number, text, True or False. Convert the column.")
    return value


def _columns(table: Table, names: Names, read: Callable[[Any], Value]) -> dict[str, list[Value]]:
    positions = _positions(table, names)
    if not table.rows or not positions:
        raise ValueError(
            "it has no cases. It needs a header of argument names, and a row per case."
        )
    columns = {}
    for name, position in positions.items():
        values = [_cell_value(row, position, name, read) for row in table.rows]
        columns[name] = _of_one_type(values, table.rows, name)
    _refuse_repeats(table, columns, positions)
    return columns


def _cell(row: Row, position: int) -> Any:
    return row.cells[position] if position < len(row.cells) else None


def _positions(table: Table, names: Names) -> dict[str, int]:
    """Where each argument's column stands."""
    header, positions = table.header, dict[str, int]()
    for position in range(max(len(row.cells) for row in [header, *table.rows])):
        if (heading := _cell(header, position)) is None:
            _refuse_unnamed(table, position)
            continue
        place = f"row {header.number}, " * (header.number is not None) + f"column {position + 1}"
        name = names.argument(heading, place)
        if name in positions:
            raise ValueError(
                f"columns {positions[name] + 1} and {position + 1} both set {name!r}; remove one."
            )
        positions[name] = position
    return positions


def _refuse_unnamed(table: Table, position: int) -> None:
    """A column without a name may be empty, or be the row numbers that pandas and R write."""
    cells = [_cell(row, position) for row in table.rows]
    counts = ([str(start + index) for index in range(len(cells))] for start in (0, 1))
    if position == 0 and cells in counts:
        return
    for row, cell in zip(table.rows, cells, strict=True):
        if cell is not None:
            advice = " With decimal commas, separate the columns by semicolons."
            raise ValueError(
                f"row {row.number}, column {position + 1}: {cell!r} has no name in the header. "
                f"Name or remove the column.{advice * (table.separator == ',')}"
            )


def _cell_value(row: Row, position: int, name: str, read: Callable[[Any], Value]) -> Value:
    cell = _cell(row, position)
    if cell is None or (isinstance(cell, str) and not cell.strip()):
        raise ValueError(
            f"row {row.number}, column {name!r} is empty. Fill it in, or remove the row."
        )
    try:
        return read(cell)
    except ValueError as error:
        raise ValueError(f"row {row.number}, column {name!r}: {cell!r:.80} {error}") from None


def _of_one_type(values: list[Value], rows: list[Row], name: str) -> list[Value]:
    types = set(map(type, values))
    [(usual, _)] = Counter(_KINDS[type(value)] for value in values).most_common(1)
    for row, value in zip(rows, values, strict=True):
        if _KINDS[type(value)] != usual:
            raise ValueError(
                f"row {row.number}, column {name!r}: {value!r:.80} is {_KINDS[type(value)]}, but "
                f"another cell is {usual}. Correct it; for a column of text that may look like "
                "numbers, pass a DataFrame."
            )
        if type(value) is int and not _fits(value, as_float=float in types):
            raise ValueError(
                f"row {row.number}, column {name!r}: {value!r:.80} has too many digits to be kept "
                "exactly. Write it as a float, such as 1e20."
            )
    return [float(value) for value in values] if float in types else values


def _fits(whole: int, as_float: bool) -> bool:
    if as_float:
        return whole.bit_length() < 1024 and float(whole) == whole
    return -(2**63) <= whole < 2**63


def _refuse_repeats(
    table: Table, columns: dict[str, list[Value]], positions: dict[str, int]
) -> None:
    first_seen = {tuple(table.header.cells[i] for i in positions.values()): table.header}
    for row, case in zip(table.rows, zip(*columns.values(), strict=True), strict=True):
        earlier = first_seen.setdefault(case, row)
        if earlier is table.header:
            raise ValueError(f"row {row.number} repeats the header; remove it.")
        if earlier is not row:
            shown = ", ".join(f"{name}={x!r}" for name, x in zip(columns, case, strict=True))
            raise ValueError(
                f"rows {earlier.number} and {row.number} are the same case ({shown}). Remove one; "
                "to repeat a case with other random numbers, use seeds=."
            )
