"""What every law offers.

Inside this layer a block of samples is held as rows: an array with one row for each component and
one column for each sample. A method that maps rows may overwrite its argument.
"""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from mcdist.arrays import Floats
from mcdist.sampling.base import EDGE

Rows = NDArray[Any]
Intervals = list[tuple[float, float]]


class Law:
    """The distribution of one input."""

    shape: tuple[int, ...] = ()
    """The shape of one sample."""
    dimension: int = 1
    """How many coordinates of the unit cube it takes."""
    discrete: bool = False
    why_no_density: str | None = None
    low: Floats
    high: Floats
    """The bounds of each component, as flat arrays."""

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def draw(self, u: Floats) -> Rows:
        """Map `dimension` rows of the unit cube to `size` rows of values."""
        raise NotImplementedError

    def draw_normal(self, z: Floats) -> Rows:
        """`draw` at the probabilities of standard normal values."""
        return self.draw(np.clip(special.ndtr(z), EDGE, 1 - EDGE))

    def log_density(self, x: Rows) -> Floats:
        """One value for each sample, and -inf outside the support. Leaves `x` alone."""
        raise NotImplementedError

    def moments(self) -> tuple[Floats, Floats]:
        """Each component's mean and variance, where shifting and scaling draws makes sense."""
        raise ValueError("shifting its components one by one would move draws off its support")

    def intervals(self, component: int) -> Intervals:
        """Where one component can lie, in ascending order."""
        return [(float(self.low[component]), float(self.high[component]))]

    def atoms(self, component: int) -> Floats:
        """The likely values of one component of a discrete law."""
        return np.empty(0)

    def encloses(self, other: "Law") -> bool:
        """Whether `other` avoids any corners of this law's bounding box that it never draws."""
        return True


class Definition(ABC):
    """A public description of a law."""

    @abstractmethod
    def _law(self) -> Law: ...


def as_rows(values: Rows) -> Rows:
    """A view, where possible, of draws that have their samples on the first axis."""
    return values.reshape(len(values), math.prod(values.shape[1:])).T


def as_samples(rows: Rows, shape: tuple[int, ...]) -> Rows:
    """The inverse of `as_rows`."""
    return rows.T.reshape(rows.shape[1], *shape) if shape else rows[0]
