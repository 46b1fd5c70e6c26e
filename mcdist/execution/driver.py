"""Runs any number of plans side by side. No task starts a task."""

import itertools
import logging
from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from mcdist.arrays import Ints
from mcdist.diagnostics import Diagnostic
from mcdist.errors import ClusterError
from mcdist.execution import deadline as clock
from mcdist.execution.backend import LOST, Task
from mcdist.execution.guard import Crash, Guarded
from mcdist.execution.packing import Packer, task_seconds
from mcdist.execution.payload import Payload
from mcdist.execution.plan_state import Finished, Job, PlanState, Snapshot
from mcdist.execution.replay import plan_changed
from mcdist.execution.schedulers import backend_for
from mcdist.execution.sharing import Claim, RunCache, Sharing
from mcdist.execution.tasks import (
    CELL_FAULTS,
    CellsReport,
    CellsTask,
    ChunksReport,
    ChunksTask,
    Piece,
)
from mcdist.planning.batches import Batch, Purpose
from mcdist.planning.model_runs import ModelRuns, Spent
from mcdist.planning.raw_samples import RawSamples

_GUARDED_SECONDS = 15.0  # long enough to pay for starting a process
_GUARDED_LOSSES = 3
_LEEWAY = 1.25  # times its planned length, before a task hands back the rest
IDLE_WARNING_SECONDS = 10.0

logger = logging.getLogger("mcdist")


class Listener(Protocol):
    def finished(self, packed: Any) -> None: ...

    def failed(self, cell: int, error: Exception) -> None: ...

    def kept(self, cell: int, start: int, raw: RawSamples) -> None:
        """Raw samples, from evaluation number `start` of the cell."""

    def all_kept(self, cell: int, rows: int) -> None:
        """The cell's samples are complete. Any further rows are those of an earlier plan."""

    def tick(self, seconds: float) -> None:
        """A moment to save and to show progress, after a task that took this long, or none."""


