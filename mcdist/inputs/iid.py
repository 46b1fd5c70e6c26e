"""Independent copies of one law."""

from dataclasses import dataclass
from typing import Any

from mcdist.checks import settle, whole_number
from mcdist.inputs.base import Definition, Law
from mcdist.inputs.laws import law_of


@dataclass(frozen=True)
class IID(Definition):
    """`d` independent copies of a distribution."""

    dist: Any
    d: int

    def __post_init__(self) -> None:
        settle(self, d=whole_number("d", self.d))
        self._law()

    def _law(self) -> Law:
        return law_of(self.dist).repeated(self.d)
