"""One plan on its way from round to round."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

from mcdist.execution.reduction_tree import ReductionTree
from mcdist.execution.replay import Replay
from mcdist.execution.replay import Snapshot as Snapshot
from mcdist.planning.batches import Batch, Plan
from mcdist.planning.setup import Setup
from mcdist.problems.outputs import Form
from mcdist.statistics.tally import Tally


class Job(Protocol):
    """Numbered plans, called cells. It holds the user's code, and travels to each worker once."""

    def setup(self, cell: int) -> Setup: ...

    def plan(self, cell: int) -> Plan[Any]: ...

    def label(self, cell: int) -> str:
        """What messages call the cell."""

    def at_once(self, cells: list[int]) -> Callable[[int], Any]:
        """For these cells in turn: the result of one too small for a `PlanState`, or else None."""

    def pack(self, finished: list["Finished"]) -> Any:
        """The results in the form in which they travel."""


class Finished(NamedTuple):
    cell: int
    result: Any
    seconds: float


class PlanState:
    """A plan, and the trees of its current round. Replaying a snapshot resumes it."""

    def __init__(
        self, plan: Plan[Any], snapshot: Snapshot | None = None, keep: bool = False
    ) -> None:
        self._plan = plan
        self._form: Form | None = None
        self._rounds: list[tuple[list[Batch], list[ReductionTree]]] = []
        self.batches: list[Batch] = []
        self.trees: list[ReductionTree] = []
        self.result: Any = None
        self.seconds = snapshot.seconds if snapshot else 0.0
        self._replay = snapshot and Replay(snapshot, in_place=keep)
        self._ask(None)
        self.advance()

    @property
    def done(self) -> bool:
        return not self.batches

    @property
    def unused(self) -> int:
        """How many batches of the snapshot hold work that the plan has not asked for."""
        return len(self._replay.unused()) if self._replay else 0

    def advance(self) -> bool:
        """Go past every round that is complete. Returns whether there was one."""
        advanced = False
        while not self.done and all(tree.complete for tree in self.trees):
            self._ask([self._conformed(tree.nodes[tree.root]) for tree in self.trees])
            advanced = True
        return advanced

    def _conformed(self, tally: Tally) -> Mapping[str, Any]:
        """A plan sees the outputs in one order throughout, whichever the model returns them in."""
        self._form = self._form or tally.get("form")
        return self._form.conformed(tally) if self._form else tally

    def _ask(self, tallies: Any) -> None:
        try:
            self.batches = self._plan.send(tallies)
        except StopIteration as stop:
            self.batches, self.trees, self.result = [], [], stop.value
        else:
            self.trees = [ReductionTree(batch.layout.chunks) for batch in self.batches]
            self._rounds.append((self.batches, self.trees))
            if self._replay:
                saved = self._replay.nodes_for(self.batches)
                for tree, nodes in zip(self.trees, saved, strict=True):
                    tree.update(nodes)

    def snapshot(self) -> Snapshot:
        rounds = [
            [(batch.signature, dict(tree.nodes)) for batch, tree in zip(*each, strict=True)]
            for each in self._rounds
        ]
        spare = self._replay.unused() if self._replay and not self.done else []
        return Snapshot(rounds, self.seconds, spare)

    def evaluations_before(self, index: int) -> int:
        """Those of the earlier rounds, and of this round's batches before `index`."""
        earlier = [batch for batches, _ in self._rounds[:-1] for batch in batches]
        return sum(batch.evaluations() for batch in (*earlier, *self.batches[:index]))

    def evaluations(self) -> tuple[int, int]:
        """How many are finished, and how many have been asked for."""
        asked = sum(batch.evaluations() for batches, _ in self._rounds for batch in batches)
        missing = sum(
            batch.evaluations(gap.stop) - batch.evaluations(gap.start)
            for batch, tree in zip(self.batches, self.trees, strict=False)
            for gap in tree.gaps()
        )
        return asked - missing, asked
