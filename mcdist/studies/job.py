"""A study as workers see it: a plan for each cell, and results packed into columns."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcdist.arrays import Floats, Ints
from mcdist.estimators.batches import Plan
from mcdist.estimators.findings import Findings, Table
from mcdist.estimators.options import Options
from mcdist.estimators.plans import plan_for
from mcdist.estimators.setup import Setup
from mcdist.execution.run import Finished
from mcdist.problems import Definition
from mcdist.problems.outputs import Form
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


class StudyJob:
    def __init__(self, problem: Definition, grid: Grid, options: Options) -> None:
        self.problem, self.grid, self.options = problem, grid, options
        self._methods, self._settings = list(grid.methods.values()), grid.settings
        self.per_setup = len(grid.targets) * len(grid.seeds)
        self._setups: dict[int, Setup] = {}

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return StudyJob, (self.problem, self.grid, self.options)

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

    def plan(self, cell: int) -> Plan[tuple[Findings, Floats | None]]:
        setup, grid = self.setup(cell), self.grid
        target, seed = divmod(cell % self.per_setup, len(grid.seeds))
        findings = yield from plan_for(setup, grid.targets[target], grid.seeds.item(seed))
        return findings, setup.exact(findings.form)

    def pack(self, finished: list[Finished]) -> list[Packed]:
        by_form = defaultdict(list)
        for each in finished:
            by_form[each.result[0].form].append(each)
        return [self._packed(form, group) for form, group in by_form.items()]

    def _packed(self, form: Form, finished: list[Finished]) -> Packed:
        cells = np.array([each.cell for each in finished])
        findings, exact = zip(*(each.result for each in finished), strict=True)
        axes = form.axes(self.problem.outputs)
        low, high = zip(
            *(f.interval.limits(self.options.confidence) for f in findings), strict=True
        )
        per_output = {"ci_low": low, "ci_high": high} | {
            name: [getattr(f, name) for f in findings]
            for name in ("value", "stderr", "variance", "variance_stderr")
        }
        if exact[0] is not None:
            per_output["exact"] = exact
        per_cell = {"seconds": [each.seconds for each in finished]} | {
            name: [getattr(f, name) for f in findings]
            for name in ("evaluations", "cost", "failures", "converged")
        }
        columns = [
            Column(name, cells, axes, np.concatenate(rows).reshape(len(cells), *form.full_shape))
            for name, rows in per_output.items()
        ]
        columns += [Column(name, cells, {}, np.array(rows)) for name, rows in per_cell.items()]
        return Packed(cells, form, columns + _details(cells, findings, axes))


def _details(cells: Ints, findings: tuple[Findings, ...], axes: dict[str, Any]) -> list[Column]:
    """The variables that only some cells have, or whose shapes differ from cell to cell."""
    groups: defaultdict[Any, list[tuple[int, Table]]] = defaultdict(list)
    for cell, each in zip(cells.tolist(), findings, strict=True):
        for name, table in each.tables.items():
            groups[name, np.shape(table.values)].append((cell, table))
        if each.warnings:
            text = np.array(" ".join(each.warnings), dtype=object)
            groups["warning", ()].append((cell, Table(text, outputs=0)))
    columns = []
    for (name, _), members in groups.items():
        further, first = members[0][1].laid_out(axes)
        values = np.stack([table.values for _, table in members]).reshape(-1, *first.shape)
        columns.append(Column(name, np.array([cell for cell, _ in members]), further, values))
    return columns
