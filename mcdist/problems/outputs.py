"""The form of a model's output: how the flat rows that estimators see are named and labelled."""

import itertools
import json
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcdist.arrays import Floats, Ints
from mcdist.checks import quoted, suggestion
from mcdist.errors import OutputError
from mcdist.problems.containers import rebuilt_entries, rebuilt_part
from mcdist.problems.labels import Axis, Labels, Part
from mcdist.problems.returned import Copy, is_failure, read
from mcdist.statistics.reordering import reordered
from mcdist.statistics.tally import Tally, storable

__all__ = ["Form", "Labels", "OutputError", "View", "as_rows", "declared_form", "same_form"]

_RESULT_NAMES = ("value", "stderr", "variance", "cost", "evaluations", "failures", "quantiles")


class View(NamedTuple):
    """Rows that make up one array of a Dataset."""

    name: str | None
    """None if they are the whole output."""
    rows: slice
    axes: dict[str, NDArray[Any]]
    attrs: dict[str, str]
    axis_attrs: dict[str, dict[str, str]]


@storable("Form")
class Form(NamedTuple):
    """One sample's output. Its rows are the elements of each key in turn, in C order."""

    shape: tuple[int, ...] = ()
    """Of each key, where they all have one."""
    keys: tuple[str, ...] | None = None
    details: tuple[Part, ...] = ()
    """One for each key; none if `shape` says all."""
    container: str = ""
    """What held the keys, unless it was a dict."""

    @classmethod
    def of(cls, keys: tuple[str, ...] | None, parts: tuple[Part, ...], container: str) -> "Form":
        shape = parts[0].shape
        if parts == (Part(shape),) * len(parts):
            return cls(shape, keys, (), container)
        return cls(shape if all(p.shape == shape for p in parts) else (), keys, parts, container)

    @classmethod
    def from_json(cls, text: str) -> "Form":
        shape, keys, *more = json.loads(text)
        details, container = more or ((), "")
        parts = tuple(Part.from_lists(*each) for each in details)
        return cls(tuple(shape), keys and tuple(keys), parts, container)

    def to_json(self) -> str:
        return json.dumps(self if self.details or self.container else self[:2])

    @property
    def parts(self) -> tuple[Part, ...]:
        return self.details or (Part(self.shape),) * len(self.keys or "1")

    @property
    def is_mixed(self) -> bool:
        """Whether the keys have dimensions of their own, so that they stack into no array."""
        grids = [(p.shape, [axis[:3] for axis in p.all_axes]) for p in self.details]
        return any(grid != grids[0] for grid in grids)

    @property
    def size(self) -> int:
        if self.details:
            return sum(part.size for part in self.details)
        return math.prod(self.shape) * len(self.keys or "1")

    @property
    def full_shape(self) -> tuple[int, ...]:
        """Of all the rows as one array, which is flat for a mixed output."""
        if self.is_mixed:
            return (self.size,)
        return self.shape if self.keys is None else (len(self.keys), *self.shape)

    def axes(self, outputs: Labels | None) -> dict[str, NDArray[Any]]:
        """The labels of every axis of `full_shape`."""
        views = self.views(outputs)
        if views[0].name is None:
            return views[0].axes
        names = [element_name(view.name, at) for view in views for at in elements(view.axes)]
        return {"output": np.array(names, dtype=object)}

    def views(self, outputs: Labels | None) -> list[View]:
        """One for each key of a mixed output, and otherwise one for the whole."""
        if self.is_mixed:
            return self._separate_views()
        part, axes = self.parts[0], dict[str, NDArray[Any]]()
        if self.keys is not None:
            axes["output"] = np.array(self.keys, dtype=object)
        if outputs and not part.axes:
            return [View(None, slice(None), axes | dict(outputs), self._attrs(), {})]
        axis_attrs = {}
        for i, (axis, size) in enumerate(zip(part.all_axes, part.shape, strict=True)):
            lists_outputs = len(part.shape) == 1 or (i, part.container) == (1, "DataFrame")
            name = _free_name(axis.name or "output" * lists_outputs, f"output_{i}", axes)
            axes[name], axis_attrs[name] = axis.values(size), dict(axis.attrs)
        return [View(None, slice(None), axes, self._attrs(), axis_attrs)]

    def _attrs(self) -> dict[str, str]:
        """Those that all the keys share, and the others under names such as "peak_units"."""
        if len({part.attrs for part in self.parts}) == 1:
            return dict(self.parts[0].attrs)
        pairs = zip(self.keys or (), self.parts, strict=True)
        return {f"{key}_{name}": text for key, part in pairs for name, text in part.attrs}

    def _separate_views(self) -> list[View]:
        views, known = [], dict[str, tuple[int, tuple[Any, ...]]]()
        for key, part, rows in zip(self.keys or (), self.parts, self.slices(), strict=True):
            axes, axis_attrs = dict[str, NDArray[Any]](), {}
            for i, (axis, size) in enumerate(zip(part.all_axes, part.shape, strict=True)):
                taken = {*axes, *(n for n, grid in known.items() if grid != (size, axis.labels))}
                own = axis.name or ("dim" if len(part.shape) == 1 else i)
                name = _free_name(axis.name, f"{key}_{own}", {*taken, "output"})
                known[name] = size, axis.labels
                axes[name], axis_attrs[name] = axis.values(size), dict(axis.attrs)
            views.append(View(key, rows, axes, dict(part.attrs), axis_attrs))
        return views

    def slices(self) -> list[slice]:
        """The rows of each key."""
        ends = itertools.accumulate((part.size for part in self.parts), initial=0)
        return [slice(*pair) for pair in itertools.pairwise(ends)]

    def names(self, outputs: Labels | None) -> tuple[str, ...]:
        """The keys; or else the text labels of the last axis that has some, such as columns."""
        if self.keys is not None:
            return self.keys
        texts = [labels for labels in self.axes(outputs).values() if labels.dtype.kind == "O"]
        return tuple(texts[-1]) if texts else ()

    def select(self, name: str, outputs: Labels | None) -> tuple[Ints, "Form"]:
        """The rows of one of the `names`, and their form, which carries its own labels."""
        names, rows = self.names(outputs), np.arange(self.size)
        if name not in names:
            raise KeyError(
                f"there is no output {name!r}.{suggestion(str(name), names)} The named outputs "
                f"are {quoted(names)}."
            )
        index = names.index(name)
        view = self.views(outputs)[index if self.is_mixed else 0]
        axes, part = dict(view.axes), self.parts[index if self.keys else 0]
        if self.is_mixed:
            rows = rows[view.rows]
        else:
            texts = [dim for dim, labels in axes.items() if labels.dtype.kind == "O"]
            dim = texts[0 if self.keys else -1]
            rows = rows.reshape(self.full_shape).take(index, axis=list(axes).index(dim)).ravel()
            del axes[dim]
        own = tuple(
            Axis.of(dim, labels, tuple(view.axis_attrs.get(dim, {}).items()))
            for dim, labels in axes.items()
        )
        container = "Series" if part.container == "DataFrame" and len(own) == 1 else part.container
        part = Part(tuple(map(len, axes.values())), own, container if own else "", part.attrs)
        return rows, Form.of(None, (part,), "")

    def order_of(self, other: "Form") -> Ints | None:
        """The rows of another form that belong in this one's; None if they are in order already.

        A bare array is taken to be in the order of a labelled one. Other differences are refused.
        """
        if self == other:
            return None
        if (self.keys is None) != (other.keys is None):
            record, bare = (other, self) if self.keys is None else (self, other)
            if record.container == "namedtuple" and bare == Form(record.full_shape):
                return None
            raise _changed(self, other)
        keys = self.keys or ("",)
        theirs = dict(
            zip(other.keys or ("",), zip(other.parts, other.slices(), strict=True), strict=True)
        )
        if theirs.keys() != set(keys):
            raise _changed(self, other)
        order = []
        for key, part in zip(keys, self.parts, strict=True):
            if (places := part.places_in(theirs[key][0])) is None:
                raise _changed(part, theirs[key][0], f"the output {key!r}" if key else "the output")
            order.append(places + theirs[key][1].start)
        rows = np.concatenate(order)
        return None if (np.diff(rows) == 1).all() else rows

    def merge(self, other: "Form") -> "Form":
        """The form of the two together: this one, unless only the other has labels."""
        if self == other or self.order_of(other) is not None:
            return self
        return self if self.details or self.container else other

    def conformed(self, tally: Mapping[str, Any]) -> Mapping[str, Any]:
        """Another tally of the same model, with its rows in the order of this form."""
        order = self.order_of(tally.get("form", self))
        if order is None:
            return tally
        changed: Tally = {n: reordered(n, p, order) for n, p in tally.items() if n != "form"}
        return changed | {"form": self}

    def rebuild(self, row: Floats, outputs: Labels | None = None) -> Any:
        """One sample's output from its flat row, in the kind of container that the model uses."""
        views = self.views(outputs)
        if self.is_mixed:
            axes = [view.axes for view in views]
        else:
            axes = [dict(list(views[0].axes.items())[self.keys is not None :])] * len(self.parts)
        values = [
            rebuilt_part(part, row[rows].reshape(part.shape), own)
            for part, rows, own in zip(self.parts, self.slices(), axes, strict=True)
        ]
        if self.keys is None:
            return values[0]
        return rebuilt_entries(self.container, dict(zip(self.keys, values, strict=True)))

    def read(self, value: Any, outputs: Labels | None = None, role: str = "the model") -> Floats:
        """The flat row of one sample's output, matched by key and label."""
        form, rows = as_rows(value, None, outputs, role)
        if form is None:
            return np.full(self.size, np.nan)
        order = self.order_of(form)
        return rows[:, 0] if order is None else rows[order, 0]

    def __str__(self) -> str:
        if self.keys is None:
            return str(self.parts[0])
        if self.parts == (Part(),) * len(self.keys):
            return f"the keys {quoted(self.keys)}"
        pairs = zip(self.keys, self.parts, strict=True)
        return "the keys " + ", ".join(f"{key!r} ({part})" for key, part in pairs)


