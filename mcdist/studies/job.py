"""A study as workers see it: a plan for each cell, and results packed into columns."""

import dataclasses
from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcdist.arrays import Floats, Ints
from mcdist.diagnostics import Diagnostic
from mcdist.errors import ModelError
from mcdist.estimators.base import BatchedCells
from mcdist.estimators.table import estimator_for
from mcdist.execution.plan_state import Finished
from mcdist.methods.options import Options, Target
from mcdist.planning.batches import Plan
from mcdist.planning.result import Result, Table
from mcdist.planning.setup import Setup
from mcdist.problems import Definition, Problem
from mcdist.problems.outputs import Form
from mcdist.statistics.tally import Tally
from mcdist.studies.grid import Grid

_SETUPS_KEPT, _MOST_AHEAD = 64, 64


class Column(NamedTuple):
    """One variable of some cells: the cells along the first axis, then the `further` dimensions."""

    name: str
    cells: Ints
    further: dict[str, NDArray[Any]]
    values: NDArray[Any]
    attrs: dict[str, str] | None = None


class Packed(NamedTuple):
    """Finished cells whose outputs have one form."""

    cells: Ints
    form: Form
    columns: list[Column]


class _Outcome(NamedTuple):
    form: Form
    exact: Floats | None
    found: Any
    """Result; or a tally's essence, to be read together with the others of `batched`."""
    batched: BatchedCells | None = None


