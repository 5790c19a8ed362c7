"""Priced batches, kept beside a run's results until those are written, so that a run can resume."""

import io
import pickle
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass, replace
from datetime import date
from hashlib import sha256
from typing import Any

import numpy as np
from pydantic import BaseModel

from pipeline.cluster.versions import CODE_VERSION
from pipeline.planning.batches import Batch
from pipeline.planning.jobs import Job
from pipeline.planning.pricing import Priced
from pipeline.storage.folders import WORKSPACE, Folder, Location

_DIGEST_SIZE = sha256().digest_size


class Checkpoints:
    def __init__(self, output: Location) -> None:
        self._workspace = Folder(output) / WORKSPACE
        self._folder = self._workspace / "checkpoints"
        self._found = set(self._folder.names())
        self._jobs: dict[int, tuple[Job, str]] = {}  # the job is kept so that its id stays its own

    def __contains__(self, key: str) -> bool:
        """Whether an earlier run left it."""
        return key in self._found

    def key(self, batch: Batch) -> str:
        """The same only for the same policies, settings and code."""
        if id(batch.job) not in self._jobs:
            self._jobs[id(batch.job)] = batch.job, _digest(batch.job)
        job: Any = self._jobs[id(batch.job)][1]
        return _digest((CODE_VERSION, replace(batch, job=job, cost=0.0)))

    def load(self, key: str) -> Priced | None:
        """Nothing, if the checkpoint is not exactly as it was saved."""
        data = self._folder.read(key) or b""
        seal, payload = data[:_DIGEST_SIZE], data[_DIGEST_SIZE:]
        return unpickled(payload) if seal == _seal(key, payload) else None

    def save(self, key: str, payload: bytes) -> None:
        self._folder.write(key, _seal(key, payload) + payload)

    def clear(self) -> None:
        self._folder.remove(*self._folder.names())
        self._workspace.remove()


def unpickled(payload: bytes) -> Priced | None:
    try:
        priced: Priced = _DataOnly(io.BytesIO(payload)).load()
    except pickle.UnpicklingError:
        return None
    return priced


class _DataOnly(pickle.Unpickler):
    """Whoever can write to the results must not thereby be able to run code."""

    def find_class(self, module: str, name: str) -> Any:
        own = (module, name) == (Priced.__module__, Priced.__name__)
        array = module in ("numpy", "numpy._core.multiarray", "numpy._core.numeric")
        if own or (array and name in ("ndarray", "dtype", "_reconstruct", "_frombuffer", "scalar")):
            return super().find_class(module, name)
        raise pickle.UnpicklingError(f"{module}.{name} is not part of a priced batch")


def _seal(key: str, payload: bytes) -> bytes:
    return sha256(key.encode() + payload).digest()


def _digest(value: object) -> str:
    digest = sha256()
    for piece in _pieces(value):
        digest.update(len(piece).to_bytes(8))
        digest.update(piece)
    return digest.hexdigest()


def _pieces(value: Any) -> Iterator[bytes]:
    """A value spelt out in one way. Its pickle would also depend on which equal objects are the same one."""
    yield type(value).__qualname__.encode()
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        yield from (f"{value.dtype.str}{value.shape}".encode(), value.tobytes())
    elif value is None or isinstance(value, str | int | float | date | np.generic):
        yield repr(value).encode()
    else:
        parts = _parts(value)
        yield str(len(parts)).encode()
        for part in parts:
            yield from _pieces(part)


def _parts(value: Any) -> list[Any]:
    if isinstance(value, BaseModel):
        return [getattr(value, name) for name in type(value).model_fields]
    if is_dataclass(value):
        return [getattr(value, field.name) for field in fields(value)]
    if isinstance(value, set | frozenset):
        return sorted(value)
    return list(value.items() if isinstance(value, Mapping) else value)
