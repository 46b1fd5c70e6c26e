"""Running the cells that a store lacks, and saving them as they arrive."""

import contextlib
import logging
import time
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from mcdist.arrays import Ints
from mcdist.calls.job import CHECKPOINT_SECONDS, measured_chunk_size
from mcdist.diagnostics import Diagnostic
from mcdist.execution.driver import Driver
from mcdist.execution.progress import Progress, State
from mcdist.execution.resources import processor_diagnostics
from mcdist.execution.signals import exit_on_sigterm
from mcdist.planning.raw_samples import RawSamples
from mcdist.problems.outputs import OutputError
from mcdist.storage.folder import Folder
from mcdist.storage.pace import Pace
from mcdist.storage.runs import KeptRuns
from mcdist.studies.claiming import claimed
from mcdist.studies.job import Packed, StudyJob
from mcdist.studies.schema import DONE, FAILED
from mcdist.studies.store import Permissions, StudyStore
from mcdist.studies.study_runs import RunCounts

if TYPE_CHECKING:
    import xarray as xr

FLUSH_SECONDS = 1.0
_PROBES = 32
_CELL_OVERHEAD = 4096  # in evaluations, for the time left

logger = logging.getLogger("mcdist")


@contextlib.contextmanager
def opened(
    job: StudyJob,
    keep_samples: bool,
    where: Any,
    permissions: Permissions,
    storage_options: Mapping[str, Any] | None = None,
) -> Iterator[StudyStore]:
    """The store, locked, and with room for every cell of the study."""
    if keep_samples and where is None:
        raise ValueError("keep_samples=True needs a store to keep them in: study.run(path).")
    store = StudyStore(job.anew(), keep_samples)
    with exit_on_sigterm(), claimed(Folder.at(where, storage_options), store, permissions):
        yield store


def run_pending(
    store: StudyStore, scheduler: Any, progress: bool | None
) -> tuple["xr.Dataset", RunCounts, list[Diagnostic]]:
    """The study's cells, the runs that they took, and what to warn of."""
    before = store.status() == DONE
    if store.job.options.chunk_size == "auto" and not before.all():
        if (size := store.measured_chunk_size) is None:
            size = measured_chunk_size(store.job.setup(int(before.argmin())), scheduler)
            store.record_chunk_size(size)
        store.job.use_chunk_size(size)
    with store.kept_runs() as runs, store.cell_files.sample_log:
        runner = _Runner(store, runs, progress)
        with contextlib.closing(runner.progress):
            try:
                runner.driver.run(scheduler, runner, runner.resumed)
            finally:
                runner.save(everything=True)
    if runner.first_error is not None and not runner.succeeded:
        raise runner.first_error
    dataset = store.dataset()
    evaluations = dataset.evaluations.where(dataset.status == DONE, 0).values.ravel()
    earlier = int(evaluations[before].sum()) + runner.driver.replayed
    if runs is None:
        counts = RunCounts(max(0, int(evaluations.sum()) - earlier), earlier)
    else:
        counts = RunCounts(runs.new, earlier + runs.reused)
    logger.info("Model runs: %s", counts)
    diagnostics = [*runner.diagnostics, *runner.driver.diagnostics()]
    diagnostics += processor_diagnostics(runner.processors)
    diagnostics += runs.diagnostics() if runs else []
    return dataset, counts, diagnostics + _cell_diagnostics(dataset)


