"""Taking hold of the place where a store is, or is to be."""

import contextlib
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from mcdist.errors import StoreError
from mcdist.storage.folder import Folder
from mcdist.storage.group import ROOT, Group
from mcdist.storage.lock import PRIVATE, Lock
from mcdist.studies.reading import SPARE_ROOT, has_lost_its_root, is_study, lost_root
from mcdist.studies.store import Permissions, StudyStore


@contextlib.contextmanager
def claimed(folder: Folder, store: StudyStore, permissions: Permissions) -> Iterator[None]:
    rootless = has_lost_its_root(folder)
    if rootless and not permissions.repair:
        raise lost_root(folder)
    if not rootless:
        _refuse_other_contents(folder)
    # A new local store is built beside its place and renamed, so it never exists half made.
    staging = _staging(folder.path) if folder.path and not folder.path.exists() else None
    lock = Lock(folder if staging is None else Folder.at(staging))
    lock.acquire()
    try:
        if rootless:
            folder.write(ROOT, folder.read(SPARE_ROOT) or b"")
            is_study(Group(folder))  # refuses a later format
        if staging is not None:
            _build(lock, folder, store)
        store.open(lock, permissions)
        yield
    finally:
        lock.release()


def _refuse_other_contents(folder: Folder) -> None:
    names = folder.names()
    half_made = PRIVATE in names and ROOT not in names
    if names and not half_made and not is_study(Group(folder)):
        raise StoreError(
            f"{folder.name} holds something other than an mcdist study, so it is never written "
            "to, even with overwrite. Use another path."
        )


def _staging(path: Path) -> Path:
    return path.with_name(f".{path.name}.creating")


def _build(lock: Lock, folder: Folder, store: StudyStore) -> None:
    try:
        if os.path.exists(str(folder.path)):
            raise StoreError(f"another driver has just created {folder.name}; wait for it.")
        store.open(lock, Permissions(overwrite=True))
        lock.move(folder)
    except Exception:
        shutil.rmtree(str(lock.folder.path), ignore_errors=True)
        raise
