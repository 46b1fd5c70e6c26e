"""Timing, and the record that every benchmark yields."""

import time
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """One figure beside its target. A stretch target is reported, but does not fail the run."""

    work: str
    peer: str
    measured: float
    target: float
    at_most: bool = False
    unit: str = "x"
    stretch: bool = False
    note: str = ""

    @property
    def met(self):
        return self.measured <= self.target if self.at_most else self.measured >= self.target


def seconds(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def best_seconds(*functions, repeats=5):
    """The best time of each function. They take turns, so a busy spell hits all alike."""
    rounds = [[seconds(function) for function in functions] for _ in range(repeats + 1)]
    return [min(times) for times in zip(*rounds[1:], strict=True)]


def speedup(work, ours, peer_name, peer, target, *, repeats=5, stretch=False):
    """How many times faster `ours` is than `peer`, for the same work."""
    our_time, peer_time = best_seconds(ours, peer, repeats=repeats)
    note = f"{our_time * 1e3:.3g} ms against {peer_time * 1e3:.3g} ms"
    return Row(work, peer_name, peer_time / our_time, target, stretch=stretch, note=note)
