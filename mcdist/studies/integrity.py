"""Finding the chunks of a store that are damaged or missing, and giving their cells up."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcdist.errors import StoreError
from mcdist.storage.group import Group, damage
from mcdist.studies.schema import DONE, PENDING, PER_CELL, PER_OUTPUT

Losses = list[tuple[str, tuple[int, ...]]]


def is_coordinate(group: Group, name: str) -> bool:
    return group.dims(name) == [name] or name in group.attrs.get("coordinates", "").split()


def missing(group: Group, status: NDArray[Any]) -> Losses:
    """Chunks that finished cells must have, but whose files are gone."""
    lost = [
        (name, place)
        for name in (*PER_OUTPUT, *PER_CELL)
        for place in group.absent(name)
        if (status[group.region(name, place)[: status.ndim]] == DONE).any()
    ]
    coordinates = [name for name in group.arrays if is_coordinate(group, name)]
    return lost + [(name, place) for name in coordinates for place in group.absent(name)]


def refuse(group: Group, losses: Losses) -> None:
    keys = [group.key(name, place) for name, place in losses]
    if any(is_coordinate(group, name) for name, _ in losses):
        raise StoreError(
            f"{group.folder.name} has damaged or missing chunks, among them labels that cannot "
            f"be computed again: {', '.join(keys[:5])}. Restore them from a copy. "
            "Nothing was changed."
        )
    if losses:
        raise damage(group.folder, keys)


def verify(group: Group, repair: bool) -> bool:
    """Refuse a damaged store, or repair it. Returns whether anything was lost."""
    losses = [(name, place) for name in group.arrays for place in group.damaged(name)]
    if not repair or any(is_coordinate(group, name) for name, _ in losses):
        refuse(group, losses)
    for name, place in losses:
        if name in ("status", "exact"):
            group.folder.delete(group.key(name, place))
    status = group.read("status")
    absent = missing(group, status)
    if not repair or any(is_coordinate(group, name) for name, _ in absent):
        refuse(group, absent)
    cells = [(name, place) for name, place in losses + absent if name not in ("status", "exact")]
    for name, place in cells:
        status[group.region(name, place)[: status.ndim]] = PENDING
    if cells:
        group.write("status", ..., np.asarray(status))
    for name, place in cells:
        group.folder.delete(group.key(name, place))
    return bool(losses or absent)
