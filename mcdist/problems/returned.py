"""Reading what a model returned: its checked and labelled parts, and their values as rows."""

from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcdist.arrays import Floats
from mcdist.checks import quoted
from mcdist.errors import OutputError
from mcdist.problems.containers import entries_of, part_of, samples_first
from mcdist.problems.labels import Axis, Labels, Part, dimension_order

# A further axis as long as a block of this many samples is an accident of broadcasting.
_SUSPECT_LENGTH = 32
_MANY_OUTPUTS = 32


class Copy(Enum):
    """How the rows are made from what the model returned."""

    IN_ROWS = auto()
    IN_ANY_ORDER = auto()
    """Many outputs stay sample by sample, since transposing them takes longer than their sums."""
    IF_NEEDED = auto()
    """The same, and an array of floats is taken as it is."""


class Returned(NamedTuple):
    keys: tuple[str, ...] | None
    container: str
    parts: tuple[Part, ...]
    rows: Floats


class _Array(NamedTuple):
    """The samples are along the last axis of the values."""

    part: Part
    values: NDArray[Any]

    def along(self, dimension: int, axis: Axis, places: Any = None) -> "_Array":
        """With another axis in that place, and the values taken from `places` along the old."""
        axes = list(self.part.all_axes)
        axes[dimension] = axis
        values = self.values if places is None else self.values.take(places, axis=dimension)
        return _Array(self.part._replace(axes=tuple(axes)), values)


def read(
    result: Any, n: int | None, outputs: Labels | None, role: str, copy: Copy = Copy.IN_ROWS
) -> Returned:
    """`n=None` means one bare sample. One NaN for a failed run is exempt from `outputs`."""
    container, entries = entries_of(result) or ("", None)
    if entries is not None and container == "namedtuple" and _labels_fields(outputs, result, n):
        entries, container = None, ""
    if entries is not None and (not entries or not all(isinstance(key, str) for key in entries)):
        raise OutputError(
            f"{role} returned a dict with the keys {quoted(entries)}; it needs one or more, as "
            "text."
        )
    if entries is not None and outputs and "output" in outputs:
        raise OutputError(
            f"the keys that {role} returns form the axis 'output', so rename that in outputs."
        )
    if entries is None:
        named = {role: result}
    else:
        named = {f"{role} (at {key!r})": value for key, value in entries.items()}
    arrays = {name: _array(value, n, outputs, name) for name, value in named.items()}
    if outputs and not all(is_failure(array.values) for array in arrays.values()):
        arrays = _declared(arrays, outputs, role)
    listed = _in_one_order(list(arrays.values()))
    keys = None if entries is None else tuple(entries)
    parts = tuple(array.part for array in listed)
    return Returned(keys, container, parts, _as_rows(listed, n or 1, copy))


def _as_rows(arrays: list[_Array], n: int, copy: Copy) -> Floats:
    blocks = [values.reshape(part.size, -1) for part, values in arrays]
    size, largest = sum(map(len, blocks)), max(blocks, key=len)
    free = copy is not Copy.IN_ROWS and size >= _MANY_OUTPUTS
    if free and copy is Copy.IF_NEEDED and len(blocks) == 1 and largest.dtype == float:
        flags = largest.flags
        if flags.forc and flags.behaved:
            return largest
    rows, start = np.empty((size, n), order="F" if free and largest.flags.fnc else "C"), 0
    for block in blocks:
        rows[start : start + len(block)] = block
        start += len(block)
    return rows


def is_failure(values: NDArray[Any]) -> bool:
    """Whether there is nothing but NaN, which says nothing of the output's form."""
    first = values.item(0)
    return first != first and bool(np.isnan(values).all())


def _labels_fields(outputs: Labels | None, record: Any, n: int | None) -> bool:
    """Whether `outputs` takes a namedtuple's fields for the first axis of one array."""
    if not outputs or n is not None:
        return False
    first, *rest = map(len, outputs.values())
    return len(record) == first and all(np.shape(each) == tuple(rest) for each in record)


