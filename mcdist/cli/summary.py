"""The table that a run ends with."""

import itertools
from typing import Any

import numpy as np
import xarray as xr

from mcdist.analysis.convergence import convergence
from mcdist.cli.errors import printable
from mcdist.estimators.result import with_error
from mcdist.studies.schema import TARGETS

_ROWS = 24


def summary(dataset: xr.Dataset) -> str:
    """Each method at the dearest target: the estimate over all seeds, the RMSE and the rate."""
    table = convergence(dataset)
    targets = [dim for dim in (*TARGETS, "target_rmse") if dim in table.dims]
    others = [dim for dim in table.cost.dims if dim not in targets]
    dearest: Any = table.cost.fillna(0).max(others).argmax(targets)
    table = table.isel(dearest)
    dims = [*(dim for dim in table.rmse.dims if dim != "method"), "method"]
    exact = table.attrs["reference"] == "exact"
    rows = [[*map(str, dims), "estimate", "RMSE" if exact else "spread", "rate"]]
    places = np.ndindex(*(table.sizes[dim] for dim in dims))
    for place in itertools.islice(places, _ROWS):
        rows.append(_row(table.isel(dict(zip(dims, place, strict=True))), dims))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    if table.rmse.size > _ROWS:
        lines.append(f"and {table.rmse.size - _ROWS:,} more rows")
    at = ", ".join(f"{dim.removeprefix('target_')} = {table[dim].item()}" for dim in targets)
    notes = f"At {at}, over {dataset.sizes['seed']} seeds. The rate is the slope of log error on log cost."
    if not exact:
        notes += " No exact answer is known, so the error is the spread over seeds."
    return "\n".join([*lines, notes])


def _row(cell: xr.Dataset, dims: list[Any]) -> list[str]:
    labels = [cell[dim].item() for dim in dims]
    texts = [
        f"{v:.6g}" if isinstance(v, float) else printable(v).replace("\n", " ") for v in labels
    ]
    seeds, rmse, rate = cell.seeds.item(), cell.rmse.item(), cell.rate.item()
    stderr = cell.stderr.item() / np.sqrt(seeds) if seeds else np.nan
    return [
        *texts,
        with_error(cell.estimate.item(), stderr) if seeds else "-",
        "-" if np.isnan(rmse) else f"{rmse:.2e}",
        "-" if np.isnan(rate) else f"{rate:.2f}",
    ]
