"""A folder that is written to, on a disk or in an object store."""

import os
import posixpath
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from fsspec.implementations.local import LocalFileSystem

from pipeline.errors import InputError, RunError
from pipeline.locations import absolute, is_url, joined, store_of, without_credentials

Location = str | os.PathLike[str]
WORKSPACE = ".gmxb"  # in a results folder: checkpoints, the lock, and files that are not yet published


class Folder:
    """Names are taken literally, never as patterns, and a fault of the storage is a `RunError`."""

    def __init__(self, location: Location) -> None:
        self.location = os.fspath(location)
        if not is_url(self.location):
            self.system, self.path = LocalFileSystem(), absolute(self.location)
            return
        try:
            self.system, self.path = store_of(self.location)
        except (ImportError, ValueError) as error:
            raise InputError(f"{self} cannot be used: {without_credentials(str(error))}") from None

    def __str__(self) -> str:
        return without_credentials(self.location)

    def __truediv__(self, name: str) -> "Folder":
        return Folder(joined(self.location, name))

    @property
    def is_local(self) -> bool:
        return isinstance(self.system, LocalFileSystem)

    @property
    def is_file(self) -> bool:
        return self.is_local and Path(self.path).is_file()

    def address(self, name: str = "") -> str:
        """Where a file is, for a person anywhere to find it."""
        return joined(self.path if self.is_local else str(self), name)

    def names(self) -> list[str]:
        with self._reaching("list"), suppress(FileNotFoundError, NotADirectoryError):
            if self.is_local:
                return sorted(path.name for path in Path(self.path).iterdir())
            paths = {path.rstrip("/") for path in self.system.ls(self.path, detail=False)}
            return sorted(posixpath.basename(path) for path in paths - {self.path.rstrip("/")})
        return []

    def read(self, name: str) -> bytes | None:
        with self._reaching("read", name), suppress(FileNotFoundError, NotADirectoryError):
            return bytes(self.system.cat_file(self._path(name)))
        return None

    def write(self, name: str, data: bytes | Iterable[bytes], *, durable: bool = False) -> None:
        """A durable file is on the disk itself when this returns, and so outlasts a power cut."""
        with self._reaching("write", name):
            self._write(name, data, "wb", durable)

    def replace(self, name: str, data: bytes) -> None:
        """Whoever reads it meanwhile finds the old file or the new one, whole."""
        draft = f"{name}.{uuid4().hex}" if self.is_local else name
        self.write(draft, data)
        if draft != name:
            self.move(draft, self, name)

    def create(self, name: str, data: bytes) -> bool:
        """Whether this call made the file. Of any that try at once, only one does."""
        with self._reaching("write", name), suppress(FileExistsError):
            self._write(name, data, "xb")
            return True
        return False

    def move(self, name: str, folder: "Folder", new_name: str) -> None:
        """Whoever reads the new name finds the old file or the new one, whole."""
        with folder._reaching("write", new_name):
            if self.is_local:
                _rename(Path(self._path(name)), folder._path(new_name))
            else:
                self.system.cp_file(self._path(name), folder._path(new_name))
                self.system.rm_file(self._path(name))

    def remove(self, *names: str) -> None:
        """Removes files in order, and then the folder itself if that leaves it empty."""
        for name in names:
            with self._reaching("remove", name), suppress(FileNotFoundError):
                self.system.rm_file(self._path(name))
        if self.is_local and WORKSPACE in Path(self.path).parts[-2:]:
            with suppress(OSError):
                Path(self.path).rmdir()

    def _write(self, name: str, data: bytes | Iterable[bytes], mode: str, durable: bool = False) -> None:
        if not self.is_local:
            if isinstance(data, bytes):
                self.system.pipe_file(self._path(name), data, mode="create" if "x" in mode else "overwrite")
            else:
                with self.system.open(self._path(name), mode) as upload:
                    for part in data:
                        upload.write(part)
            return
        while True:
            Path(self.path).mkdir(parents=True, exist_ok=True)
            try:
                file = Path(self._path(name)).open(mode)  # noqa: SIM115
                break
            except FileNotFoundError:
                if Path(self.path).is_dir():  # or else another run has just tidied it away
                    raise
        with file:
            file.writelines([data] if isinstance(data, bytes) else data)
            if durable:
                file.flush()
                os.fsync(file.fileno())

    def _path(self, name: str) -> str:
        return joined(self.path, name) if self.is_local else posixpath.join(self.path, name)

    @contextmanager
    def _reaching(self, verb: str, name: str = "") -> Iterator[None]:
        try:
            yield
        except Exception as error:  # each storage driver has exceptions of its own
            reason = without_credentials(getattr(error, "strerror", None) or str(error))
            raise RunError(f"cannot {verb} {joined(str(self), name)}: {reason}") from None


def _rename(file: Path, name: str) -> None:
    for _ in range(20):
        with suppress(PermissionError):  # on Windows, while another process reads the old file
            file.replace(name)
            return
        time.sleep(0.05)
    file.replace(name)
