"""Timing, and the record that every benchmark yields."""

import re
import time
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import NamedTuple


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


class Pairs(NamedTuple):
    """Medians of our time, of the peer's, and of their ratio in each pair of runs."""

    ours: float
    peer: float
    ratio: float

    @property
    def note(self):
        return f"{self.ours * 1e3:,.4g} ms against {self.peer * 1e3:,.4g} ms"


def peak_kilobytes():
    """Of this process alone. `getrusage` would start from the peak of the one that started it."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def seconds(function, clock=time.perf_counter):
    start = clock()
    function()
    return clock() - start


def median_seconds(function, repeats=5, clock=time.perf_counter):
    function()
    return median(seconds(function, clock) for _ in range(repeats))


def paired(ours, peer, repeats=7, clock=time.process_time):
    """Each pair runs back to back, so a busy spell hits both alike, and the median drops it.

    A first pair warms both up. Work that waits, or runs in other processes, needs another clock.
    """
    pairs = [(seconds(ours, clock), seconds(peer, clock)) for _ in range(repeats + 1)][1:]
    return Pairs(*map(median, zip(*pairs, strict=True)), median(a / b for a, b in pairs))


def speedup(work, ours, peer_name, peer, target, *, stretch=False, **timing):
    """How many times faster `ours` is than `peer`, for the same work."""
    pairs = paired(ours, peer, **timing)
    return Row(work, peer_name, 1 / pairs.ratio, target, stretch=stretch, note=pairs.note)


def time_over(work, ours, peer_name, peer, target, *, stretch=False, **timing):
    """How many times as long `ours` takes as `peer`."""
    pairs = paired(ours, peer, **timing)
    return Row(f"{work}: time", peer_name, pairs.ratio, target, True, "x", stretch, pairs.note)
