"""Writing a synthetic book of any size, a part at a time."""

from pathlib import Path
from typing import Literal

import numpy as np
import pyarrow as pa
from pyarrow import csv, parquet

from pipeline.errors import InputError
from pipeline.inputs.limits import MOST_ROWS
from pipeline.samples.demo import demo_policies
from pipeline.samples.gan_valdez import gan_valdez_policies

_BATCH = 250_000

# The products of demo.yaml: how they sell, and the terms that shape a policy's past.
# Log returns of equity, the latest year first: a long rise with three falls.


def write_sample(
    count: int, path: str | Path, seed: int = 0, layout: Literal["gmxb", "gan_valdez"] = "gmxb"
) -> None:
    """Writes a book for demo.yaml or gan_valdez.yaml, as Parquet or CSV by the path's suffix."""
    path = Path(path)
    writers = {".parquet": parquet.ParquetWriter, ".csv": csv.CSVWriter}
    layouts = {"gmxb": demo_policies, "gan_valdez": gan_valdez_policies}
    for sound, problem in (
        (path.suffix.lower() in writers, f"{path}: expected a name that ends in .parquet or .csv"),
        (1 <= count <= MOST_ROWS, f"the count is {count:,}; expected 1 to {MOST_ROWS:,} policies"),
        (seed >= 0, f"the seed is {seed}; expected zero or more"),
        (layout in layouts, f'the layout is "{layout}"; expected gmxb or gan_valdez'),
    ):
        if not sound:
            raise InputError(problem)

    random = np.random.default_rng(seed)
    batches = (
        pa.table(layouts[layout](np.arange(start, min(start + _BATCH, count)) + 1, random))
        for start in range(0, count, _BATCH)
    )
    first = next(batches)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with writers[path.suffix.lower()](str(path), first.schema) as writer:
            writer.write_table(first)
            for batch in batches:
                writer.write_table(batch)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error}") from None
