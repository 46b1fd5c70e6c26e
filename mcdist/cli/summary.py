"""The table that a run ends with."""

import textwrap

import xarray as xr

from mcdist.analysis.answers import answers
from mcdist.cli.errors import printable

_ROWS = 24


def summary(dataset: xr.Dataset) -> str:
    table = answers(dataset, _ROWS)
    rows = [[printable(cell).replace("\n", " ") for cell in row] for row in table.rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n".join([*lines, textwrap.fill(table.note, 90)])
