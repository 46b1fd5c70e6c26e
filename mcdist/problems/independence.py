"""Checking that a vectorized function gives each sample an output of its own.

A function that was written for one sample often runs on a block without an error: `np.min(s)`
takes the minimum over all the samples, and `rng.normal()` gives them all the same noise.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcdist.arrays import Floats, Mask

_SAMPLES = 5
_SOLVERS = {"solve_ivp", "odeint", "ode", "solve_bvp", "quad_vec", "cubature", "diffeqsolve"}
_NOISY_SAMPLES, _NOISY_TRIES, _CONFIRMING_SAMPLES = 3, 6, 32
_SAME_SIGNS = 20  # by chance, about once in a million

_WAY_OUT = (
    "If it is written for one sample at a time, pass vectorized=False. If it is meant to work on "
    "blocks, with the samples along the first axis, pass vectorized=True to skip this check."
)


class CountingGenerator(np.random.Generator):
    """Counts the random floats that are drawn one at a time."""

    lone_draws = 0

    def __getattribute__(self, name: str) -> Any:
        attribute = super().__getattribute__(name)
        if name.startswith("_") or not callable(attribute):
            return attribute

        def counted(*arguments: Any, **options: Any) -> Any:
            drawn = attribute(*arguments, **options)
            self.lone_draws += np.ndim(drawn) == 0 and np.asarray(drawn).dtype.kind == "f"
            return drawn

        return counted


@dataclass
class Independence:
    """Small blocks are drawn from one that was evaluated already, and their outputs compared."""

    evaluate: Callable[[list[int], int], Floats | None]
    """From the places of samples and the number of a stream of noise; None if the call fails."""
    lone_draws: Callable[[], int]
    """Those of the last evaluation; see `CountingGenerator`."""
    values: Floats
    """`(outputs, samples)` of the whole block."""
    succeeded: Mask
    input_size: float
    """The magnitude of the inputs, which is that of the rounding where outputs cancel."""
    names: Collection[str]
    """Those that the function's code mentions."""
    is_noisy: bool

    def __post_init__(self) -> None:
        self._usable = np.flatnonzero(self.succeeded)
        whole = len(self._usable) == self.values.shape[1]
        self._finite = self.values if whole else self.values[:, self._usable]

    def complaint(self) -> str | None:
        if len(self._usable) < 2:
            return None
        chosen = self._chosen()
        if not self.is_noisy:
            first = self._in_two_blocks(chosen)
            if first is None or not (apart := self._apart(first, self.values[:, chosen])).any():
                return None
            second = self._in_two_blocks(chosen)
            if second is not None and not self._apart(first, second).any():
                row, place = np.argwhere(apart)[0]
                return (
                    f"gives a sample an output that depends on the other samples in its block: "
                    f"{self.values[row, chosen[place]]:.6g} among {self.values.shape[1]}, but "
                    f"{first[row, place]:.6g} among a few. Look for a min, sum, mean or "
                    f"sort without an axis, or an argument named size. {_WAY_OUT}"
                )
        if self._shares_noise(chosen[0]) or self._shares_some_noise(chosen[0]):
            return (
                "gives all the samples in a block the same random numbers, as rng.normal() does "
                f"without size=. {_WAY_OUT}"
            )
        if self._follows_neighbours(chosen):
            return (
                "gives a sample an output that depends on the other samples in its block. Look "
                f"for a min, sum, mean or sort without an axis. {_WAY_OUT}"
            )
        return None

    def _chosen(self) -> list[int]:
        """The two extremes, which show an event that is rare, among samples from all over."""
        count, totals = len(self._usable), self._finite[-1]
        places = [totals.argmax(), count - 1, totals.argmin(), count // 2, count // 3, 0]
        distinct = list(dict.fromkeys(self._usable[places].tolist()))
        return distinct[: min(_SAMPLES, count // 2)]

    def _in_two_blocks(self, chosen: list[int]) -> Floats | None:
        """Each lacks one of the extremes, which a min or max over the block would depend on."""
        blocks = [chosen[:2], chosen[2:]] if len(chosen) > 3 else [chosen]
        found = [values for block in blocks if (values := self.evaluate(block, 0)) is not None]
        return np.hstack(found) if len(found) == len(blocks) else None

    def _apart(self, first: Floats, second: Floats) -> Mask:
        """Where they differ by more than rounding, or a solver's tolerance, would explain."""
        with np.errstate(all="ignore"):
            gaps = np.abs(first - second)
            if not gaps.any():
                return gaps > 0
            sizes = np.abs(self._finite).max(axis=1, keepdims=True)
            spreads = np.nan_to_num((self._finite / sizes).std(axis=1, keepdims=True) * sizes)
            if not _SOLVERS.isdisjoint(self.names):
                allowed = 0.5 * spreads.max() + 0.02 * sizes.max() + 1e-4
                return (gaps > allowed) & (np.median(gaps, axis=1, keepdims=True) > allowed)
            return gaps > np.maximum(0.05 * spreads, 1e-5 * sizes.max() + 1e-13 * self.input_size)

    def _shares_noise(self, sample: int) -> bool:
        """Whether copies of one sample agree within every block, but not from block to block."""
        return all(
            self._changes_as_one([sample] * copies)
            for copies in (_NOISY_SAMPLES, _CONFIRMING_SAMPLES)
        )

    def _shares_some_noise(self, sample: int) -> bool:
        """Whether it draws the same number of lone floats, however many samples there are."""
        count = self.lone_draws()
        return count > 0 and all(
            self.evaluate([sample] * copies, stream) is not None and self.lone_draws() == count
            for stream, copies in enumerate((2 * _NOISY_SAMPLES, 2, _CONFIRMING_SAMPLES))
        )

    def _changes_as_one(self, copies: list[int]) -> bool:
        first, even = None, np.full(len(self.values), True)
        for stream in range(_NOISY_TRIES):
            found = self.evaluate(copies, stream)
            if found is None:
                return False
            first = found if first is None else first
            even &= (found == found[:, :1]).all(axis=1)
            if self._apart(found[:, :1], first[:, :1])[even].any():
                return True
            if not even.any() or (stream and not even.all()):
                return False
        return False

    def _follows_neighbours(self, chosen: list[int]) -> bool:
        """Whether, under the same noise, another neighbour always moves a sample the same way."""
        pair, signs = chosen[:3:2], None
        for stream in range(_SAME_SIGNS if len(pair) == 2 else 0):
            # Copies keep the size of the block, and so each sample's share of the noise.
            blocks = pair, [pair[0]] * 2, [pair[1]] * 2
            among, first, second = (self.evaluate(block, stream) for block in blocks)
            if among is None or first is None or second is None:
                return False
            alone = np.column_stack([first[:, 0], second[:, 1]])
            moved = np.sign(among - alone) * self._apart(among, alone)
            signs = moved if signs is None else signs * (signs == moved)
            if not signs.any():
                return False
        return signs is not None