def _array(result: Any, n: int | None, outputs: Labels | None, role: str) -> _Array:
    part, values = part_of(result if n is None else samples_first(result, n), n is not None, role)
    shape = values.shape
    if n is not None and shape[:1] != (n,):
        wanted = (n, *map(len, (outputs or {}).values()))
        raise OutputError(
            f"{role} returned shape {shape} for {n} samples; it must return {wanted}, with "
            "the samples along the first axis. If it is written for one sample at a time, pass "
            "vectorized=False."
        )
    if not outputs and not part.axes and n is not None and n >= _SUSPECT_LENGTH and n in part.shape:
        raise OutputError(
            f"{role} returned shape {shape} for {n} samples, which looks like shapes (n,) and "
            "(n, 1) broadcast together. If the further axis is meant, label it with outputs=."
        )
    if 0 in part.shape:
        raise OutputError(f"{role} returned shape {shape}, which holds no values.")
    return _Array(
        part, values[..., None] if n is None else values.transpose(*range(1, len(shape)), 0)
    )


def _declared(arrays: dict[str, _Array], outputs: Labels, role: str) -> dict[str, _Array]:
    """The arrays, with the axes of `outputs` wherever those fit."""
    wanted = tuple(map(len, outputs.values()))
    if all(part.shape == wanted and not part.axes for part, _ in arrays.values()):
        return arrays
    labelled = {name: _with_declared(array, outputs, name) for name, array in arrays.items()}
    used = {axis.name for part, _ in labelled.values() for axis in part.axes}
    if not used >= outputs.keys():
        raise _mismatch(" and ".join(str(part.shape) for part, _ in arrays.values()), outputs, role)
    return labelled


def _with_declared(array: _Array, outputs: Labels, role: str) -> _Array:
    part, values = array
    if (order := dimension_order(list(outputs), part.axes)) is not None:
        part = part._replace(
            shape=tuple(part.shape[i] for i in order), axes=tuple(part.axes[i] for i in order)
        )
        array = _Array(part, values.transpose(*order, -1))
    whole = part.shape == tuple(map(len, outputs.values()))
    for dimension, (own, size) in enumerate(zip(part.all_axes, part.shape, strict=True)):
        fitting = [name for name, labels in outputs.items() if len(labels) == size]
        if own.name in outputs:
            fitting = [name for name in fitting if name == own.name]
        elif whole:
            fitting = [list(outputs)[dimension]]
        elif (own.labels or own.name) and len(fitting) != 1:
            continue
        if len(fitting) != 1:
            raise _mismatch(str(part.shape), outputs, role)
        axis = Axis.of(fitting[0], outputs[fitting[0]], own.attrs)
        places = axis.places_in(own) if own.labels else None
        if places is None:
            axis = axis._replace(replaced=own.labels)
        array = array.along(dimension, axis, places)
    return array


def _mismatch(shapes: str, outputs: Labels, role: str) -> OutputError:
    return OutputError(
        f"{role} returned shape {shapes} for each sample, but outputs= labels {quoted(outputs)} "
        f"with shape {tuple(map(len, outputs.values()))}. Return values on that fixed grid. In a "
        "dict, each axis is known by its length, unless it is named in a DataArray or Series."
    )


def _in_one_order(arrays: list[_Array]) -> list[_Array]:
    """Axes that have the same name and labels take the order of the first."""
    seen: dict[str | None, Axis] = {}
    for index, array in enumerate(arrays):
        for dimension, axis in enumerate(array.part.axes):
            first = seen.setdefault(axis.name, axis)
            if index and first != axis and (places := first.places_in(axis)) is not None:
                ordered = axis._replace(labels=first.labels)
                arrays[index] = arrays[index].along(
                    dimension, ordered, places if len(places) else None
                )
    return arrays
