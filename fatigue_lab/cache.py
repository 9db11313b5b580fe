"""The one cache of computed work: bounded in memory, and for arrays also on disk.

Stages reach it through `portable.sharing`, while a unit of work has it `active`.
"""

import io
import os
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import lru_cache, partial
from pathlib import Path
from typing import Any
from uuid import UUID, uuid4

import numpy as np

from fatigue_lab.hashing import code_version, digest

_SUFFIX = ".stage"
_BLOCK = 4096
_MEMORY_BYTES = 400e6
_SMALLEST_BYTES = 20_000


class _Shelf:
    """Values and their sizes, from the one that was used longest ago."""

    def __init__(self) -> None:
        self.entries: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self.size = 0

    def add(self, key: Hashable, value: Any, size: int) -> None:
        self.entries[key] = value, size
        self.size += size

    def drop(self, key: Hashable) -> None:
        self.size -= self.entries.pop(key)[1]


class _Memory:
    """Holds what was used last, up to 400 MB.

    A fold needs a band's signals and two arrays made from them, so the limit rises to three times
    the largest entry. What may go to disk has a shelf of its own, and the fuller shelf gives way.
    A cohort's covariances would otherwise push out all that has been learned from them.
    """

    def __init__(self) -> None:
        self._shelves = _Shelf(), _Shelf()
        self._limit = _MEMORY_BYTES
        self._used: set[Hashable] = set()

    def drop_unused(self) -> None:
        """Forget what has not been asked for since the last call, as an earlier fold's fits."""
        for shelf in self._shelves:
            for key in shelf.entries.keys() - self._used:
                shelf.drop(key)
        self._used = set()

    def get(self, key: Hashable, compute: Callable[[], Any], disk: bool = False) -> Any:
        shelf = self._shelves[disk]
        entry = shelf.entries.get(key)
        self._used.add(key)
        if entry is not None:
            shelf.entries.move_to_end(key)
            return entry[0]
        value = compute()
        size = getattr(value, "nbytes", 0) + _SMALLEST_BYTES
        shelf.add(key, value, size)
        self._limit = max(self._limit, 3 * size)
        while sum(each.size for each in self._shelves) > self._limit:
            fuller = max(self._shelves, key=lambda each: each.size)
            oldest = next(iter(fuller.entries))
            fuller.drop(oldest)
            self._used.discard(oldest)
        return value


@lru_cache(maxsize=1)
def _memory_of(command: UUID) -> _Memory:
    return _Memory()


def forget() -> None:
    """Free what this process has kept between units of work."""
    _memory_of.cache_clear()


@dataclass(frozen=True)
class Cache:
    """Up to `max_bytes` go to `folder`, keyed by their data, their settings and the code's version.

    Entries there carry a checksum, and only their owner can read them. One that is missing,
    damaged or can't be written is computed instead: the cache never fails a run.
    """

    folder: Path = Path()
    max_bytes: int = 0
    command: UUID = field(default_factory=uuid4)

    @contextmanager
    def active(self, *, keep: bool = False) -> Iterator[None]:
        """Share work within this block. With `keep`, also with the command's next such block."""
        from fatigue_lab.portable.sharing import ACTIVE_CACHE

        memory = _memory_of(self.command) if keep else _Memory()

        def get(key: Hashable, compute: Callable[[], Any], disk: bool | str) -> Any:
            if not disk:
                return memory.get(key, compute)
            name = (key, self.command) if disk == "this command" else key
            return memory.get(key, partial(self._from_disk, name, compute), disk=True)

        token = ACTIVE_CACHE.set(get)
        try:
            yield
        finally:
            ACTIVE_CACHE.reset(token)
            memory.drop_unused()
            self._trim()

    def _from_disk(self, key: Hashable, compute: Callable[[], np.ndarray]) -> np.ndarray:
        if not self.max_bytes:
            return compute()
        path = self.folder / (digest(code_version(), key) + _SUFFIX)
        array = _load(path)
        if array is None:
            array = compute()
            if array.nbytes <= self.max_bytes and not array.dtype.hasobject:
                _save(path, array)
        return array

    def _trim(self) -> None:
        """Delete the entries that were used longest ago, until the rest fit."""
        if not self.max_bytes:
            return
        entries = []
        with suppress(OSError), os.scandir(self.folder) as listing:
            for entry in listing:
                with suppress(OSError):
                    if entry.name.endswith(_SUFFIX):
                        status = entry.stat()
                        entries.append((status.st_mtime_ns, status.st_size, entry.path))
        used = 0
        for _, size, path in sorted(entries, reverse=True):
            used += max(size, _BLOCK)
            if used > self.max_bytes:
                with suppress(OSError):
                    Path(path).unlink()


def _load(path: Path) -> np.ndarray | None:
    try:
        with path.open("rb") as stream:
            checksum = stream.read(32)
            array = np.lib.format.read_array(stream, allow_pickle=False)
    except Exception:  # A damaged header fails inside NumPy's parser in many ways.
        return None
    with suppress(OSError):
        os.utime(path)
    return array if digest(array).encode() == checksum else None


def _save(path: Path, array: np.ndarray) -> None:
    """Write in place: whoever reads half an entry finds that its checksum fails."""
    content = io.BytesIO()
    content.write(digest(array).encode())
    np.lib.format.write_array(content, array, allow_pickle=False)
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with open(path, "wb", opener=partial(os.open, mode=0o600)) as stream:
            stream.write(content.getbuffer())
