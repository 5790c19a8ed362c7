"""Writing a synthetic book of any size, a part at a time, and never over a book of the user's."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain, product
from pathlib import Path
from typing import Literal

import numpy as np
import pyarrow as pa
from pyarrow import csv, parquet

from pipeline.errors import InputError, not_ours
from pipeline.inputs.reading.limits import MOST_ROWS
from pipeline.inputs.reading.messages import one_of
from pipeline.locations import user_cache
from pipeline.samples.demo import demo_policies
from pipeline.samples.gan_valdez import gan_valdez_policies
from pipeline.samples.us_in_force import us_in_force_policies
from pipeline.watching import followed

_BATCH = 250_000
_SEEDS_KEPT = 50

BookLayout = Literal["gmxb", "gan_valdez", "us_in_force"]
_LAYOUTS: dict[str, Callable] = {
    "gmxb": demo_policies,
    "gan_valdez": gan_valdez_policies,
    "us_in_force": us_in_force_policies,
}


def write_sample(
    count: int, path: str | Path, seed: int = 0, layout: BookLayout = "gmxb", force: bool = False
) -> None:
    """Writes a book for demo.yaml, gan_valdez.yaml or us_in_force.yaml, as Parquet or CSV by the path's suffix."""
    path = Path(path)
    writers = {".parquet": parquet.ParquetWriter, ".csv": csv.CSVWriter}
    for sound, problem in (
        (path.suffix.lower() in writers, f"{path}: expected a name that ends in .parquet or .csv"),
        (1 <= count <= MOST_ROWS, f"the count is {count:,}; expected 1 to {MOST_ROWS:,} policies"),
        (seed >= 0, f"the seed is {seed}; expected zero or more"),
        (layout in _LAYOUTS, f'the layout is "{layout}"; expected {one_of(_LAYOUTS)}'),
    ):
        if not sound:
            raise InputError(problem)
    seeds = _remembered(seed)
    if path.is_file() and path.stat().st_size and not force and not _is_sample(path, seeds):
        raise not_ours(str(path), "a sample as gmxb wrote it")

    batches = _batches(count, seed, layout)
    first = next(batches)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with writers[path.suffix.lower()](str(path), first.schema) as writer:
            for batch in chain([first], batches):
                writer.write_table(batch)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error}") from None


def _batches(count: int, seed: int, layout: str) -> Iterator[pa.Table]:
    random = np.random.default_rng(seed)
    for start in followed("sample", range(0, count, _BATCH)):
        yield pa.table(_LAYOUTS[layout](np.arange(start, min(start + _BATCH, count)) + 1, random))


def _remembered(seed: int) -> list[int]:
    """This seed and those that were used lately, as a CSV file has no place to say which is its own."""
    seeds, kept = [seed], user_cache() / "sample-seeds"
    with suppress(OSError, ValueError):
        seeds = list(dict.fromkeys([seed, *map(int, kept.read_text().split())]))[:_SEEDS_KEPT]
    with suppress(OSError):
        kept.parent.mkdir(parents=True, exist_ok=True)
        kept.write_text(" ".join(map(str, seeds)))
    return seeds


def _is_sample(path: Path, seeds: list[int]) -> bool:
    """Whether it can be made again, so that nothing is lost with it. A sample that was edited cannot."""
    with suppress(OSError, ValueError):
        is_csv = path.suffix.lower() == ".csv"
        with csv.open_csv(path) if is_csv else parquet.ParquetFile(path) as file:
            names = file.schema.names
        layouts = [each for each in _LAYOUTS if next(_batches(1, 0, each)).column_names == names]
        if not layouts:
            return False
        with path.open("rb") as file:
            count = sum(1 for _ in file) - 1 if is_csv else parquet.read_metadata(file).num_rows
        lowest = range(min(100, 1 + _BATCH * 10 // max(count, 1)))  # as many as a few seconds allow
        seeds = [*seeds, *lowest]
        holds = _csv_holds if is_csv else _parquet_holds
        return count > 0 and any(holds(path, _batches(count, *each)) for each in product(seeds, layouts))
    return False


def _csv_holds(path: Path, batches: Iterator[pa.Table]) -> bool:
    with path.open("rb") as file:
        for place, batch in enumerate(batches):
            text = pa.BufferOutputStream()
            csv.write_csv(batch, text, csv.WriteOptions(include_header=place == 0))
            if file.read(text.tell()) != text.getvalue().to_pybytes():
                return False
    return True


def _parquet_holds(path: Path, batches: Iterator[pa.Table]) -> bool:
    with parquet.ParquetFile(path) as file:
        parts = map(file.read_row_group, range(file.num_row_groups))
        return all(
            part.to_pandas().equals(batch.cast(part.schema).to_pandas())
            for part, batch in zip(parts, batches, strict=True)
        )
