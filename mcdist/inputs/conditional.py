"""An input whose distribution depends on other inputs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Conditional:
    function: Callable[..., Any]
    given: tuple[str, ...]
