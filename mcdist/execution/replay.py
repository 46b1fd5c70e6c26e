"""Handing saved tallies back to a plan, which may have changed since they were saved."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from mcdist.diagnostics import Diagnostic
from mcdist.execution.reduction_tree import Nodes
from mcdist.planning.batches import Batch

SavedBatch = tuple[list[int], Nodes]
"""A batch's signature, and its finished nodes."""


class Snapshot(NamedTuple):
    """All that a plan has learnt."""

    rounds: list[list[SavedBatch]]
    seconds: float = 0.0
    spare: Sequence[SavedBatch] = ()
    """Work of an earlier plan, which a later round may still ask for."""


class Replay:
    """Matches each round that a plan asks for with what was saved.

    A plan changes when a release corrects it, when `max_n` does, or when another processor rounds
    its way to another decision. Up to the first round that differs, that round included, the plan
    has learnt what it had before, so a signature identifies a batch. After it, an equal signature
    may hide another learnt proposal, so only batches that are `fixed` are reused.

    Kept samples lie in rows that depend on every earlier batch. So with `in_place`, nothing is
    reused after the first batch that differs.
    """

    def __init__(self, snapshot: Snapshot, in_place: bool) -> None:
        self._rounds, self._spare = deque(snapshot.rounds), list(snapshot.spare)
        self._in_place = in_place

    def nodes_for(self, batches: list[Batch]) -> list[Nodes]:
        """The finished nodes of each batch in the plan's next round."""
        saved = deque(self._rounds.popleft() if self._rounds else ())
        found: list[Nodes] = []
        for batch in batches:
            if found and not saved and self._rounds and batch.fixed:  # rounds that are now one
                saved.extend(self._rounds.popleft())
            if not saved or saved[0][0] != batch.signature:
                break
            found.append(saved.popleft()[1])
        if len(found) == len(batches) and not saved:
            return found
        others, self._spare, self._rounds = list(saved), self.unused(), deque()
        for batch in batches[len(found) :]:
            pools = [] if self._in_place else [others, self._spare] if batch.fixed else [others]
            found.append(_take(batch, pools))
        self._spare += others
        return found

    def unused(self) -> list[SavedBatch]:
        """The saved batches that hold work, and that the plan has not asked for."""
        later = (each for batches in self._rounds for each in batches)
        return [(signature, nodes) for signature, nodes in (*self._spare, *later) if nodes]


def _take(batch: Batch, pools: list[list[SavedBatch]]) -> Nodes:
    for pool in pools:
        for place, (signature, _) in enumerate(pool):
            if signature == batch.signature:
                return pool.pop(place)[1]
    return {}


def plan_changed(batches: int) -> Diagnostic:
    return Diagnostic(
        "plan-changed",
        f"{batches} saved {'batch' if batches == 1 else 'batches'} of samples could not be reused, "
        "because the plan is not the one that they were made for; another version of mcdist, "
        "max_n or target changes it. The saved work that still fits was reused, and the result is "
        "that of a fresh run.",
    )
