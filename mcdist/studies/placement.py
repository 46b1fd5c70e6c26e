"""Where a study's cells lie in a store, whose axes may be longer and in another order."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcdist.arrays import Ints


@dataclass(frozen=True)
class Placement:
    dims: list[str]
    """In the store's order."""
    places: dict[str, Ints]
    """In the study's order: the store's index of each of the study's labels."""

    def of(self, cells: Any, dims: list[str] | None = None) -> tuple[Any, ...]:
        """The cells' indices along those of `dims` that are cell dimensions; by default, all."""
        own = dict(zip(self.places, np.unravel_index(cells, self._shape), strict=True))
        wanted = self.dims if dims is None else dims
        return tuple(self.places[dim][own[dim]] for dim in wanted if dim in own)

    def selected(self, stored: NDArray[Any]) -> NDArray[Any]:
        """The study's cells of a stored array, by their numbers."""
        chosen = stored[np.ix_(*(self.places[dim] for dim in self.dims))]
        return chosen.transpose([self.dims.index(dim) for dim in self.places]).ravel()

    def name(self, cell: int) -> str:
        """A name that stays the same when the study is extended."""
        return "_".join(map(str, self.of(cell)))

    def named(self, name: str) -> int | None:
        """The cell of that name, if the study has it."""
        stored = dict(zip(self.dims, map(int, name.split("_")), strict=True))
        matches = [np.flatnonzero(places == stored[dim]) for dim, places in self.places.items()]
        if not all(map(len, matches)):
            return None
        return int(np.ravel_multi_index([each[0] for each in matches], self._shape))

    @property
    def _shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.places.values()))
