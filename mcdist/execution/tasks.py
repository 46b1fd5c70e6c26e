"""What workers do. A task stops when its time is up, and hands back what is left."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from mcdist.arrays import Ints
from mcdist.errors import ModelError
from mcdist.execution import deadline as clock
from mcdist.execution.activity import active
from mcdist.execution.deadline import Deadline
from mcdist.execution.payload import Payload
from mcdist.execution.plan_state import Finished, Job, PlanState, Snapshot
from mcdist.execution.reduction_tree import Nodes, ReductionTree
from mcdist.execution.resources import processor
from mcdist.execution.subtrees import subtrees
from mcdist.planning.batches import Batch, Evaluator, gathered
from mcdist.planning.model_runs import MOST_NUMBERS, ModelRuns, RunMemory, Spent, joined
from mcdist.planning.raw_samples import RawSamples
from mcdist.planning.setup import Setup

CELL_FAULTS = (ModelError, ValueError, TypeError)
"""Errors that belong to one cell, such as a parameter value that its input law refuses."""

Watch = Callable[[int], None]


class Piece(NamedTuple):
    """Some chunks of the batch at `index` in a cell's current round."""

    index_in_round: int
    batch: Batch
    chunks: range


class Worked(NamedTuple):
    """The first so many chunks of a piece."""

    chunks: int
    nodes: Nodes
    seconds: float
    raw: RawSamples | None
    spent: Spent | None


@dataclass
class ChunksReport:
    worked: list[Worked] = field(default_factory=list)
    error: Exception | None = None
    processor: str | None = None


@dataclass
class ChunksTask:
    """A part of one cell."""

    payload: Payload
    name: str
    label: str
    seconds: float
    cell: int
    pieces: list[Piece]
    keep: bool
    known: list[list[ModelRuns] | None]
    """For each piece, the runs that it may reuse; None if its runs are not wanted either."""

    holds_several_cells = False

    def __call__(self, watch: Watch | None = None) -> ChunksReport:
        report = ChunksReport(processor=processor())
        with self.payload.opened() as job, active(self.name, job) as activity:
            activity.cell = self.cell
            if watch:
                watch(self.cell)
            deadline = Deadline(self.seconds)
            for piece, known in zip(self.pieces, self.known, strict=True):
                memory = None if known is None else RunMemory(known)
                worked, report.error = self._work(job, piece, memory, deadline)
                report.worked.append(worked)
                if worked.chunks < len(piece.chunks) or deadline.passed():
                    break
        return report

    def _work(
        self, job: Job, piece: Piece, memory: RunMemory | None, deadline: Deadline
    ) -> tuple[Worked, Exception | None]:
        start, batch = clock.now(), piece.batch
        tree, count, error = ReductionTree(batch.layout.chunks), 0, None
        kept: list[Any] = []
        whole = numbers = 0
        try:
            evaluate = Evaluator(batch, job.setup(self.cell), kept if self.keep else None, memory)
            for height, place, tally in subtrees(evaluate, piece.chunks):
                tree.add(height, place, tally)
                numbers += sum(block.numbers for block in kept[whole:])
                count, whole = count + (1 << height), len(kept)
                if deadline.passed() or numbers > MOST_NUMBERS or _is_full(memory):
                    break
        except CELL_FAULTS as fault:
            error = fault
        raw = gathered(kept[:whole], batch) if whole else None
        spent = memory.spent() if memory else None
        return Worked(count, tree.nodes, clock.now() - start, raw, spent), error


@dataclass
class CellsReport:
    first: int = 0
    """The cells before this one were in an earlier report."""
    count: int = 0
    """How many of the task's cells are accounted for, in this report and before."""
    packed: Any = None
    failed: list[tuple[int, Exception]] = field(default_factory=list)
    begun: list[tuple[int, Snapshot]] = field(default_factory=list)
    """A cell that proved too long for one task, for the driver to spread."""
    seconds: float = 0.0
    spent: list[tuple[int, Spent]] = field(default_factory=list)
    processor: str | None = None