class _Runner:
    def __init__(self, store: StudyStore, runs: KeptRuns | None, progress: bool | None) -> None:
        self.store, self._grid = store, store.job.grid
        status = store.status()
        waiting = np.concatenate([np.flatnonzero(status == FAILED), np.flatnonzero(status < DONE)])
        self.diagnostics = store.diagnostics if waiting.size else []
        self.resumed = store.cell_files.snapshots(status)
        waiting = waiting[~np.isin(waiting, list(self.resumed))]
        self.driver = Driver(store.job, waiting, store.keep_samples, runs)
        self._runs, self._counted = runs, store.run_counts() if runs else RunCounts()
        if runs is not None and (waiting.size or self.resumed):
            store.cell_files.take_over_runs(runs)
        self.succeeded, self._retrying = bool((status == DONE).any()), (status == FAILED).any()
        self.first_error: Exception | None = None
        self._probes: set[int] | None = None
        self._finished: list[Packed] = []
        self._failed: dict[int, str] = {}
        self._flushing, self._checkpointing = Pace(FLUSH_SECONDS), Pace(CHECKPOINT_SECONDS)
        self._saved_seconds: dict[int, float] = {}
        self._effort = np.array([_effort(target.n) for target in self._grid.targets])
        self._ended, self._failures = int((status == DONE).sum()), 0
        self._effort_done = self._effort_of(np.flatnonzero(status == DONE))
        self._noted = 0.0
        self.processors: list[str] = []
        self.progress = Progress(progress, self._state)

    def finished(self, packed: list[Packed]) -> None:
        for each in packed:
            if self.store.accepts(each.form):
                self._finished.append(each)
                self._count(each.cells)
                self.succeeded = True
                continue
            error = OutputError(
                f"the output has {each.form} here, but {self.store.form} in other cells. "
                "All the cells of a study must have outputs of one form."
            )
            for cell in each.cells.tolist():
                self.failed(cell, error)

    def failed(self, cell: int, error: Exception) -> None:
        self._failed[cell] = str(error).encode(errors="backslashreplace").decode()
        self._failures += 1
        self._count(np.array([cell]))
        self.first_error = self.first_error or error
        if self.succeeded or self._retrying:
            return
        # One bad parameter value is no reason to stop, so look all over the grid first.
        if self._probes is None:
            self._probes = set(self.driver.cells.bring_forward(_PROBES).tolist())
        elif cell in self._probes:
            self._probes.remove(cell)
            if not self._probes and len(self.driver.cells):
                raise self.first_error

    def kept(self, cell: int, start: int, raw: RawSamples) -> None:
        self.store.cell_files.sample_writer(cell).write(start, raw)

    def all_kept(self, cell: int, rows: int) -> None:
        self.store.cell_files.sample_writer(cell).trim(rows)

    def tick(self, seconds: float) -> None:
        self.progress.show()
        if time.monotonic() - self._noted > FLUSH_SECONDS:
            self._noted = time.monotonic()
            self.store.note(seconds_left=self.progress.seconds_left(self._state()))
        if self._flushing.due(seconds):
            with self._flushing.saving():
                self.save()
        if self._checkpointing.due(seconds):
            with self._checkpointing.saving():
                self._checkpoint(CHECKPOINT_SECONDS / 4)

    def save(self, everything: bool = False) -> None:
        self._save_runs()
        if self._finished or self._failed:
            self.processors = self.store.record_processors(self.driver.processors)
            self.store.write(self._finished, self._failed)
            self._finished, self._failed = [], {}
        if everything:
            self._checkpoint(0.0)

    def _save_runs(self) -> None:
        if (runs := self._runs) is not None:
            new, reused = self._counted
            self.store.save_runs(runs, RunCounts(new + runs.new, reused + runs.reused))

    def _checkpoint(self, least_seconds: float) -> None:
        self._save_runs()
        for cell, plan in self.driver.plans.items():
            if plan.seconds - self._saved_seconds.get(cell, 0.0) > least_seconds:
                self.store.cell_files.save_snapshot(cell, plan.snapshot())
                self._saved_seconds[cell] = plan.seconds

    def _count(self, cells: Ints) -> None:
        self._ended += len(cells)
        self._effort_done += self._effort_of(cells)

    def _effort_of(self, cells: Ints) -> float:
        return float(self._effort[cells // len(self._grid.seeds) % len(self._effort)].sum())

    def _state(self) -> State:
        done, cells = self._effort_done, self._grid.size
        for cell, plan in self.driver.plans.items():
            finished, asked = plan.evaluations()
            effort = self._effort_of(np.array([cell]))
            done += effort * finished / max(asked, effort)
        text = f"{self._ended:,} of {cells:,} cells"
        if self._runs is not None and self._runs.reused:
            text += f", {self._runs.reused:,} runs reused"
        failures = f" ({self._failures:,} failed)" if self._failures else ""
        return State(done, float(self._effort.mean()) * cells, text + failures)


def _effort(n: Any) -> float:
    return float(_CELL_OVERHEAD + (n if isinstance(n, int) else 0))


def _cell_diagnostics(dataset: "xr.Dataset") -> list[Diagnostic]:
    diagnostics = []
    failed, warned = dataset.status == FAILED, dataset.warning != ""
    if failed.any():
        diagnostics.append(
            Diagnostic(
                "cells-failed",
                f"{int(failed.sum())} of {failed.size} cells failed; running again retries only "
                f"those. The variable 'error' has each message. {_first(dataset.error, failed)}",
            )
        )
    if warned.any():
        diagnostics.append(
            Diagnostic(
                "cells-warned",
                f"{int(warned.sum())} of {warned.size} cells have a warning, in the variable "
                f"'warning'. {_first(dataset.warning, warned)}",
            )
        )
    return diagnostics


def _first(texts: "xr.DataArray", chosen: "xr.DataArray") -> str:
    cell = texts[np.unravel_index(chosen.values.argmax(), chosen.shape)]
    place = ", ".join(f"{dim}={cell[dim].item()}" for dim in texts.dims)
    return f"The first, at {place}: {cell.item()}"
