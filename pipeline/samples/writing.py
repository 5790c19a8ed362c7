"""Writing a synthetic book of any size, a part at a time."""

from pathlib import Path
from typing import Literal

import numpy as np
import pyarrow as pa
from pyarrow import csv, parquet

from pipeline.errors import InputError
from pipeline.inputs.limits import MOST_ROWS
from pipeline.inputs.messages import one_of
from pipeline.samples.demo import demo_policies
from pipeline.samples.gan_valdez import gan_valdez_policies
from pipeline.samples.us_in_force import us_in_force_policies

_BATCH = 250_000

Layout = Literal["gmxb", "gan_valdez", "us_in_force"]


def write_sample(count: int, path: str | Path, seed: int = 0, layout: Layout = "gmxb") -> None:
    """Writes a book for demo.yaml, gan_valdez.yaml or us_in_force.yaml, as Parquet or CSV by the path's suffix."""
    path = Path(path)
    writers = {".parquet": parquet.ParquetWriter, ".csv": csv.CSVWriter}
    layouts = {"gmxb": demo_policies, "gan_valdez": gan_valdez_policies, "us_in_force": us_in_force_policies}
    for sound, problem in (
        (path.suffix.lower() in writers, f"{path}: expected a name that ends in .parquet or .csv"),
        (1 <= count <= MOST_ROWS, f"the count is {count:,}; expected 1 to {MOST_ROWS:,} policies"),
        (seed >= 0, f"the seed is {seed}; expected zero or more"),
        (layout in layouts, f'the layout is "{layout}"; expected {one_of(layouts)}'),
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
