"""A study as workers see it: a plan for each cell, and results packed into columns."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcdist.arrays import Floats, Ints
from mcdist.errors import ModelError
from mcdist.estimators import alike
from mcdist.estimators.batches import Batch, Plan
from mcdist.estimators.findings import Findings, Table
from mcdist.estimators.options import Options, Target
from mcdist.estimators.plans import plan_for
from mcdist.estimators.setup import Setup
from mcdist.execution.run import Finished
from mcdist.problems import Definition, Problem
from mcdist.problems.outputs import Form
from mcdist.statistics.tally import Tally
from mcdist.studies.grid import Grid

_SETUPS_KEPT = 64


class Column(NamedTuple):
    """One variable of some cells: the cells along the first axis, then the `further` dimensions."""

    name: str
    cells: Ints
    further: dict[str, NDArray[Any]]
    values: NDArray[Any]


class Packed(NamedTuple):
    """Finished cells whose outputs have one form."""

    cells: Ints
    form: Form
    columns: list[Column]


class _Outcome(NamedTuple):
    form: Form
    exact: Floats | None
    found: Any
    """Findings; or a tally, to be read together with those of the same `kin`."""
    kin: int | None = None


class StudyJob:
    def __init__(self, problem: Definition, grid: Grid, options: Options) -> None:
        self.problem, self.grid, self.options = problem, grid, options
        self._methods, self._settings = list(grid.methods.values()), grid.settings
        self.per_setup = len(grid.targets) * len(grid.seeds)
        self._per_method = self.per_setup * self._settings
        self._setups: dict[int, Setup] = {}
        self._batches: dict[tuple[int, Target, int], Batch | None] = {}
        self._last: tuple[int, Setup, Batch | None] | None = None

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return StudyJob, (self.problem, self.grid, self.options)

    def anew(self) -> "StudyJob":
        """Without what was set up for an earlier run."""
        self.problem.forget_laws()
        return StudyJob(self.problem, self.grid, self.options)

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
        setup, batch, seed = self._parts(cell)
        if batch is None:
            return _outcome(setup, (yield from plan_for(setup, self._target(cell), seed)))
        (tally,) = yield [batch.seeded(seed)]
        return self._plain_outcome(cell, setup, batch, tally)

    def at_once(self, cell: int) -> _Outcome | None:
        setup, batch, seed = self._parts(cell)
        if batch is None or not batch.layout.is_one_block:
            return None
        return self._plain_outcome(cell, setup, batch, batch.seeded(seed).evaluator(setup)(0))

    def _target(self, cell: int) -> Target:
        return self.grid.targets[cell % self.per_setup // len(self.grid.seeds)]

    def _parts(self, cell: int) -> tuple[Setup, Batch | None, int]:
        """The set-up, the batch that plain cells share, and the seed."""
        group, seed = divmod(cell, len(self.grid.seeds))
        last = self._last
        if last is None or last[0] != group:
            setup = self.setup(cell)
            last = self._last = group, setup, self._shared_batch(setup, cell)
        return last[1], last[2], self.grid.seeds.item(seed)

    def _shared_batch(self, setup: Setup, cell: int) -> Batch | None:
        if not isinstance(self.problem, Problem):
            return None
        target = self._target(cell)
        key = cell // self._per_method, target, setup.laws().inputs.dimension
        if key not in self._batches:
            self._batches.setdefault(key, alike.shared_batch(setup, target))
        return self._batches[key]

    def _plain_outcome(self, cell: int, setup: Setup, batch: Batch, tally: Tally) -> _Outcome:
        if alike.can_join(tally):
            exact, complaints = exact_of(setup, tally["form"])
            if not complaints:
                return _Outcome(tally["form"], exact, tally, id(batch))
        return _outcome(setup, alike.read(setup, self._target(cell).n, tally))

    def pack(self, finished: list[Finished]) -> list[Packed]:
        by_form: defaultdict[Form, defaultdict[Any, list[Finished]]]
        by_form = defaultdict(lambda: defaultdict(list))
        for each in finished:
            by_form[each.result.form][each.result.kin].append(each)
        return [self._packed(form, list(groups.values())) for form, groups in by_form.items()]

    def _findings(self, kin: list[Finished]) -> list[Findings]:
        found, first = [each.result.found for each in kin], kin[0]
        if first.result.kin is None:
            return found
        return alike.read_together(self.setup(first.cell), self._target(first.cell).n, found)

    def _packed(self, form: Form, groups: list[list[Finished]]) -> Packed:
        finished = [each for kin in groups for each in kin]
        findings = [each for kin in groups for each in self._findings(kin)]
        cells = np.array([each.cell for each in finished])
        repeats = np.array([len(f.value) // form.size for f in findings])
        axes = form.axes(self.problem.outputs)
        low, high = zip(
            *(f.interval.limits(self.options.confidence) for f in findings), strict=True
        )
        per_output = {"ci_low": low, "ci_high": high} | {
            name: [getattr(f, name) for f in findings]
            for name in ("value", "stderr", "variance", "variance_stderr")
        }
        if finished[0].result.exact is not None:
            per_output["exact"] = [each.result.exact for each in finished]
        per_cell = {"seconds": np.array([each.seconds for each in finished])} | {
            name: np.repeat([getattr(f, name) for f in findings], repeats)
            for name in ("evaluations", "cost", "failures", "converged")
        }
        columns = [
            Column(name, cells, axes, np.concatenate(rows).reshape(len(cells), *form.full_shape))
            for name, rows in per_output.items()
        ]
        columns += [Column(name, cells, {}, rows) for name, rows in per_cell.items()]
        return Packed(cells, form, columns + _details(cells[repeats.cumsum() - 1], findings, axes))


def _outcome(setup: Setup, findings: Findings) -> _Outcome:
    exact, complaints = exact_of(setup, findings.form)
    findings.warnings += complaints
    return _Outcome(findings.form, exact, findings)


def exact_of(setup: Setup, form: Form) -> tuple[Floats | None, list[str]]:
    """A known answer that cannot be worked out costs a warning, not the estimate."""
    try:
        return setup.exact(form), []
    except ModelError as error:
        return np.full(form.size, np.nan), [f"{error.args[0]}."]


def _details(cells: Ints, findings: list[Findings], axes: dict[str, Any]) -> list[Column]:
    """The variables that only some cells have, or whose shapes differ from cell to cell."""
    groups: defaultdict[Any, list[tuple[int, Table]]] = defaultdict(list)
    for cell, each in zip(cells.tolist(), findings, strict=True):
        for name, table in each.tables.items():
            labels = None if table.labels is None else tuple(table.labels)
            groups[name, (np.shape(table.values), labels)].append((cell, table))
        if each.warnings:
            text = np.array(" ".join(each.warnings), dtype=object)
            groups["warning", ()].append((cell, Table(text, outputs=0)))
    columns = []
    for (name, _), members in groups.items():
        further, first = members[0][1].laid_out(axes)
        values = np.stack([table.values for _, table in members]).reshape(-1, *first.shape)
        columns.append(Column(name, np.array([cell for cell, _ in members]), further, values))
    return columns
