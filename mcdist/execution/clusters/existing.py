"""A cluster that someone else started, and that is theirs to stop."""

import contextlib
import json
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from distributed import Client

from mcdist.errors import ClusterError


@contextlib.contextmanager
def joined(address: str | None, file: Any, timeout: float, security: Any) -> Iterator[Client]:
    address = address or _address_in(Path(file).expanduser(), timeout)
    try:
        client = Client(address, timeout=timeout, security=security)
    except (OSError, TypeError, ValueError, RuntimeError) as error:
        stale = f" {file} may be left from an earlier run." if file else ""
        raise ClusterError(
            f"cannot reach a scheduler at {address} within {timeout:g} s: {error}. Check that it "
            f"is running, and that the TLS credentials match.{stale}"
        ) from None
    with client:
        yield client


def _address_in(file: Path, timeout: float) -> str:
    """Dask itself would wait for the file for ever."""
    deadline = time.monotonic() + timeout
    while True:
        try:
            return str(json.loads(file.read_bytes())["address"])
        except (OSError, ValueError, KeyError, TypeError) as error:
            if time.monotonic() > deadline:
                raise ClusterError(
                    f"the scheduler file {file} gave no address within {timeout:g} s ({error!r}). "
                    "Start the scheduler first, or raise the timeout."
                ) from None
        time.sleep(0.1)
