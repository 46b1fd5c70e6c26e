"""Find the table in a CSV file, however a person or a spreadsheet saved it."""

import codecs
import csv
import io
import itertools
import keyword
import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

from mcdist.checks import quoted, suggestion

# A table of one column fits them all; the comma is last, since there it marks decimals.
_SEPARATORS = "\t;|,"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
_GARBLED = re.compile(r"[^\x00-\x7f\xa0]{3}|\ufffd")
_SAVE_AGAIN = "Save it as CSV in UTF-8."
_ROWS_TO_SEARCH = 100
_STARTS_AS_NUMBER = re.compile(r"[-+−]?[.,]?\d[-+\d.,eE]*$")


class Row(NamedTuple):
    """Cells, and their row's number as a spreadsheet shows it. An empty cell is None."""

    number: Any
    cells: list[Any]

    @property
    def filled(self) -> list[Any]:
        return [cell for cell in self.cells if cell is not None]


class Table(NamedTuple):
    header: Row
    rows: list[Row]
    separator: str = ""


@dataclass(frozen=True)
class Names:
    """The argument names that a column may have."""

    known: Collection[str]
    open_ended: bool

    def matches(self, heading: Any) -> list[str]:
        """The arguments that `heading` may mean. Case and spacing decide only if they must."""
        if not isinstance(heading, str):
            return []
        # Python normalises identifiers in this way, and numpy.savetxt writes "# " first.
        name = re.sub(r"\s+", "_", unicodedata.normalize("NFKC", heading).lstrip("#").strip())
        if name in self.known:
            return [name]
        alike = sorted(known for known in self.known if _loosely(known) == _loosely(name))
        is_free = self.open_ended and name.isidentifier() and not keyword.iskeyword(name)
        return alike or [name] * is_free

    def argument(self, heading: Any, place: str) -> str:
        matches = self.matches(heading)
        if len(matches) > 1:
            raise ValueError(f"{place}: {heading!r} may mean {quoted(matches)}; spell it exactly.")
        if not matches:
            advice = "Rename or remove the column."
            raise ValueError(
                f"{place}: {heading!r} is not a valid argument name. {advice}"
                if self.open_ended
                else f"{place}: {heading!r} matches no argument of the problem, which takes "
                f"{quoted(sorted(self.known))}.{suggestion(str(heading), self.known)} {advice}"
            )
        return matches[0]

    def count_in(self, row: Row) -> int:
        return sum(bool(self.matches(cell)) for cell in row.filled)


def _loosely(name: str) -> str:
    return name.casefold().replace("_", "").replace("-", "")


def table_in(content: bytes, names: Names) -> Table:
    """The header and the rows below it that are not blank."""
    text = _decoded(content).translate(_INVISIBLE)
    starts = {separator: _rows(text, separator, _ROWS_TO_SEARCH) for separator in _SEPARATORS}
    starts = {separator: rows for separator, rows in starts.items() if rows}
    if len(starts) < len(_SEPARATORS):  # nothing but separators
        raise ValueError("it is empty. It needs a header of argument names, and a row per case.")
    headers = {separator: _header(rows, names) for separator, rows in starts.items()}

    def fit(separator: str) -> tuple[int, int]:
        named = names.count_in(headers[separator])
        return named, 0 if named else len(headers[separator].filled)

    separator = max(headers, key=fit)
    header, rows = headers[separator], _rows(text, separator)
    for row in rows[: rows.index(header)]:
        if len(row.filled) >= len(header.filled) and all(map(_STARTS_AS_NUMBER.match, row.filled)):
            raise ValueError(
                f"row {row.number} holds numbers, but the header is in row {header.number}. "
                "Move the header to the top."
            )
    return Table(header, rows[rows.index(header) + 1 :], separator)


def _decoded(content: bytes) -> str:
    if content.startswith(_WORKBOOKS):
        raise ValueError("it is a workbook. Save it as CSV, or pass pandas.read_excel(path).")
    try:
        text = content.decode(_unicode_encoding(content))
    except UnicodeDecodeError:
        text = _as_windows_1252(content)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(f"it is not text: line {line} holds a NUL character. {_SAVE_AGAIN}")
    return text


def _unicode_encoding(content: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    even, odd = content[::2].count(0), content[1::2].count(0)
    if max(even, odd) > len(content) / 8:  # UTF-16 with no mark: ASCII has a zero high byte
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _as_windows_1252(content: bytes) -> str:
    """Nearly any bytes decode so; another script shows as runs of accents, as does broken UTF-8."""
    text = content.decode("cp1252", errors="replace")
    for number, (raw, line) in enumerate(zip(content.split(b"\n"), text.split("\n"), strict=True)):
        if _GARBLED.search(line) or not raw.decode(errors="ignore").isascii():
            raise ValueError(
                f"it is not text in UTF-8, UTF-16 or Windows-1252: line {number + 1} would read "
                f"{line.strip()!r:.80}. {_SAVE_AGAIN}"
            )
    return text


def _rows(text: str, separator: str, limit: int | None = None) -> list[Row]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    rows = (
        Row(number, [cell.strip() or None for cell in cells])
        for number, cells in enumerate(reader, start=1)
    )
    try:
        return list(itertools.islice((row for row in rows if row.filled), limit))
    except csv.Error as error:
        raise ValueError(f"line {reader.line_num}: {error}. Is a quote left open?") from None


def _header(rows: list[Row], names: Names) -> Row:
    """The first row with the most argument names; what stands above it is a title."""
    best = max(rows, key=names.count_in)
    if not names.count_in(best):
        return max(rows, key=lambda row: len(row.filled))
    below = (cell for row in rows[rows.index(best) + 1 :] for cell in row.filled)
    if names.open_ended and not any(map(_STARTS_AS_NUMBER.match, below)):
        # Where any word is a name, a row of words may just as well be a case.
        return next(row for row in rows if len(row.filled) >= len(best.filled))
    return best
