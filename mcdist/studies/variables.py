"""The arrays of a study's store: making them, growing them, and writing scattered cells."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mcdist.arrays import Ints
from mcdist.errors import StoreError
from mcdist.storage.group import Group, data_type
from mcdist.studies.schema import chunk_shape

_LOOSE_CHUNKS = 4  # times more chunks than a fresh array would have, before it is rewritten


def labels(group: Group, name: str) -> NDArray[Any]:
    values = group.read(name)
    return values.astype(object) if values.dtype.kind == "T" else values


class Axis(NamedTuple):
    """An axis with a study's new rows of labels after the stored ones."""

    columns: dict[str, NDArray[Any]]
    places: Ints
    """Of each of the study's rows."""
    grew: bool

    @property
    def length(self) -> int:
        return len(next(iter(self.columns.values())))


def extended_axis(group: Group, columns: dict[str, NDArray[Any]]) -> Axis:
    """It writes nothing, so that the extension can still be refused."""
    if not all(name in group.arrays for name in columns):
        return Axis(columns, np.arange(len(next(iter(columns.values())))), True)
    old = {name: labels(group, name) for name in columns}
    for name, new in columns.items():
        if _kind(old[name]) != _kind(new):
            raise StoreError(
                f"{group.folder.name} has {_kind(old[name])} for {name!r}, but this study has "
                f"{_kind(new)}. Use another store."
            )
        if np.concatenate([old[name], new]).tolist() != old[name].tolist() + new.tolist():
            raise StoreError(
                f"{name!r} would hold fractions beside whole numbers too large to store with "
                "them. Use another store."
            )
    stored = _index(old)
    places = stored.get_indexer(_index(columns))
    fresh = places < 0
    places[fresh] = len(stored) + np.arange(fresh.sum())
    joined = {name: np.concatenate([old[name], new[fresh]]) for name, new in columns.items()}
    return Axis(joined, places, bool(fresh.any()))


def write_axis(group: Group, dim: str, axis: Axis) -> None:
    group.resize(dim, axis.length)
    for name, values in ({dim: np.arange(axis.length)} | axis.columns).items():
        group.put(name, dim, values)


def _kind(values: NDArray[Any]) -> str:
    return {"string": "text", "bool": "booleans"}.get(data_type(values), "numbers")


def _index(columns: dict[str, NDArray[Any]]) -> pd.Index:
    arrays = list(columns.values())
    return pd.Index(arrays[0]) if len(arrays) == 1 else pd.MultiIndex.from_arrays(arrays)


def define(
    group: Group,
    name: str,
    cell_dims: list[str],
    further: list[str],
    kind: str,
    attrs: dict[str, Any] | None = None,
) -> None:
    cells, rest = _sizes(group, cell_dims), _sizes(group, further)
    group.define(name, cells | rest, kind, chunk_shape(cells, rest), attrs)


def _sizes(group: Group, dims: list[str]) -> dict[str, int]:
    return {dim: group.arrays[dim]["shape"][0] for dim in dims}


def tighten(group: Group, name: str, cell_dims: list[str], stored_shape: list[int]) -> None:
    """Rewrite an array that has outgrown its chunks, so that the store keeps to few files."""
    metadata, dims = group.arrays[name], group.dims(name)
    own = [dim for dim in dims if dim in cell_dims]
    fresh = chunk_shape(_sizes(group, own), _sizes(group, dims[len(own) :]))
    now, ideal = (
        math.prod(-(-length // size) for length, size in zip(metadata["shape"], each, strict=True))
        for each in (group.chunks(name), fresh)
    )
    if now > _LOOSE_CHUNKS * ideal:
        region = tuple(map(slice, stored_shape))
        values = group.read(name, region)
        define(group, name, own, dims[len(own) :], metadata["data_type"], metadata["attributes"])
        group.write(name, region, values)


def scatter(group: Group, name: str, places: tuple[Ints, ...], values: Any) -> None:
    """Write cells, one chunk at a time. Further axes that are too short are padded."""
    shape, sizes = group.arrays[name]["shape"], group.chunks(name)[: len(places)]
    if not places:
        return group.write(name, ..., values[0])
    corners = np.column_stack([place // size for place, size in zip(places, sizes, strict=True)])
    chunk_of = np.ravel_multi_index(tuple(corners.T), tuple(corners.max(axis=0) + 1))
    order = np.argsort(chunk_of, kind="stable")
    filled = tuple(map(slice, values.shape[1:]))
    for members in np.split(order, np.flatnonzero(np.diff(chunk_of[order])) + 1):
        region = tuple(
            slice(i * n, (i + 1) * n) for i, n in zip(corners[members[0]], sizes, strict=True)
        )
        block = np.array(group.read(name, region))
        within = tuple(place[members] % size for place, size in zip(places, sizes, strict=True))
        if list(values.shape[1:]) != shape[len(places) :]:
            block[within] = np.nan if block.dtype.kind == "f" else 0
        block[within + filled] = values[members]
        group.write(name, region, block)
    return None
