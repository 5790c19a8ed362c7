"""Telling whoever is watching how far some work has come. By default nobody is."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextvars import ContextVar
from typing import NamedTuple, TypeVar

T = TypeVar("T")

# Is told the stage, and the share of it that is done if that is known.
watcher: ContextVar[Callable[[str, float | None], None]] = ContextVar("watcher", default=lambda *_: None)


class _Stretch(NamedTuple):
    """The part of a stage that the work in hand makes up."""

    stage: str
    start: float = 0.0
    width: float = 1.0


_within: ContextVar[_Stretch | None] = ContextVar("within", default=None)


def announce(stage: str) -> None:
    """For work of unknown length."""
    if _within.get() is None:
        watcher.get()(stage, None)


def advance(stage: str, done: float) -> None:
    """For work that keeps its own count."""
    stage, start, width = _within.get() or _Stretch(stage)
    watcher.get()(stage, start + width * done)


def followed(stage: str, items: Sequence[T], costs: Iterable[float] | None = None) -> Iterator[T]:
    """The items, with progress told as each is dealt with. Whatever is followed meanwhile counts as part of one."""
    outer, sizes = _within.get(), [1.0] * len(items) if costs is None else list(costs)
    stage, reached, width = outer or _Stretch(stage)
    scale = width / (sum(sizes) or 1.0)
    try:
        watcher.get()(stage, reached)
        for item, size in zip(items, sizes, strict=True):
            _within.set(_Stretch(stage, reached, scale * size))
            yield item
            reached += scale * size
            watcher.get()(stage, min(reached, 1.0))
    finally:
        _within.set(outer)
