"""The version of the code, and pricing on a worker only if it has the run's own."""

import pickle
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path

import numpy as np

from pipeline.errors import RunError
from pipeline.planning import pricing
from pricers.kernels.jit import source_digest


def _code_version() -> str:
    source = b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    digest = sha256(source_digest().encode() + source).hexdigest()[:12]
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba"))
    return f"gmxb {version('gmxb')} (source {digest}, {libraries})"


CODE_VERSION = _code_version()  # whatever could change a price, apart from the inputs


def code_version() -> str:
    return CODE_VERSION


def refuse_other_version(worker: str, found: str, expected: str) -> None:
    if found != expected:
        raise RunError(f"{worker} is refused: it has {found}; expected {expected}, as this run has")


def price(expected_version: str, batch: np.ndarray) -> bytes:
    """Both ways it travels pickled, so that dask need not look into it, and only its own version does."""
    refuse_other_version("a worker that joined the cluster", CODE_VERSION, expected_version)
    return pickle.dumps(pricing.price_batch(pickle.loads(batch.data)), protocol=5)
