"""The cells of a CSV file as text, whatever its delimiter and whatever stands above its header."""

import csv
import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from pipeline.errors import InputError
from pipeline.inputs.reading.limits import MOST_LINE_BYTES, MOST_REJECTED, Room, refuse_above
from pipeline.inputs.tabular.cells import Column
from pricers.terms.spec import Ints

Recogniser = Callable[[str], object]  # whether a cell is a header that the reader looks for

DELIMITERS = ",;\t|"
HEADER_WITHIN = 50  # rows
_SPARE_CELLS = 10_000_000  # that short and empty rows may be filled up with


class Delimited(NamedTuple):
    delimiter: str
    headers: list[str]
    columns: list[Column]
    rows: Ints  # the line that each starts on
    ragged: dict[int, str]  # by row, what is wrong with its length


def likeliest_header(rows: Iterable[Sequence[Any]], known: Recogniser) -> tuple[tuple[int, int], int]:
    """How much the likeliest header looks like one, and its place: below any titles."""
    scores = [
        (sum(bool(known(str(cell)[:1000])) for cell in row), sum(cell != "" for cell in row))
        for row in islice(rows, HEADER_WITHIN)
    ] or [(0, 0)]
    return max(scores), scores.index(max(scores))


def read_delimited(data: bytes, known: Recogniser, room: Room) -> Delimited:
    from pyarrow import csv as fast

    name = room.name
    if not data or data.isspace():
        raise InputError(f"{name} is empty; expected a header and rows")
    for at in range(0, len(data) - MOST_LINE_BYTES, MOST_LINE_BYTES):
        if data.find(b"\n", at, at + MOST_LINE_BYTES) < 0:
            refuse_above(MOST_LINE_BYTES - 1, MOST_LINE_BYTES, name, "bytes in one line")
    delimiter, headers, above, start = _csv_header(data, known)
    refuse_above(csv.field_size_limit() - 1, start, name, "bytes down to the end of its header")
    count = data.count(b"\n", start) + (not data.endswith(b"\n"))
    room.add(len(data), count, len(headers))
    most_cells = _SPARE_CELLS + 4 * len(data)  # a whole row has a byte for each
    refuse_above(most_cells, count * len(headers), name, "cells", "remove the rows that are empty or short")

    # Arrow is quick, and right wherever each line is one whole row.
    if b'"' not in data or not (f'{delimiter} "'.encode() in data or data.count(b'"') % 2):
        with suppress(pa.ArrowInvalid):
            places = list(map(str, range(len(headers))))
            parsed = fast.read_csv(
                pa.py_buffer(data).slice(start),
                fast.ReadOptions(column_names=places, block_size=2**23),
                fast.ParseOptions(
                    delimiter=delimiter, newlines_in_values=b'"' in data, ignore_empty_lines=False
                ),
                fast.ConvertOptions(
                    column_types=dict.fromkeys(places, pa.string()),
                    null_values=[""],
                    strings_can_be_null=True,
                ),
            )
            if parsed.num_rows == count:
                return Delimited(delimiter, headers, parsed.columns, np.arange(count) + above + 1, {})

    width = len(headers)
    named = max((place for place, header in enumerate(headers, start=1) if header.strip()), default=0)
    chunks: list[list[pa.Array]] = [[] for _ in headers]
    rows, ragged = [], {}
    records = _records(data[start:], name, delimiter, above + 1)
    while batch := list(islice(records, 1_000_000 // max(width, 20))):
        for row, record in batch:
            rows.append(row)
            if len(record) < named or "".join(record[width:]).strip():
                ragged[row] = f"has {len(record)} cells; expected {named}, as in the header"
            record[width:] = []
            record += [""] * (width - len(record))
        refuse_above(MOST_REJECTED, len(ragged), name, "rows with too few or too many cells")
        for place, chunk in enumerate(chunks):
            chunk.append(pa.array([record[place] or None for _, record in batch], pa.string()))
    columns = [pa.chunked_array(chunk, pa.string()) for chunk in chunks]
    return Delimited(delimiter, headers, columns, np.array(rows, dtype=np.int64), ragged)


def _csv_header(data: bytes, known: Recogniser) -> tuple[str, list[str], int, int]:
    """The delimiter, the header, and how many lines and bytes come before the rows."""
    lines = data[: csv.field_size_limit()].splitlines(keepends=True)[:HEADER_WITHIN]
    readings = []
    for delimiter in DELIMITERS:
        decoded = (line.decode(errors="replace") for line in lines)
        reader = csv.reader(decoded, delimiter=delimiter, skipinitialspace=True)
        records = [(record, reader.line_num) for record in reader]
        score, at = likeliest_header((record for record, _ in records), known)
        readings.append((score, delimiter, *records[at]))
    _, delimiter, headers, above = max(readings, key=lambda reading: reading[0])
    return delimiter, headers, above, sum(map(len, lines[:above]))


def _records(data: bytes, name: str, delimiter: str, first: int) -> Iterator[tuple[int, list[str]]]:
    """The records that are not empty, each with the line that it starts on."""
    lines = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    row = first
    try:
        for record in reader:
            if "".join(record).strip():
                yield row, record
            row = first + reader.line_num
    except csv.Error as error:
        raise InputError(
            f"{name} row {row} cannot be read ({error}); look for a stray quotation mark"
        ) from None