class StudyJob:
    def __init__(self, problem: Definition, grid: Grid, options: Options) -> None:
        self.problem, self.grid, self.options = problem, grid, options
        self._methods, self._settings = list(grid.methods.values()), grid.settings
        self._axes, self._shape = grid.axes, grid.shape
        self.per_setup = len(grid.targets) * len(grid.seeds)
        self._per_method = self.per_setup * self._settings
        self._setups: dict[int, Setup] = {}
        self._shortcuts: dict[tuple[int, Target, int], BatchedCells | None] = {}
        self._last: tuple[int, Setup, BatchedCells | None] | None = None

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return StudyJob, (self.problem, self.grid, self.options)

    def anew(self) -> "StudyJob":
        """Without what was set up for an earlier run."""
        self.problem.forget_laws()
        return StudyJob(self.problem, self.grid, self.options)

    def use_chunk_size(self, size: int) -> None:
        """In place of "auto", before any cell is run."""
        self.options = dataclasses.replace(self.options, chunk_size=size)
        self._setups, self._shortcuts, self._last = {}, {}, None

    def label(self, cell: int) -> str:
        places = zip(self._axes.items(), np.unravel_index(cell, self._shape), strict=True)
        return "the cell " + ", ".join(f"{dim}={labels[i]}" for (dim, labels), i in places)

    def setup(self, cell: int) -> Setup:
        number = cell // self.per_setup
        setup = self._setups.get(number)
        if setup is None:
            if len(self._setups) >= _SETUPS_KEPT:
                self._setups = {}
            method, setting = divmod(number, self._settings)
            params = {**self.problem.params, **self.grid.setting(setting)}
            setup = Setup(self.problem, params, self._methods[method], self.options)
            self._setups[number] = setup
        return setup

    def plan(self, cell: int) -> Plan[_Outcome]:
        setup, batched, seed = self._parts(cell)
        if batched is None:
            plan = estimator_for(setup).plan(setup, self._target(cell), seed)
            return _outcome(setup, (yield from plan))
        (tally,) = yield [batched.batch.seeded(seed)]
        return _batched_outcome(setup, batched, tally)

    def at_once(self, cells: list[int]) -> Callable[[int], _Outcome | None]:
        ready: dict[int, Callable[[], Tally]] = {}
        places, count = {cell: place for place, cell in enumerate(cells)}, len(self.grid.seeds)

        def outcome(cell: int) -> _Outcome | None:
            setup, batched, _ = self._parts(cell)
            if batched is None or not batched.batch.layout.is_one_block:
                return None
            if cell not in ready:
                following = cells[places[cell] : places[cell] + min(count, _MOST_AHEAD)]
                alike = [each for each in following if each // count == cell // count]
                seeds = [self.grid.seeds.item(each % count) for each in alike]
                ready.update(zip(alike, batched.prepared(setup, seeds), strict=False))
            return _batched_outcome(setup, batched, ready.pop(cell)())

        return outcome

    def _target(self, cell: int) -> Target:
        return self.grid.targets[cell % self.per_setup // len(self.grid.seeds)]

    def _parts(self, cell: int) -> tuple[Setup, BatchedCells | None, int]:
        """The set-up, the estimator's shortcut if it has one, and the seed."""
        group, seed = divmod(cell, len(self.grid.seeds))
        last = self._last
        if last is None or last[0] != group:
            setup = self.setup(cell)
            last = self._last = group, setup, self._batched(setup, cell)
        return last[1], last[2], self.grid.seeds.item(seed)

    def _batched(self, setup: Setup, cell: int) -> BatchedCells | None:
        if not isinstance(self.problem, Problem):
            return None
        target = self._target(cell)
        key = cell // self._per_method, target, setup.laws().inputs.dimension
        if key not in self._shortcuts:
            self._shortcuts.setdefault(key, estimator_for(setup).batched(setup, target))
        return self._shortcuts[key]

    def pack(self, finished: list[Finished]) -> list[Packed]:
        by_form: defaultdict[Form, defaultdict[Any, list[Finished]]]
        by_form = defaultdict(lambda: defaultdict(list))
        for each in finished:
            by_form[each.result.form][each.result.batched].append(each)
        return [self._packed(form, list(groups.values())) for form, groups in by_form.items()]

    def _results(self, group: list[Finished]) -> list[Result]:
        found, first = [each.result.found for each in group], group[0]
        batched = first.result.batched
        return found if batched is None else batched.read_together(self.setup(first.cell), found)

    def _packed(self, form: Form, groups: list[list[Finished]]) -> Packed:
        finished = [each for group in groups for each in group]
        results = [each for group in groups for each in self._results(group)]
        cells = np.array([each.cell for each in finished])
        repeats = np.array([len(f.value) // form.size for f in results])
        axes = form.axes(self.problem.outputs)
        low, high = zip(*(f.interval.limits(self.options.confidence) for f in results), strict=True)
        per_output = {"ci_low": low, "ci_high": high} | {
            name: [getattr(f, name) for f in results]
            for name in ("value", "stderr", "variance", "variance_stderr")
        }
        if finished[0].result.exact is not None:
            per_output["exact"] = [each.result.exact for each in finished]
        per_cell = {"seconds": np.array([each.seconds for each in finished])} | {
            name: np.repeat([getattr(f, name) for f in results], repeats)
            for name in ("evaluations", "cost", "failures", "converged")
        }
        columns = [
            Column(name, cells, axes, np.concatenate(rows).reshape(len(cells), *form.full_shape))
            for name, rows in per_output.items()
        ]
        columns += [Column(name, cells, {}, rows) for name, rows in per_cell.items()]
        return Packed(cells, form, columns + _details(cells[repeats.cumsum() - 1], results, axes))


def _batched_outcome(setup: Setup, batched: BatchedCells, tally: Tally) -> _Outcome:
    if (essence := batched.essence(tally)) is not None:
        exact, complaints = exact_of(setup, tally["form"])
        if not complaints:
            return _Outcome(tally["form"], exact, essence, batched)
    return _outcome(setup, batched.read(setup, tally))


def _outcome(setup: Setup, result: Result) -> _Outcome:
    exact, complaints = exact_of(setup, result.form)
    result.diagnostics += complaints
    return _Outcome(result.form, exact, result)


def exact_of(setup: Setup, form: Form) -> tuple[Floats | None, list[Diagnostic]]:
    """A known answer that cannot be worked out costs a warning, not the estimate."""
    try:
        return setup.exact(form), []
    except ModelError as error:
        return np.full(form.size, np.nan), [Diagnostic("exact-failed", f"{error.args[0]}.")]


def _details(cells: Ints, results: list[Result], axes: dict[str, Any]) -> list[Column]:
    """The variables that only some cells have, or whose shapes differ from cell to cell."""
    groups: defaultdict[Any, list[tuple[int, Table]]] = defaultdict(list)
    for cell, each in zip(cells.tolist(), results, strict=True):
        for name, table in each.tables.items():
            labels = None if table.labels is None else tuple(table.labels)
            groups[name, (np.shape(table.values), labels)].append((cell, table))
        if each.diagnostics:
            codes, messages = zip(*each.diagnostics, strict=True)
            for name, texts in (("warning", messages), ("diagnostics", dict.fromkeys(codes))):
                text = np.array(" ".join(texts), dtype=object)
                groups[name, ()].append((cell, Table(text, outputs=0)))
    columns = []
    for (name, _), members in groups.items():
        further, first = members[0][1].laid_out(axes)
        values = np.stack([table.values for _, table in members]).reshape(-1, *first.shape)
        columns.append(Column(name, np.array([cell for cell, _ in members]), further, values))
    return columns
