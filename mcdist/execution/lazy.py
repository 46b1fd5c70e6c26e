"""A plan of boundedly many rounds as one static Dask graph."""

import contextlib
import operator
import pickle
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

from dask.delayed import Delayed
from dask.task_spec import DataNode, Task, TaskRef

from mcdist.execution.payload import Payload
from mcdist.execution.plan_state import Job, PlanState, Snapshot
from mcdist.execution.reduction_tree import ReductionTree
from mcdist.execution.subtrees import subtrees
from mcdist.planning.batches import Batch, Evaluator

_FAN_IN = 8
_FEWEST_LEAVES, _MOST_LEAVES = 2**9, 2**14


def fewest_leaves() -> int:
    """Enough for the active cluster, or for a large one that may compute the graph later."""
    distributed, threads = sys.modules.get("distributed"), 0
    if distributed is not None:
        with contextlib.suppress(ValueError, OSError):
            threads = sum(distributed.default_client().nthreads().values())
    return max(_FEWEST_LEAVES, 4 * threads)


class Round(NamedTuple):
    snapshot: Snapshot
    batches: list[Batch]


class _Ready:
    """Unpickles to None, by way of this module."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _once, (None, None)


def _once(ready: None, value: Any) -> Any:
    return value


class RoundsGraph:
    """Each round has leaves that evaluate chunks, a tree that merges them, and a step onward."""

    def __init__(self, job: Job, rounds: int, leaves: int) -> None:
        payload = Payload(job)
        self._token, self.tasks = payload.name, dict[Any, Any]()
        # A worker that cannot load a task dies, and the result never comes. So the first task needs
        # no import to load, and fails properly where mcdist is missing.
        ready = self.add("import", 0, pickle.loads, pickle.dumps(_Ready()))
        self.payload = self.add("job", 0, _once, ready, DataNode(None, payload))
        self.state = self.add("plan", 0, _next_round, self.payload, ready, [])
        leaves = min(leaves, _MOST_LEAVES // max(rounds, 1))
        for number in range(rounds):
            parts = [
                self.add(f"chunks-{number}", leaf, _leaf, self.payload, self.state, leaf, leaves)
                for leaf in range(leaves)
            ]
            merged = self._tree(number, parts)
            self.state = self.add("plan", number + 1, _next_round, self.payload, self.state, merged)

    def add(self, name: str, index: int, function: Callable[..., Any], *arguments: Any) -> TaskRef:
        key = f"{name}-{self._token}", index
        self.tasks[key] = Task(key, function, *arguments)
        return TaskRef(key)

    def _tree(self, number: int, parts: list[TaskRef]) -> TaskRef:
        height = 0
        while len(parts) > 1:
            height += 1
            parts = [
                self.add(f"merge-{number}-{height}", start, _merge, *parts[start : start + _FAN_IN])
                for start in range(0, len(parts), _FAN_IN)
            ]
        return parts[0]

    def column(self, name: str, blocks: list[TaskRef], lengths: tuple[int, ...], like: Any) -> Any:
        """A Dask array of the entry `name` in each of the blocks, which are dicts of arrays."""
        import dask.array

        array, further = f"{name}-column-{self._token}", like.shape[1:]
        keys = [(array, index, *[0] * len(further)) for index in range(len(blocks))]
        pairs = zip(keys, blocks, strict=True)
        tasks = self.tasks | {key: Task(key, operator.getitem, block, name) for key, block in pairs}
        return dask.array.Array(tasks, array, (lengths, *zip(further)), meta=like[:0])

    def result(self) -> Delayed:
        key = f"estimate-{self._token}"
        return Delayed(key, self.tasks | {key: Task(key, _result, self.payload, self.state)})


def _next_round(payload: Payload, before: Round | None, trees: list[ReductionTree]) -> Round:
    if before is not None and not before.batches:
        return before
    rounds = []
    if before is not None:
        last = [(b.signature, f.nodes) for b, f in zip(before.batches, trees, strict=True)]
        rounds = [*before.snapshot.rounds[:-1], last]
    with payload.opened() as job:
        plan = PlanState(job.plan(0), Snapshot(rounds))
    return Round(plan.snapshot(), plan.batches)


def _leaf(payload: Payload, state: Round, leaf: int, leaves: int) -> list[ReductionTree]:
    trees = [ReductionTree(batch.layout.chunks) for batch in state.batches]
    with payload.opened() as job:
        for index, (batch, tree) in enumerate(zip(state.batches, trees, strict=True)):
            turn = (leaf + index) % leaves  # so that small batches do not share one leaf
            chunks = range(tree.chunks * turn // leaves, tree.chunks * (turn + 1) // leaves)
            if chunks:
                for subtree in subtrees(Evaluator(batch, job.setup(0)), chunks):
                    tree.add(*subtree)
    return trees


def _merge(*parts: list[ReductionTree]) -> list[ReductionTree]:
    merged = [ReductionTree(tree.chunks) for tree in parts[0]]
    for part in parts:
        for into, tree in zip(merged, part, strict=True):
            into.update(tree.nodes)
    return merged


def _result(payload: Payload, state: Round) -> Any:
    with payload.opened() as job:
        plan = PlanState(job.plan(0), state.snapshot)
    if not plan.done:
        raise RuntimeError("the plan took more rounds than its method declared.")
    return plan.result
