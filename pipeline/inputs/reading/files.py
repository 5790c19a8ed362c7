"""Where input files are, whether they may be read, and their bytes and text."""

import codecs
import os
import posixpath
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import date
from hashlib import sha256
from itertools import islice
from pathlib import Path
from typing import Any, Self, TypeVar

from pipeline.errors import InputError, MissingInput
from pipeline.inputs.reading.limits import MOST_FILES, refuse_above
from pipeline.inputs.reading.saved_as import SavedAs
from pipeline.locations import is_url, joined, lies_within, store_of, without_credentials

T = TypeVar("T")

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


@dataclass(frozen=True)
class Source:
    """A file or a folder. Reading it records the hashes and warnings that belong in the manifest."""

    location: str = field(repr=False)
    name: str
    within: tuple[str, ...] | None = None
    hashes: dict[str, str] = field(default_factory=dict, compare=False)
    warnings: list[str] = field(default_factory=list, compare=False)

    def __post_init__(self) -> None:
        if self.within is None:
            return
        if "::" in self.location or not any(lies_within(self.location, root) for root in self.within):
            allowed = ", ".join(map(without_credentials, self.within))
            raise InputError(f"{self.name} is outside the allowed folders; expected a file under {allowed}")

    def read(self, limit: int) -> bytes:
        with self._reaching():
            if is_url(self.location):
                system, path = store_of(self.location)
                size, stream = system.size(path) or 0, system.open(path, "rb")
            else:
                local = Path(self.location)
                if local.exists() and not local.is_file():
                    raise InputError(f"{self.name} is not a file; expected the path of one")
                size, stream = local.stat().st_size, local.open("rb")
            with stream:
                refuse_above(limit, size, self.name, "bytes")
                data: bytes = stream.read(size or limit + 1)
        refuse_above(limit, len(data), self.name, "bytes")
        self.hashes[self.name] = sha256(data).hexdigest()
        return data

    def contents(self) -> list[str] | None:
        """The paths of all files inside a folder, in order; None for a plain file."""
        with self._reaching():
            if is_url(self.location):
                system, path = store_of(self.location)
                if self.location.startswith("http") or not system.isdir(path):
                    return None
                inside = [posixpath.relpath(file, path) for file in system.find(path)]
            elif (folder := Path(self.location)).is_dir():
                inside = list(islice(self._walk(folder), MOST_FILES + 1))
            else:
                return None
        refuse_above(MOST_FILES, len(inside), self.name, "files")
        return sorted(inside)

    def _walk(self, folder: Path) -> Iterator[str]:
        seen = set()
        for root, _, files in os.walk(folder, onerror=_fail, followlinks=True):
            if (place := Path(root).resolve()) in seen:
                raise InputError(f"{self.name} reaches {place} twice; remove the link that leads there")
            seen.add(place)
            yield from (Path(root, file).relative_to(folder).as_posix() for file in files)

    def member(self, path: str) -> Self:
        location, name = (f"{each.rstrip('/')}/{path}" for each in (self.location, self.name))
        return replace(self, location=location, name=name)

    def lies_beside(self, pattern: str) -> bool:
        """Whether some folder above it holds a path like this. One that may not be looked into does not."""
        if not is_url(self.location):
            with suppress(OSError):
                return any(any(folder.glob(pattern)) for folder in Path(self.location).resolve().parents)
        elif not self.location.startswith("http"):
            with suppress(Exception):  # each storage driver has exceptions of its own
                system, path = store_of(self.location)
                while (path := posixpath.dirname(path.rstrip("/"))).strip("/"):
                    first = f"{path}/{pattern.partition('/')[0]}"
                    if system.exists(first) and ("/" not in pattern or system.glob(f"{path}/{pattern}")):
                        return True
        return False

    def warn(self, warning: str) -> None:
        self.warnings.append(f"{self.name}: {warning}")

    @contextmanager
    def _reaching(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except FileNotFoundError:
            place = without_credentials(self.location)
            looked = "" if place == self.name else f" (looked for {place})"
            raise MissingInput(f"{self.name} does not exist{looked}") from None
        except Exception as error:  # each storage driver has exceptions of its own
            raise InputError(f"{self.name} cannot be read: {without_credentials(str(error))}") from None


@dataclass(frozen=True)
class Files:
    """Finds the files that a run names, and remembers what was made of each."""

    home: str  # the run file's folder
    current: str
    within: tuple[str, ...] | None = None
    typed: frozenset[str] = frozenset()  # text from overrides, whose paths start at the current folder
    loaded: dict[Any, tuple[Any, Source]] = field(default_factory=dict, repr=False)

    def source(self, written: str, today: date | None) -> Source:
        path = on_date(written, today)
        return Source(self._locate(path, written in self.typed), without_credentials(path), self.within)

    def load(self, read: Callable[..., T], source: Source, *options: Any) -> tuple[T, Source]:
        """`read(source, *options)`, done once, and the source as that reading left it."""
        key = (read, source, options)
        if key not in self.loaded:
            self.loaded[key] = read(source, *options), source
        return self.loaded[key]

    def _locate(self, path: str, typed: bool) -> str:
        here, beside = joined(self.current, path), joined(self.home, path)
        if here == beside or not typed:
            return beside
        try:
            return here if Path(here).exists() or not (is_url(beside) or Path(beside).exists()) else beside
        except OSError as error:
            raise InputError(f"{path} is not a usable path: {error}") from None


def _fail(error: OSError) -> None:
    raise error


def on_date(path: str, today: date | None) -> str:
    def fill(match: re.Match[str]) -> str:
        if today is None:
            raise InputError(f"{without_credentials(path)} has a date to fill in; give valuation_date")
        return format(today, match[1] or "")

    return re.sub(r"\{date(?::([^}]*))?\}", fill, path)


def as_utf8(data: bytes, source: Source, encoding: str | None = None, saved: SavedAs | None = None) -> bytes:
    """Text in any usual encoding as UTF-8, with no byte-order mark and with Unix line ends.

    `saved` is the section that can state the file's encoding, if it has one; a run file has none.
    """
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    advice = (saved or SavedAs()).advice("encoding", "save it as UTF-8")
    if not data.isascii() or b"\0" in data[:64] or encoding:
        chosen = marked or encoding or _unmarked_encoding(data, source, advice)
        try:
            decoded = data.decode(chosen).lstrip("\ufeff").encode()
        except LookupError:
            raise InputError(f'{source.name}: encoding is "{chosen}"; expected one such as cp1250') from None
        except UnicodeError as error:
            advice = "save it as UTF-8" if marked else "correct encoding" if encoding else advice
            raise InputError(f"{source.name} is not {chosen} text ({error}); {advice}") from None
        if encoding and not marked and decoded != data and not data.isascii() and _not_utf8(data) is None:
            source.warn(f"read as {encoding}, but it looks like UTF-8; if it is, remove encoding")
        data = decoded
    if b"\0" in data:
        line = data.count(b"\n", 0, data.index(b"\0")) + 1
        raise InputError(f"{source.name} holds binary data, from a NUL in line {line}; expected text")
    data = data.removesuffix(b"\x1a")  # the end-of-file mark of DOS
    return re.sub(rb"\r+\n|\r", b"\n", data.replace(b"\r\n", b"\n")) if b"\r" in data else data


def _not_utf8(data: bytes) -> int | None:
    """The first line that is not."""
    try:
        data.decode()
    except UnicodeDecodeError as error:
        return data.count(b"\n", 0, error.start) + 1
    return None


def _unmarked_encoding(data: bytes, source: Source, advice: str) -> str:
    if b"\0" in data[:64]:
        return "utf-16-le" if data[1:64:2].count(0) > data[:64:2].count(0) else "utf-16-be"
    if (line := _not_utf8(data)) is None:
        return "utf-8"
    # Western text has no long runs of accented letters, and does not pass for UTF-8 in places.
    if re.search(rb"[\x80-\xff]{4}|\xc3[\x80-\xbf]", data):
        raise InputError(
            f"{source.name} line {line} is not UTF-8, and the file does not look like cp1252; {advice}"
        )
    if not data.startswith(b"Table Name:"):  # the SOA's exports are known to be cp1252
        source.warn(f"not UTF-8, so read as cp1252 (Western Windows); if letters look wrong, {advice}")
    return "cp1252"
