"""Running a single plan to its result."""

import contextlib
import secrets
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mcdist.checks import whole_number
from mcdist.estimators.estimate import Estimate
from mcdist.estimators.table import recorded_options
from mcdist.execution.chunk_timing import measure_chunk_size
from mcdist.execution.driver import Driver
from mcdist.execution.plan_state import Finished, PlanState, Snapshot
from mcdist.execution.progress import Progress, State
from mcdist.execution.resources import processor_diagnostics
from mcdist.execution.signals import exit_on_sigterm
from mcdist.identity import describe
from mcdist.methods.method import Method
from mcdist.methods.options import Options
from mcdist.planning.batches import Plan
from mcdist.planning.raw_samples import RawSamples
from mcdist.planning.setup import Setup
from mcdist.problems import Definition
from mcdist.storage.checkpoint import Checkpoint
from mcdist.storage.pace import Pace
from mcdist.storage.runs import KeptRuns
from mcdist.storage.samples import SampleWriter

CHECKPOINT_SECONDS = 10.0
_NO_CELLS = np.empty(0, dtype=np.int64)


@dataclass
class SingleJob:
    """The plan `planner(setup, *arguments)`."""

    the_setup: Setup
    planner: Callable[..., Plan[Any]]
    arguments: tuple[Any, ...]

    def setup(self, cell: int) -> Setup:
        return self.the_setup

    def plan(self, cell: int) -> Plan[Any]:
        return self.planner(self.the_setup, *self.arguments)

    def label(self, cell: int) -> str:
        return "the estimate"

    def at_once(self, cells: list[int]) -> Callable[[int], None]:
        return lambda cell: None

    def pack(self, finished: list[Finished]) -> Any:
        return finished[0].result


def setup_for(problem: Any, method: Method, options: Options, kind: type = Definition) -> Setup:
    if not (isinstance(problem, Definition) and isinstance(problem, kind)):
        wanted = "Problem(model, inputs) or integral(f, bounds)"
        raise TypeError(
            f"the problem must be made with {wanted if kind is Definition else kind.__name__}, "
            f"but it is {problem!r:.80}."
        )
    problem.forget_laws()
    setup = Setup(problem, problem.params, method, options)
    setup.joint_errors = True
    return setup


def chosen_seed(seed: Any) -> int:
    return secrets.randbits(63) if seed is None else whole_number("seed", seed, minimum=0)


def definition_of(problem: Definition, options: Options, **more: Any) -> dict[str, str]:
    """What results depend on, for stores and checkpoints to compare."""
    parts = problem.identity() | recorded_options(problem, options) | more
    described = describe("whole", parts)
    return {path.removeprefix("whole > "): text for path, text in described.items()}


class Files(NamedTuple):
    """Where an estimate saves its work."""

    checkpoint: Checkpoint | None = None
    samples: SampleWriter | None = None
    runs: KeptRuns | None = None


_NO_FILES = Files()


def compute(
    job: SingleJob, scheduler: Any, progress: bool | None = None, files: Files = _NO_FILES
) -> Any:
    checkpoint, samples, runs = files
    driver = Driver(job, _NO_CELLS, samples is not None, runs)
    listener = _Listener(driver, progress, files)
    resumed = (checkpoint and checkpoint.snapshot) or Snapshot([])
    with (
        exit_on_sigterm() if runs else contextlib.nullcontext(),
        contextlib.closing(listener.progress),
    ):
        try:
            driver.run(scheduler, listener, {0: resumed})
        finally:
            listener.save()
    result = listener.result
    more = [*driver.diagnostics(), *processor_diagnostics(driver.processors)]
    more += runs.diagnostics() if runs else []
    if not (isinstance(result, Estimate) and (more or runs)):
        return result
    return replace(
        result,
        reused=listener.reused,
        diagnostics=(*result.diagnostics, *more),
        warnings=(*result.warnings, *(each.message for each in more)),
    )


def measured_chunk_size(setup: Setup, scheduler: Any) -> int:
    return compute(SingleJob(setup, measure_chunk_size, ()), scheduler, progress=False)


class _Listener:
    def __init__(self, driver: Driver, progress: bool | None, files: Files) -> None:
        self._driver, (self._checkpoint, self._samples, self._runs) = driver, files
        self._pace, self.progress = Pace(CHECKPOINT_SECONDS), Progress(progress, self._state)
        self._last: PlanState | None = None
        self.result: Any = None

    @property
    def _plan(self) -> PlanState | None:
        return self._driver.plans.get(0, self._last)

    @property
    def reused(self) -> int:
        return self._driver.replayed + (self._runs.reused if self._runs else 0)

    def finished(self, packed: Any) -> None:
        self.result, self._last = packed, self._plan

    def failed(self, cell: int, error: Exception) -> None:
        raise error

    def kept(self, cell: int, start: int, raw: RawSamples) -> None:
        if self._samples is not None and self._runs is not None:
            self._runs.log.save()  # so that every row of the table can be reused
            self._samples.write(start, raw)

    def all_kept(self, cell: int, rows: int) -> None:
        if self._samples is not None:
            self._samples.trim(rows)

    def tick(self, seconds: float) -> None:
        self.progress.show()
        if self._runs is not None and self._pace.due(seconds):
            with self._pace.saving():
                self.save()

    def save(self) -> None:
        if self._runs is not None:
            self._runs.log.save()
        if self._checkpoint is not None and self._plan is not None:
            self._checkpoint.save(self._plan.snapshot())

    def _state(self) -> State:
        done, asked = self._plan.evaluations() if self._plan else (0, 0)
        reused = f" ({self.reused:,} reused)" if self.reused else ""
        return State(done, asked, f"{done:,} of {asked:,} evaluations{reused}")
