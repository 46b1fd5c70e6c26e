"""Costly set-up, shared by the laws of one process that are the same."""

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

import cloudpickle

Value = TypeVar("Value")


class Cache(Generic[Value]):
    """Keeps the values that were used last. A key of None is never kept."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._values: OrderedDict[Hashable, Value] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, key: Hashable, build: Callable[[], Value]) -> Value:
        if key is None:
            return build()
        with self._lock:
            value = self._values.get(key)
        if value is None:
            value = build()
        with self._lock:
            self._values[key] = value
            self._values.move_to_end(key)
            if len(self._values) > self._size:
                self._values.popitem(last=False)
        return value


def fingerprint(*parts: object) -> bytes | None:
    """A key that differs whenever the parts do, or None if they cannot be pickled."""
    try:
        return hashlib.sha256(cloudpickle.dumps(parts)).digest()
    except Exception:
        return None
