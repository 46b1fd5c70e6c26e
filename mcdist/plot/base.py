"""What the plots share: axes, labels, and choosing a slice of a Dataset."""

from collections.abc import Collection, Iterator
from typing import TYPE_CHECKING, Any

import xarray as xr

from mcdist.studies.schema import DONE, TARGETS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEGEND_INSIDE = 7


def axes(ax: "Axes | None") -> "Axes":
    from matplotlib import pyplot

    return pyplot.gca() if ax is None else ax


def plain(label: Any) -> str:
    """Users' text, which matplotlib must not read as mathematics or hide from a legend."""
    text = f"{label:.6g}" if isinstance(label, float) else str(label).replace("$", r"\$")
    return " " * text.startswith("_") + text


def dataset(result: Any, *needed: str) -> xr.Dataset:
    """A study or an estimate, with NaN in the cells that are not done."""
    ds = result.to_xarray() if hasattr(result, "to_xarray") else result
    missing = [name for name in needed if name not in getattr(ds, "data_vars", ())]
    if missing:
        raise ValueError(f"this plot needs a Dataset with the variable {missing[0]!r}.")
    if "status" not in ds:
        return ds
    cells = [name for name in ds if name != "status" and set(ds.status.dims) <= set(ds[name].dims)]
    numeric = [name for name in cells if ds[name].dtype.kind in "fi"]
    return ds.assign({name: ds[name].where(ds.status == DONE) for name in numeric})


def output_dims(ds: xr.Dataset) -> list[Any]:
    cells = ds.status.dims if "status" in ds else ()
    return [dim for dim in ds.value.dims if dim not in cells] if "value" in ds else []


def sliced(ds: xr.Dataset, variable: str, free: Collection[Any]) -> tuple[xr.Dataset, str]:
    """Fix the other dimensions of `variable`. Returns the slice, and a title that names it."""
    fixed, outputs = [], output_dims(ds)
    for dim in [dim for dim in ds[variable].dims if dim not in free]:
        others = [other for other in ds[variable].dims if other != dim]
        filled = ds[variable].notnull().any(others).values.nonzero()[0].tolist() or [0]
        place = filled[-1] if dim in outputs else filled[0]
        if dim in TARGETS and "cost" in ds:
            cost = ds.cost.fillna(0)
            place = int(cost.max([other for other in cost.dims if other != dim]).values.argmax())
        if ds.sizes[dim] > 1 or dim in TARGETS:
            fixed.append(f"{plain(dim)} = {plain(ds[dim].values.tolist()[place])}")
        ds = ds.isel({dim: place})
    return ds, ", ".join(fixed)


def by_method(ds: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
    if "method" not in ds.dims:
        yield plain(ds["method"].item()) if "method" in ds.coords else "estimate", ds
        return
    for place, label in enumerate(ds["method"].values):
        yield plain(label), ds.isel({"method": place})


def finish(ax: "Axes", x: Any, y: Any, title: str = "") -> "Axes":
    ax.set(xlabel=plain(x), ylabel=plain(y))
    ax.set_title(title, fontsize="medium")
    entries = len(ax.get_legend_handles_labels()[0])
    if entries > _LEGEND_INSIDE:
        ax.legend(fontsize="x-small", loc="upper left", bbox_to_anchor=(1, 1))
    elif entries:
        ax.legend(fontsize="small")
    return ax
