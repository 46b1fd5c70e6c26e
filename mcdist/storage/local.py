"""Zarr's local store, with writes that reach the disk. One chunk holds many finished cells."""

import asyncio
from typing import Any

from zarr.storage import LocalStore

from mcdist.storage.replacing import replace_file


class SyncedStore(LocalStore):
    async def set(self, key: str, value: Any) -> None:
        await asyncio.to_thread(replace_file, self.root / key, value.to_bytes())