class Driver:
    """Small cells run whole on a worker. Those in `plans` are spread over many tasks."""

    def __init__(
        self, job: Job, cells: Ints, keep: bool = False, cache: RunCache | None = None
    ) -> None:
        """With `keep`, raw samples go to the listener. With a `cache`, no run is made twice."""
        self.job, self._keep = job, keep
        self._sharing = None if cache is None else Sharing(job, cache)
        ordered = self._sharing.in_order(cells) if self._sharing else (cells, len(cells))
        self._packer, self._payload = Packer(*ordered), Payload(job)
        self.cells, self._chunks = self._packer.cells, self._packer.chunks
        self.plans: dict[int, PlanState] = {}
        self._out: dict[str, tuple[CellsTask | ChunksTask, Claim]] = {}
        self._numbers, self._said_idle = itertools.count(), False
        self.processors: set[str] = set()
        """The types that tasks have run on."""
        self.replayed = 0
        """The evaluations that resumed cells found in their snapshots."""
        self._losses = 0
        self._guarded_losses = 0
        self._unused_batches = 0

    def diagnostics(self) -> list[Diagnostic]:
        """About the resumed cells that have finished."""
        return [plan_changed(self._unused_batches)] if self._unused_batches else []

    def run(self, scheduler: Any, listener: Listener, resumed: Mapping[int, Snapshot]) -> None:
        self._listener = listener
        for cell, snapshot in resumed.items():
            self.replayed += self._spread(cell, snapshot)
        if not self._packer:
            return
        with backend_for(scheduler, self._payload) as self._backend:
            self._packer.read_clock()
            while self._backend.pump(self):
                self._warn_of_idle_workers()
                listener.tick(0.0)
                self._packer.read_clock()

    def next_task(self, workers: int) -> Task | None:
        task: CellsTask | ChunksTask | None = None
        packer, claim = self._packer, Claim()
        packer.workers = workers
        while task is None and packer:
            if self.cells and ((self._keep and not self._chunks) or packer.spreads_cells()):
                cell = int(self.cells.take(1)[0])
                if not (self._sharing and self._sharing.sets_aside(cell)):
                    self._spread(cell, None)
            elif self._chunks:
                task = self._chunks_task(claim)
            else:
                task = self._cells_task(claim)
        if task is None:
            return None
        self._out[task.name] = task, claim
        packer.handed_out(task.name)
        return Guarded(task) if self._losses else task

    def workers_wanted(self) -> int:
        return self._packer.workers_wanted()

    def _naming(self, action: str, label: str, seconds: float) -> tuple[Payload, str, str, float]:
        name = f"{action}-{self._payload.name}-{next(self._numbers)}"
        return self._payload, name, label, _GUARDED_SECONDS if self._losses else seconds

    def _chunks_task(self, claim: Claim) -> ChunksTask | None:
        length = self._packer.chunks_length()
        if self._losses:
            length = min(_GUARDED_SECONDS, max(length, self._packer.seconds_per_worker()))
        cell, pieces = self._chunks.take(self._packer.workers, length)
        head = self._naming(_action(pieces[0].batch), self.job.label(cell), _LEEWAY * length)
        if self._sharing is None:
            return ChunksTask(*head, cell, pieces, self._keep, [None] * len(pieces))
        task = ChunksTask(*head, cell, [], self._keep, [])
        for piece in pieces:
            chunks, known, rest = self._sharing.grant_piece(cell, piece, claim)
            self._chunks.add(cell, piece._replace(chunks=rest))
            if chunks:
                task.pieces.append(piece._replace(chunks=chunks))
                task.known.append(known)
        return task if task.pieces else None

    def _cells_task(self, claim: Claim) -> CellsTask | None:
        seconds = _GUARDED_SECONDS if self._losses else task_seconds(self._packer.workers)
        cells, families = self._packer.take_cells(seconds), None
        known: dict[int, list[ModelRuns]] = {}
        if self._sharing is not None:
            cells, known, spread = self._sharing.grant_cells(cells, claim)
            for cell in reversed(spread):
                self._spread(cell, None)
            families = self._sharing.cache.families(cells)
        if not len(cells):
            return None
        label = self.job.label(int(cells[0])) + f", or one of {len(cells) - 1} more" * (
            len(cells) > 1
        )
        return CellsTask(*self._naming("run-cells", label, seconds), cells, families, known)

    def _warn_of_idle_workers(self) -> None:
        """Only the user can make chunks smaller, since their size decides the last bits."""
        workers = self._packer.workers
        idle = workers - len(self._out)
        if self._said_idle or not self._out or idle < max(2, workers / 2):
            return
        name, start = next(iter(self._packer.starts.items()))
        task, _ = self._out[name]
        if isinstance(task, ChunksTask) and clock.now() - start > IDLE_WARNING_SECONDS:
            layout = task.pieces[0].batch.layout
            size = min(layout.chunk, layout.total)
            alone = sum(len(piece.chunks) for piece in task.pieces) == 1
            if alone and size > 1 and layout.chunks <= workers / 2:
                self._said_idle = True
                logger.warning(
                    "%d of %d workers are idle, because the work comes in chunks of %d samples "
                    "that take long. Pass chunk_size='auto', or a smaller number.",
                    *(idle, workers, size),
                )

    def rescue(self, task: CellsTask, report: CellsReport) -> None:
        _, claim = self._out[task.name]
        self._receive_cells(task, report, stuck=True)
        task.stuck_at = report.count
        if self._sharing is not None and report.count < len(task.cells):
            self._sharing.release_families_but(int(task.cells[report.count]), claim)
            self.cells.add(np.array(claim.cells, dtype=np.int64))
            claim.cells = []

    def _release(self, task: CellsTask | ChunksTask) -> None:
        """Queue the work that was set aside until this task ended."""
        _, claim = self._out.pop(task.name)
        self._packer.came_back(task.name)
        if self._sharing is not None:
            self._sharing.release(claim)
            self.cells.add(np.array(claim.cells, dtype=np.int64))
            for cell, piece in claim.pieces:
                if cell in self.plans:
                    self._chunks.add(cell, piece)

    def _note_runs(self, cell: int, spent: Spent | None) -> None:
        if self._sharing is not None and spent is not None:
            self._sharing.cache.add(cell, spent)

    def receive(self, task: Any, outcome: Any) -> None:
        if outcome is LOST:
            self._note_loss(isinstance(task, Guarded))
        else:
            self._guarded_losses = 0
        task = task.task if isinstance(task, Guarded) else task
        self._release(task)
        if isinstance(outcome, CellsReport | ChunksReport) and outcome.processor:
            self.processors.add(outcome.processor)
        if isinstance(outcome, CellsReport):
            seconds = self._receive_cells(task, outcome)
        elif isinstance(outcome, ChunksReport):
            seconds = self._receive_chunks(task, outcome)
        else:
            seconds = self._receive_crash(task, outcome if isinstance(outcome, Crash) else None)
        if not self._backend.is_crowded:
            self._listener.tick(seconds)

    def _note_loss(self, guarded: bool) -> None:
        self._losses += 1
        self._guarded_losses += guarded
        if self._guarded_losses > max(_GUARDED_LOSSES, self._losses // 2):
            raise ClusterError(
                "workers keep dying, although the model runs apart from them. They may be short "
                "of memory or of time; see their logs. Run again to resume."
            )

    def _receive_crash(self, task: CellsTask | ChunksTask, crash: Crash | None) -> float:
        if isinstance(task, ChunksTask):
            return self._receive_chunks(task, ChunksReport([], crash and crash.error))
        cells = task.cells if task.stuck_at is None else task.cells[task.stuck_at :][:1]
        self.cells.add(cells if crash is None else cells[cells != crash.cell])
        if crash is not None:
            self._fail(*crash)
        return 0.0

    def _receive_cells(self, task: CellsTask, report: CellsReport, stuck: bool = False) -> float:
        if task.stuck_at is None:
            # The first part was asked for, but its report never came.
            self.cells.add(
                np.concatenate([task.cells[: report.first], task.cells[report.count + stuck :]])
            )
        elif (report.first, report.count) != (task.stuck_at, task.stuck_at + 1):
            # It was between two cells; or its worker died, and Dask ran it again.
            return self._receive_crash(task, None)
        for cell, spent in report.spent:
            self._note_runs(cell, spent)
        if report.count > report.first:
            self.cells.timed(report.count - report.first, report.seconds)
        if report.packed is not None:
            self._listener.finished(report.packed)
        for cell, snapshot in report.begun:
            self._spread(cell, snapshot)
        for cell, error in report.failed:
            self._fail(cell, error)
        return report.seconds

    def _receive_chunks(self, task: ChunksTask, report: ChunksReport) -> float:
        cell, seconds = task.cell, sum(worked.seconds for worked in report.worked)
        for worked in report.worked:
            self._note_runs(cell, worked.spent)
        if cell not in self.plans:  # it failed while this task ran
            return seconds
        plan = self.plans[cell]
        plan.seconds += seconds
        for piece, worked in zip(task.pieces, report.worked, strict=False):
            reused = worked.spent and worked.spent.reused  # which says nothing of a run's cost
            cost = None if reused else worked.seconds
            self._chunks.finish(cell, piece, worked.chunks, cost, self._packer.workers)
            self._chunks.add(cell, piece._replace(chunks=piece.chunks[worked.chunks :]))
        for piece in task.pieces[len(report.worked) :]:
            self._chunks.add(cell, piece)
        try:
            for (index, batch, chunks), worked in zip(task.pieces, report.worked, strict=False):
                if worked.raw is not None:
                    start = plan.evaluations_before(index) + batch.evaluations(chunks.start)
                    self._listener.kept(cell, start, worked.raw)
                plan.trees[index].update(worked.nodes)
            advanced = plan.advance()
        except CELL_FAULTS as fault:
            report.error, advanced = fault, False
        if report.error is not None:
            self._fail(cell, report.error)
        elif advanced:
            self._begin_round(cell, plan)
        return seconds

    def _spread(self, cell: int, snapshot: Snapshot | None) -> int:
        """Returns how many evaluations the snapshot held."""
        try:
            plan = self.plans[cell] = PlanState(self.job.plan(cell), snapshot, self._keep)
        except CELL_FAULTS as fault:
            error = fault
        else:
            if self._sharing is not None:
                self._sharing.count_spread(cell, 1)
            self._begin_round(cell, plan)
            return plan.evaluations()[0]
        self._fail(cell, error)
        return 0

    def _begin_round(self, cell: int, plan: PlanState) -> None:
        # The last batch is the dearest, and of untimed ones the last goes first.
        for index, (batch, tree) in enumerate(zip(plan.batches, plan.trees, strict=True)):
            for gap in reversed(tree.gaps()):
                self._chunks.begin(cell, Piece(index, batch, gap))
        if plan.done:
            self._unused_batches += plan.unused
            if self._keep:
                self._listener.all_kept(cell, plan.evaluations()[1])
            self._listener.finished(self.job.pack([Finished(cell, plan.result, plan.seconds)]))
            self._drop(cell)

    def _fail(self, cell: int, error: Exception) -> None:
        if self._sharing is not None:
            self._sharing.cache.forget_failures(cell)
        self._listener.failed(cell, error)
        self._drop(cell)

    def _drop(self, cell: int) -> None:
        if self.plans.pop(cell, None) is not None:
            self._chunks.forget(cell)
            if self._sharing is not None:
                self._sharing.count_spread(cell, -1)


def _action(batch: Batch) -> str:
    if not batch.calls:
        return "prepare"
    return "run-samples" if batch.stream[0] == Purpose.ESTIMATE else "run-pilot"