class _Ledger:
    """What a task has finished. Another thread may take that while the task is stuck in a cell."""

    def __init__(self, job: Job) -> None:
        self._job, self._lock = job, threading.Lock()
        self._report = CellsReport()
        self._finished: list[Finished] = []
        self.taken = False

    def enter(self, cell: int, outcome: Any, seconds: float, spent: Spent | None) -> None:
        """The outcome is a result, the snapshot of an unfinished plan, or an error."""
        with self._lock:
            report = self._report
            if isinstance(outcome, Exception):
                report.failed.append((cell, outcome))
            elif isinstance(outcome, Snapshot):
                report.begun.append((cell, outcome))
            else:
                self._finished.append(Finished(cell, outcome, seconds))
            if spent is not None:
                report.spent.append((cell, spent))
            report.count += 1
            report.seconds += seconds

    def take(self) -> CellsReport:
        with self._lock:
            report, finished, self.taken = self._report, self._finished, True
            self._report, self._finished = CellsReport(report.count, report.count), []
        start = clock.now()
        report.packed = self._job.pack(finished) if finished else None
        report.seconds += clock.now() - start
        report.processor = processor()
        return report


@dataclass
class CellsTask:
    """Whole cells, each from its first round to its result."""

    payload: Payload
    name: str
    label: str
    seconds: float
    cells: Ints
    families: Ints | None = None
    """Of each cell, if runs are shared."""
    known: dict[int, list[ModelRuns]] = field(default_factory=dict)
    """The runs that each family has made so far."""
    stuck_at: int | None = None
    """Set by the driver, once it has taken back every cell but the one at this place."""

    @property
    def holds_several_cells(self) -> bool:
        return len(self.cells) > 1 and self.stuck_at is None

    def __call__(self, watch: Watch | None = None) -> CellsReport:
        known, numbers = dict(self.known), 0
        families = [None] * len(self.cells) if self.families is None else self.families.tolist()
        with self.payload.opened() as job, active(self.name, job) as activity:
            ledger, deadline = _Ledger(job), Deadline(self.seconds)
            activity.rescue, start = ledger.take, deadline.start
            at_once = job.at_once(cells := self.cells.tolist())
            for cell, family in zip(cells, families, strict=True):
                activity.cell = cell
                if watch:
                    watch(cell)
                memory = None if family is None else RunMemory(known[family])
                outcome, spent = self._outcome(job, at_once, cell, memory, deadline, start), None
                if memory and family is not None:
                    spent = memory.spent()
                    known[family] = joined([*memory.known, *spent.runs])
                    numbers += memory.numbers
                end = clock.now()
                ledger.enter(cell, outcome, end - start, spent)
                start = end
                if ledger.taken or deadline.passed() or numbers > MOST_NUMBERS:
                    break
            activity.rescue = None
            return ledger.take()

    def _outcome(
        self,
        job: Job,
        at_once: Callable[[int], Any],
        cell: int,
        memory: RunMemory | None,
        deadline: Deadline,
        start: float,
    ) -> Any:
        try:
            if not memory and (result := at_once(cell)) is not None:
                return result
            plan = PlanState(job.plan(cell))
            least = start + self.seconds / 2
            work_until(plan, job.setup(cell), lambda: deadline.passed(least), memory)
        except CELL_FAULTS as fault:
            return fault
        plan.seconds = clock.now() - start
        return plan.result if plan.done else plan.snapshot()


def work_until(
    plan: PlanState, setup: Setup, stop: Callable[[], bool], memory: RunMemory | None = None
) -> None:
    """Evaluate a fresh plan here: one chunk at least, and more until told to stop."""
    first = True
    while not plan.done:
        for batch, tree in zip(plan.batches, plan.trees, strict=True):
            steps = subtrees(Evaluator(batch, setup, memory=memory), range(tree.chunks))
            while not tree.complete:
                if not first and (stop() or _is_full(memory)):
                    return
                tree.add(*next(steps))
                first = False
        plan.advance()


def _is_full(memory: RunMemory | None) -> bool:
    return memory is not None and memory.numbers > MOST_NUMBERS
