"""A large book's columns lie in temporary files, and are in memory only while they are in use.

They are ordinary arrays, mapped from a file that has no name and ends with them. Work that goes a column or a
piece at a time, and lets go in between, takes memory for that much alone.
"""

import mmap
import pickle
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import copy_context
from itertools import islice
from tempfile import TemporaryFile, gettempdir
from threading import Lock
from typing import IO, Generic, TypeVar
from weakref import WeakSet

import pyarrow as pa

from pipeline.errors import RunError

PIECE = 500_000  # rows that are worked on at once
IN_MEMORY = 2**25  # bytes of each spool, so that a small book needs no file
_WORTH_A_THREAD = 2**20  # bytes, below which handing over takes longer than the work

Key = TypeVar("Key")
Item = TypeVar("Item")

_MAPPED, _LISTING = WeakSet[mmap.mmap](), Lock()


class Spool(Generic[Item]):
    """Arrays, or whatever holds them, in the order that they are added."""

    def __init__(self) -> None:
        self._kept: list[Item] = []
        self._written: list[tuple[bytes, list[slice]]] = []
        self._file: IO[bytes] | None = None
        self.size = 0  # in bytes

    def add(self, item: Item) -> None:
        buffers: list[pickle.PickleBuffer] = []
        outline = pickle.dumps(item, protocol=5, buffer_callback=buffers.append)
        before, self.size = self.size, self.size + sum(each.raw().nbytes for each in buffers)
        if self.size <= IN_MEMORY:
            self._kept.append(item)
            return
        with _plainly():
            file = self._file = self._file or TemporaryFile()  # noqa: SIM115
            self._written.append((outline, [_appended(file, each.raw()) for each in buffers]))
            file.flush()
        if before // IN_MEMORY < self.size // IN_MEMORY:
            let_go()

    def close(self) -> list[Item]:
        if self._file is None:
            return self._kept
        with _plainly(), self._file, _LISTING:
            _MAPPED.add(mapped := mmap.mmap(self._file.fileno(), 0))
        view = memoryview(mapped)
        return self._kept + [
            pickle.loads(outline, buffers=[view[each] for each in places])
            for outline, places in self._written
        ]


@contextmanager
def _plainly() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(
            f"cannot keep the book's columns in {gettempdir()}: {error.strerror}; make room, or set TMPDIR"
        ) from None


def _appended(file: IO[bytes], data: memoryview) -> slice:
    start = file.tell()
    file.writelines([data, bytes(-len(data) % 64)])
    return slice(start, start + len(data))


def spooled(pairs: Iterable[tuple[Key, Item]]) -> dict[Key, Item]:
    """Give it a generator, so that one is made while the one before is written."""
    spool, rest = Spool[tuple[Key, Item]](), iter(pairs)
    for first in rest:
        spool.add(first)
        for pair in ahead(rest) if spool.size > _WORTH_A_THREAD else ():
            spool.add(pair)
    return dict(spool.close())


def ahead(items: Iterable[Item]) -> Iterator[Item]:
    """Makes the next on another core while the caller works on this one. They come in order, as does any error."""
    making, context = iter(items), copy_context()

    def one_or_none() -> list[Item]:
        return context.run(lambda: list(islice(making, 1)))

    with ThreadPoolExecutor(1) as other:
        coming = other.submit(one_or_none)
        while made := coming.result():
            coming = other.submit(one_or_none)
            yield made.pop()


def let_go() -> None:
    """Gives back the memory of whatever has been read from a spool. Windows does so by itself, when it is short."""
    with _LISTING:
        files = list(_MAPPED)
    for mapped in files:
        with suppress(AttributeError):
            mapped.madvise(mmap.MADV_DONTNEED)
    if files:
        pa.default_memory_pool().release_unused()


def in_turn(items: Iterable[Item]) -> Iterator[Item]:
    """Lets go after each."""
    for item in items:
        yield item
        let_go()


def pieces(rows: int, most: int | None = None) -> Iterator[slice]:
    """Of equal size, and at least one."""
    count = max(-(-rows // (most or PIECE)), 1)
    return in_turn(slice(rows * piece // count, rows * (piece + 1) // count) for piece in range(count))
