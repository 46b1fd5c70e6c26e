"""The oscillator's arguments: which are samples, and which are a trajectory's times."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcdist.arrays import Floats

_NAMES = ("c", "k", "f", "omega", "y0", "y1", "final_time")


class Arguments(NamedTuple):
    """Sample `i` is wanted at the times ``values[-1][i] * times``: one of the two is all ones."""

    values: list[NDArray[Any]]
    """c, k, f, omega, y0, y1 and the final time, each of shape () or (n,)."""
    times: Floats
    n: int
    shape: tuple[int, ...]

    def result(self, by_time: Floats) -> Any:
        """What the caller gets, from an array with one row for each time."""
        return by_time.T.reshape(self.shape)[()]


def checked_arguments(coefficients: tuple[Any, ...], t: Any, final_time: Any) -> Arguments:
    if (t is None) == (final_time is None):
        raise TypeError(
            "give either t (one time, or a trajectory's times) or final_time (one for each sample)."
        )
    given = (*coefficients, 1.0 if final_time is None else final_time)
    values = [_real(name, value) for name, value in zip(_NAMES, given, strict=True)]
    lengths = {name: len(x) for name, x in zip(_NAMES, values, strict=True) if x.ndim}
    samples = tuple(set(lengths.values()))
    if len(samples) > 1:
        raise ValueError(f"the arrays of samples must have one length, but they have {lengths}.")
    times = _real("t", 1.0 if t is None else t).astype(float)
    # Draws of an uncertain time give themselves away by their order, whatever their number.
    if samples and times.ndim and (times[1:] < times[:-1]).any():
        raise ValueError(
            "an array t holds a trajectory's times, which must be in increasing order. "
            "For one time for each sample, such as an uncertain input, name it final_time."
        )
    return Arguments(values, times.reshape(-1), samples[0] if samples else 1, samples + times.shape)


def _real(name: str, value: Any) -> NDArray[Any]:
    array = np.asarray(value)
    if array.dtype.kind not in "fiub":
        raise TypeError(f"{name} must be a real number or an array of them, not {value!r:.80}.")
    if array.ndim > 1:
        advice = " For one time for each sample, use final_time." if name == "t" else ""
        raise ValueError(
            f"{name} must be a number or a one-dimensional array, not of shape {array.shape}."
            + advice
        )
    return array
