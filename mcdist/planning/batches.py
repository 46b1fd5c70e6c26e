"""The seam between estimators and execution.

An estimator is a `Plan`: a generator that yields a round of batches, is sent one merged tally
for each, and at last returns its result. A batch is plain data, so it can go to any worker.
"""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, fields, replace
from enum import IntEnum
from typing import Any, NamedTuple, Protocol, TypeVar, cast, runtime_checkable

import numpy as np

from mcdist.arrays import Floats, Ints
from mcdist.errors import OutputError
from mcdist.planning.layout import Layout, block_length, chunk_length
from mcdist.planning.model_runs import BlockRuns, RunMemory, addresses_of
from mcdist.planning.raw_samples import RawSamples
from mcdist.planning.responses import Response
from mcdist.planning.setup import Setup
from mcdist.planning.width import fitting_block
from mcdist.problems.calling import Noise, Rows, aligned
from mcdist.sampling import Sampler, stream_keys
from mcdist.sampling.checked import is_built_in, sequences_of
from mcdist.statistics.tally import Tally, merge_pairwise

Outcome = TypeVar("Outcome")
Plan = Generator[list["Batch"], list[Tally], Outcome]


class Purpose(IntEnum):
    """The first word of a stream's spawn key."""

    ESTIMATE = 0
    TUNING = 1
    STRATA = 2
    PILOT = 3
    NOISE = 4


class Block(NamedTuple):
    """Points of the unit cube, one row for each coordinate. An accumulator may overwrite them."""

    u: Floats
    counts: Ints
    """The points in each group, from `first_group` on."""
    first_group: int
    noise: Noise
    kept: list[RawSamples] | None
    """Where raw samples go, if they are wanted."""
    refill: Callable[[], Floats] | None = None
    """Makes `u` again."""
    runs: BlockRuns | None = None
    """Where runs of the model are looked up and noted, if they are reused."""


class Accumulator(Protocol):
    """What to do with a block. It is pickled with each task, so it holds no user's function."""

    def __call__(self, setup: Setup, block: Block) -> Tally: ...


@runtime_checkable
class Joining(Protocol):
    """An accumulator that can take several small chunks as one block, which is far quicker."""

    def can_join(self, setup: Setup, tally: Tally) -> bool:
        """Going by the tally of one chunk."""

    def joined(self, setup: Setup, block: Block) -> Tally:
        """What merging would make of 2**k chunks of one group. `block.counts` are theirs."""


