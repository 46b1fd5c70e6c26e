"""A study's store, as its one writer sees it."""

import contextlib
import importlib.metadata
import json
from collections import defaultdict
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcdist.arrays import Ints
from mcdist.errors import StoreError
from mcdist.execution.parcel import versions
from mcdist.execution.run import Snapshot
from mcdist.problems.outputs import Form, declared_form
from mcdist.storage import FORMAT
from mcdist.storage.group import EMPTY_GROUP, ROOT, Group, data_type
from mcdist.storage.lock import PRIVATE, Lock
from mcdist.storage.samples import SampleWriter
from mcdist.storage.snapshots import from_bytes, to_bytes
from mcdist.studies import integrity, reading, revisions, schema, variables
from mcdist.studies.job import Column, Packed, StudyJob
from mcdist.studies.schema import DONE, FAILED

if TYPE_CHECKING:
    import xarray as xr

_SNAPSHOTS = f"{PRIVATE}/cells"
_SAMPLES = "samples"


class Permissions(NamedTuple):
    overwrite: bool = False
    keep_old: bool = False
    repair: bool = False


class StudyStore:
    """The study's cells are a selection of the store's, whose axes only ever grow."""

    def __init__(self, job: StudyJob, keep_samples: bool) -> None:
        self.job, self.keep_samples = job, keep_samples
        self.form: Form | None = None
        self._definition = revisions.current_definition(job, keep_samples)
        self._places: dict[str, Ints] = {}
        self._snapshot_cells: set[int] = set()
        self._writers: dict[int, SampleWriter] = {}

    def open(self, lock: Lock, permissions: Permissions) -> None:
        self._lock, self._group = lock, Group(lock.folder)
        group, grid = self._group, self.job.grid
        stale_exact = False
        if group.root is None or permissions.overwrite or self._is_unused():
            self._start_afresh()
        else:
            columns = group.attrs.get("coordinates", "").split()
            revisions.check_axes(group.folder.name, (group.dims("status"), columns), self.job)
            before = json.loads(group.attrs["definition"])
            revisions.revise(group.folder.name, group.attrs, self._definition, permissions.keep_old)
            stale_exact = integrity.verify(group, permissions.repair)
            stale_exact |= before["exact"] != self._definition["exact"]
            group.mend()
        self._dims = group.dims("status") if "status" in group.arrays else list(grid.axes)
        self._extend()
        self._define_variables()
        if stale_exact:
            self._rewrite_exact()
        seen = json.loads(group.attrs["versions"])
        now = versions() | {n: importlib.metadata.version(n) for n in ("dask", "xarray", "zarr")}
        group.attrs["versions"] = json.dumps(seen if now in seen else [*seen, now])
        group.commit()
        self._retried = bool((group.read("status") == FAILED).any())

    def _is_unused(self) -> bool:
        """Whether every cell has failed or not begun, so that a mended model loses nothing."""
        with contextlib.suppress(StoreError):
            done = (self._group.read("status") == DONE).any() or self._group.folder.names(
                _SNAPSHOTS
            )
            stored = json.loads(self._group.attrs["definition"])
            return (
                not done and stored != self._definition and not self._group.folder.names(_SAMPLES)
            )
        return False

    def _start_afresh(self) -> None:
        group, grid = self._group, self.job.grid
        if group.root is not None:
            group.folder.delete_folder(_SNAPSHOTS)
            if "keep_samples" in json.loads(group.attrs["definition"])["problem"]:
                group.folder.delete_folder(_SAMPLES)
        group.arrays = {}
        group.attrs = {
            "mcdist_kind": "study",
            "mcdist_format": FORMAT,
            "definition": json.dumps(self._definition),
            "confidence": self.job.options.confidence,
            "versions": "[]",
            "revisions": "[]",
            "extended": "[]",
        }
        if grid.cases:
            group.attrs["coordinates"] = " ".join(grid.cases)

    def _extend(self) -> None:
        group, grid = self._group, self.job.grid
        shapes = {name: list(metadata["shape"]) for name, metadata in group.arrays.items()}
        extended = set(json.loads(group.attrs["extended"]))
        for dim, labels in grid.axes.items():
            columns = grid.cases if dim == "case" else {dim: labels}
            self._places[dim], grew = variables.extend_axis(group, dim, columns)
            if grew and dim in shapes:
                extended.add(dim)
        group.attrs["extended"] = json.dumps(sorted(extended))
        for name, shape in shapes.items():
            if shape != group.arrays[name]["shape"] and not integrity.is_coordinate(group, name):
                variables.tighten(group, name, self._dims, shape)

    def _define_variables(self) -> None:
        group = self._group
        if "status" not in group.arrays:
            self._define_outputs(declared_form(self.job.problem.outputs))
            for name, kind in (schema.PER_CELL | dict.fromkeys(schema.TEXTS, "string")).items():
                variables.define(group, name, self._dims, [], kind)
            variables.define(group, "status", self._dims, [], "int8", schema.STATUS_ATTRS)
        stored = json.loads(group.attrs.get("form", "null"))
        self.form = stored and Form(tuple(stored[0]), stored[1] and tuple(stored[1]))

    def _define_outputs(self, form: Form) -> None:
        """The form is a guess until the first cell finishes."""
        group, axes = self._group, form.axes(self.job.problem.outputs)
        for dim in group.dims("value")[len(self._dims) :] if "value" in group.arrays else ():
            del group.arrays[dim]
        for dim, labels in axes.items():
            group.put(dim, dim, labels)
        for name in schema.PER_OUTPUT:
            variables.define(group, name, self._dims, list(axes), "float64")

    def _rewrite_exact(self) -> None:
        """A changed answer changes no estimate, so it replaces the old one."""
        job = self.job
        self._group.arrays.pop("exact", None)
        if self.form is not None and job.problem.exact is not None:
            cells = np.arange(job.grid.settings) * job.per_setup
            values = np.array([job.setup(cell).exact(self.form) for cell in cells.tolist()])
            axes = self.form.axes(job.problem.outputs)
            column = Column("exact", cells, axes, values.reshape(-1, *self.form.full_shape))
            self._scatter(self._provide(column))

    def status(self) -> NDArray[Any]:
        """Of the study's cells, by their numbers."""
        stored = self._group.read("status")[np.ix_(*(self._places[dim] for dim in self._dims))]
        return stored.transpose([self._dims.index(dim) for dim in self._places]).ravel()

    def accepts(self, form: Form) -> bool:
        self.form = form if self.form is None else self.form
        return form == self.form

    def note(self, **notes: Any) -> None:
        self._lock.notes = notes

    def write(self, finished: list[Packed], failed: dict[int, str]) -> None:
        """The status goes last, so a cell that is marked done is whole."""
        self._lock.confirm()
        group = self._group
        if finished and "form" not in group.attrs:
            if finished[0].form != declared_form(self.job.problem.outputs):
                self._define_outputs(finished[0].form)
            group.attrs["form"] = json.dumps(finished[0].form)
        done = np.concatenate([np.empty(0, np.int64), *(packed.cells for packed in finished)])
        columns = [column for packed in finished for column in packed.columns]
        if revision := len(json.loads(group.attrs["revisions"])):
            columns.append(Column("revision", done, {}, np.full(len(done), revision)))
        if self._retried:
            columns.append(Column("error", done, {}, np.full(len(done), "", dtype=object)))
        lost = np.array(list(failed), dtype=np.int64)
        columns.append(Column("error", lost, {}, np.array(list(failed.values()), dtype=object)))
        states = np.array([DONE, FAILED], dtype=np.int8).repeat([len(done), len(lost)])
        columns.append(Column("status", np.concatenate([done, lost]), {}, states))
        columns = [self._provide(column) for column in _joined(columns)]
        group.commit()
        for column in columns:
            self._scatter(column)
        for cell in done[np.isin(done, list(self._snapshot_cells | self._writers.keys()))].tolist():
            self._writers.pop(cell, None)
            if cell in self._snapshot_cells:
                self._snapshot_cells.remove(cell)
                group.folder.delete(f"{_SNAPSHOTS}/{self._cell_name(cell)}.npz")

    def _provide(self, column: Column) -> Column:
        """Make the column's variable and dimensions, or lengthen them."""
        group, grid = self._group, self.job.grid
        taken = {*grid.params, *grid.cases}
        outputs = group.dims("value")[len(self._dims) :]
        name = column.name + "_" * (column.name in taken or column.name in outputs)
        dims = [dim + "_" * (dim in taken) for dim in column.further]
        dims = [dim + "_" * (dim in dims[place + 1 :]) for place, dim in enumerate(dims)]
        for dim, labels in zip(dims, column.further.values(), strict=True):
            if dim not in group.arrays or len(labels) > group.arrays[dim]["shape"][0]:
                group.resize(dim, len(labels))
                group.put(dim, dim, labels)
        if name not in group.arrays:
            own = [dim for dim in self._dims if name != "exact" or dim in grid.parameter_axes]
            variables.define(group, name, own, dims, data_type(column.values))
        return column._replace(name=name)

    def _scatter(self, column: Column) -> None:
        places = self._stored_places(column.cells)
        own = tuple(places[dim] for dim in self._group.dims(column.name) if dim in places)
        variables.scatter(self._group, column.name, own, column.values)

    def _stored_places(self, cells: Any) -> dict[str, Any]:
        indices = zip(
            self._places.items(), np.unravel_index(cells, self.job.grid.shape), strict=True
        )
        return {dim: places[index] for (dim, places), index in indices}

    def _cell_name(self, cell: int) -> str:
        places = self._stored_places(cell)
        return "_".join(str(places[dim]) for dim in self._dims)

    def save_snapshot(self, cell: int, snapshot: Snapshot) -> None:
        data = to_bytes(snapshot, {"revisions": self._group.attrs["revisions"]})
        self._lock.confirm()
        self._group.folder.write(f"{_SNAPSHOTS}/{self._cell_name(cell)}.npz", data)
        self._snapshot_cells.add(cell)

    def snapshots(self, status: NDArray[Any]) -> dict[int, Snapshot]:
        """Of the study's cells that were begun under the present definition."""
        folder, found = self._group.folder, {}
        for file in folder.names(_SNAPSHOTS):
            cell = self._cell_named(file.removesuffix(".npz")) if file.endswith(".npz") else None
            if cell is None:
                continue
            key = f"{_SNAPSHOTS}/{file}"
            snapshot, header = from_bytes(folder.read(key) or b"", f"{folder.name}/{key}")
            if status[cell] == DONE or header["revisions"] != self._group.attrs["revisions"]:
                folder.delete(key)
            else:
                found[cell] = snapshot
        self._snapshot_cells = set(found)
        return found

    def _cell_named(self, name: str) -> int | None:
        stored = dict(zip(self._dims, map(int, name.split("_")), strict=True))
        matches = [np.flatnonzero(places == stored[dim]) for dim, places in self._places.items()]
        if not all(map(len, matches)):
            return None
        return int(np.ravel_multi_index([each[0] for each in matches], self.job.grid.shape))

    def sample_writer(self, cell: int) -> SampleWriter:
        if cell not in self._writers:
            folder, key = self._group.folder, f"{_SAMPLES}/{self._cell_name(cell)}"
            folder.write(f"{_SAMPLES}/{ROOT}", EMPTY_GROUP)
            if cell not in self._snapshot_cells:  # the cell starts from its first sample
                folder.delete_folder(key)
            self._writers[cell] = SampleWriter(folder.inside(key), self.job.problem, {})
        return self._writers[cell]

    def dataset(self) -> "xr.Dataset":
        """The study's cells, laid out as in a store of their own."""
        lengths = {dim: self._group.arrays[dim]["shape"][0] for dim in self._dims}
        selection = {
            dim: places
            for dim, places in self._places.items()
            if not np.array_equal(places, np.arange(lengths[dim]))
        }
        dataset = reading.load(self._group, selection).transpose(*self._places, ...)
        axes = self.job.grid.axes
        return dataset.assign_coords({dim: axes[dim] for dim in selection})


def _joined(columns: list[Column]) -> list[Column]:
    """One column for each variable and shape, in the order in which they first appear."""
    groups = defaultdict(list)
    for column in columns:
        if len(column.cells):
            groups[column.name, column.values.shape[1:]].append(column)
    return [
        same[0]._replace(
            cells=np.concatenate([column.cells for column in same]),
            values=np.concatenate([column.values for column in same]),
        )
        for same in groups.values()
    ]