_SCALAR = Form()


def declared_form(outputs: Labels | None) -> Form:
    return Form(tuple(map(len, outputs.values()))) if outputs else _SCALAR


def same_form(first: Form | None, second: Form | None) -> Form | None:
    """The form that both have. None stands for a block in which the model gave nothing."""
    if first is None or second is None:
        return second if first is None else first
    return first.merge(second)


def as_rows(
    result: Any, n: int | None, outputs: Labels | None, role: str, copy: Copy = Copy.IN_ROWS
) -> tuple[Form | None, Floats]:
    """One row of `n` floats for each element of the output. `n=None` means one bare sample.

    An output of nothing but NaN has no form, and one row.
    """
    bare = type(result) is np.ndarray and result.dtype.kind in "fbiu"
    if bare and result.shape == (n,) and not outputs:
        return None if is_failure(result) else _SCALAR, np.array(result, np.float64, ndmin=2)
    keys, container, parts, rows = read(result, n, outputs, role, copy)
    if is_failure(rows):
        return None, rows[:1]
    return Form.of(keys, parts, container), rows


def elements(axes: Labels) -> list[tuple[str, ...]]:
    """Where each element lies, as in ("t=0.5", "site=north"), in C order."""
    return list(
        itertools.product(
            *([f"{dim}={label}" for label in label_texts(along)] for dim, along in axes.items())
        )
    )


def label_texts(labels: NDArray[Any]) -> list[str]:
    if labels.dtype.kind == "M":
        return np.datetime_as_string(labels, unit="auto").tolist()
    return [str(label) for label in labels]


def element_name(output: str | None, place: tuple[str, ...]) -> str:
    return f"{output}[{', '.join(place)}]" if place else str(output)


def _free_name(wanted: str | None, otherwise: str, taken: Any) -> str:
    name = wanted if wanted and wanted not in taken else otherwise
    while name in taken or name in _RESULT_NAMES:
        name += "_"
    return name


def _changed(first: Form | Part, second: Form | Part, what: str = "the output") -> OutputError:
    return OutputError(
        f"{what} changed its form from {first} to {second} for each sample. Every run must return "
        "the same keys, shapes and labels: put a solver's output on a fixed grid (t_eval= for "
        "solve_ivp, or np.interp), and a count on fixed labels (.reindex(labels, fill_value=0)). "
        "A vectorized model returns the samples along the first axis."
    )