@dataclass(slots=True)
class Batch:
    """Chunks whose tallies merge into one."""

    accumulator: Accumulator
    sampler: Sampler | None
    """None stands for the method's own."""
    dimension: int
    seed: int
    stream: tuple[int, ...]
    replicates: int
    size: int
    """One more than the largest index in any stream."""
    layout: Layout
    calls: int
    """Model evaluations for each observation."""
    relative_cost: float = 1.0
    """What the user's costs say of an observation, beside the plan's others. Only for packing."""

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        """A user's sampler travels with the user's other code, since workers may not import it."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        if self.sampler is not None and not is_built_in(self.sampler):
            values["sampler"] = None
        return Batch, tuple(values.values())

    @property
    def signature(self) -> list[int]:
        """Enough to tell whether a stored tally belongs to this batch."""
        layout = self.layout
        return [*self.stream, self.size, layout.total, layout.chunk, layout.leap or 0, self.calls]

    @property
    def fixed(self) -> bool:
        """Whether its tally is the same whatever earlier rounds found. Accumulators opt in."""
        return getattr(self.accumulator, "fixed", False)

    def seeded(self, seed: int) -> "Batch":
        before, after = (
            (self.accumulator, self.sampler, self.dimension),
            (self.stream, self.replicates),
        )
        return Batch(*before, seed, *after, self.size, self.layout, self.calls, self.relative_cost)

    def evaluations(self, chunks: int | None = None) -> int:
        """Those of the first so many chunks; by default, of all."""
        return self.calls * (self.layout.total if chunks is None else self.layout.position(chunks))

    def noise(self, seed: int, group: int, start: int) -> Noise:
        """That of the block which begins at this index of this group."""
        return Noise(seed, (int(Purpose.NOISE), *self.stream, group, start))


class Evaluator:
    """Called with the number of one of a batch's chunks, it gives that chunk's tally."""

    def __init__(
        self,
        batch: Batch,
        setup: Setup,
        kept: list[RawSamples] | None = None,
        memory: RunMemory | None = None,
    ) -> None:
        self._batch, self._setup, self._kept, self._memory = batch, setup, kept, memory
        keys = stream_keys(batch.seed, batch.stream, batch.replicates)
        sampler = setup.method.sampler if batch.sampler is None else batch.sampler
        self._sequences = sequences_of(sampler, batch.dimension, keys, batch.size)
        layout = batch.layout
        longest = min(layout.block, layout.chunk, layout.total)
        if (fitting := fitting_block(setup, longest)) < longest:
            layout = replace(layout, block=fitting)
        self.layout = layout

    def __call__(self, chunk: int) -> Tally:
        layout, accumulate = self.layout, self._batch.accumulator
        if layout.is_one_block:
            return self._tally(accumulate, layout.runs, layout.total)
        return merge_pairwise(self._tally(accumulate, *block) for block in layout.blocks(chunk))

    def can_join(self, tally: Tally) -> bool:
        """Whether `joined` works, going by the tally of one chunk."""
        accumulator, setup = self._batch.accumulator, self._setup
        return (
            self._kept is None
            and self._memory is None
            and isinstance(accumulator, Joining)
            and accumulator.can_join(setup, tally)
        )

    def joined(self, chunks: range) -> Tally:
        """The merged tally of 2**k chunks, which `layout.most_joined` must allow."""
        runs = self.layout.runs_of(chunks)
        joined = cast(Joining, self._batch.accumulator).joined
        return self._tally(joined, runs, int(runs[:, 2].sum()))

    def _tally(self, accumulate: Accumulator, runs: Ints, size: int) -> Tally:
        batch, memory, step = self._batch, self._memory, self.layout.leap or 1

        def points() -> Floats:
            u = np.empty((batch.dimension, size))
            self._sequences.fill(u, runs, step)
            return u

        group, start, _ = runs[0].tolist()
        noise = batch.noise(batch.seed, group, start)
        own = BlockRuns(memory, batch.stream, addresses_of(runs, step)) if memory else None
        try:
            block = Block(points(), runs[:, 2].copy(), group, noise, self._kept, points, own)
            return accumulate(self._setup, block)
        except MemoryError as error:
            raise OutputError(
                f"a block of {size:,} samples and their outputs does not fit in memory. Pass "
                "a smaller chunk_size, or declare the outputs' axes with outputs=."
            ) from error


@dataclass(slots=True)
class Batcher:
    """Makes the batches of one part of an estimate: the whole, a level, or a set of fidelities."""

    setup: Setup
    response: Response
    seed: int
    part: int = 0

    @property
    def dimension(self) -> int:
        return self.response.dimension(self.setup)

    def batch(
        self,
        accumulator: Accumulator,
        sampler: Sampler,
        counts: Ints,
        purpose: Purpose,
        *,
        component: int = 0,
        turn: int = 0,
        starts: Ints | int = 0,
        replicates: int = 1,
        points: int = 1,
    ) -> Batch:
        """`counts` observations in each group, of `points` evaluated points each.

        Batches that differ in part, purpose, component or turn have independent streams.
        """
        runs = np.empty((len(counts), 3), dtype=np.int64)
        runs[:, 0], runs[:, 1], runs[:, 2] = np.arange(len(counts)), starts, counts
        listed = counts.tolist()
        total, longest, dimension = sum(listed), max(listed), self.dimension
        size = longest + (starts if isinstance(starts, int) else int(starts.max()))
        sampler.check(dimension, size)
        chunk = chunk_length(self.setup, total, self.response.relative_cost)
        leap = sampler.leap(dimension, -(-longest // chunk)) if longest > chunk else None
        if leap and leap > min(listed):
            leap = None
        layout = Layout(runs, total, chunk, block_length(self.setup, dimension), leap)
        stream: tuple[int, ...] = (purpose.value, self.part, component, turn)
        stream = stream if any(stream) else (0,)  # the stream that `points` shows
        costs = points * self.response.calls, points * self.response.relative_cost
        return Batch(
            accumulator, sampler, dimension, self.seed, stream, replicates, size, layout, *costs
        )


def gathered(blocks: list[RawSamples], batch: Batch) -> RawSamples:
    """The blocks of one batch, joined."""
    form, outputs = aligned([Rows(block.form, block.output) for block in blocks])
    weight = np.concatenate([block.weight for block in blocks])
    groups = np.concatenate([block.replicate for block in blocks])
    group_weights = getattr(batch.accumulator, "group_weights", None)
    labels = {
        name: np.concatenate([block.labels[name] for block in blocks]) for name in blocks[0].labels
    }
    if labels:
        labels["term"] = np.full(len(weight), batch.stream[1] if batch.stream[1:] else 0)
    starts = np.cumsum([0, *(len(block.weight) for block in blocks[:-1])]).tolist()
    placed = [block.placed(start).design for block, start in zip(blocks, starts, strict=True)]
    return RawSamples(
        {
            name: np.concatenate([block.inputs[name] for block in blocks])
            for name in blocks[0].inputs
        },
        form,
        np.concatenate(outputs, axis=1),
        weight if group_weights is None else weight * group_weights[groups],
        groups // (len(batch.layout.runs) // batch.replicates),
        batch.stream[0] != Purpose.ESTIMATE,
        labels,
        {name: np.concatenate([each[name] for each in placed]) for name in placed[0]},
    )


def together(plans: Sequence[Plan[Outcome]]) -> Plan[list[Outcome]]:
    """Run plans side by side: each round holds the next round of every one."""
    if len(plans) == 1:
        return [(yield from plans[0])]
    results: dict[int, Outcome] = {}
    answers: dict[int, Any] = dict.fromkeys(range(len(plans)))
    while True:
        asked = {}
        for index, answer in answers.items():
            try:
                asked[index] = plans[index].send(answer)
            except StopIteration as stop:
                results[index] = stop.value
        if not asked:
            return [results[index] for index in range(len(plans))]
        tallies = iter((yield [batch for batches in asked.values() for batch in batches]))
        answers = {index: [next(tallies) for _ in batches] for index, batches in asked.items()}
