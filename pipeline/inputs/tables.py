"""One kind of table from Parquet, CSV, workbooks, DataFrames and lists of rows."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any, Self
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow as pa

from pipeline.errors import InputError, MissingInput
from pipeline.inputs import cells
from pipeline.inputs.cells import Column, Percent, simplified
from pipeline.inputs.files import Source, as_utf8
from pipeline.inputs.limits import MOST_TABLE_BYTES, refuse_above, refuse_large_table
from pipeline.inputs.messages import one_of
from pipeline.inputs.saved_as import SavedAs
from pipeline.inputs.workbooks import is_workbook, sheets
from pricers.terms.spec import Flags, Floats, Ints

Recogniser = Callable[[str], object]  # whether a cell is a header that the reader looks for

DELIMITERS = ",;\t|"
_HEADER_WITHIN = 50  # rows


@dataclass(frozen=True)
class Table:
    name: str
    columns: dict[str, Column]
    rows: Ints  # as the user counts them
    untyped: frozenset[str] = frozenset()  # the columns whose file states no type
    mark: str | None = "."  # the decimal mark, unless the cells prove another; None if either is usual
    ragged: dict[int, str] = field(default_factory=dict)  # by row, what is wrong with its length

    def find(self, *names: str) -> str | None:
        """The header that is one of these names, in any letter case and spacing."""
        for name in names:
            found = [header for header in self.columns if simplified(_first(header)) == simplified(name)]
            if len(found) > 1:
                raise InputError(f"{self.name} has {len(found)} columns named {name}; keep one")
            if found:
                return found[0]
        return None

    def require(self, *names: str) -> str:
        if header := self.find(*names):
            return header
        raise InputError(
            f"{self.name} has no column {one_of(names)}; its columns are {', '.join(self.columns)[:300]}"
        )

    def with_mark(self, headers: Iterable[str], stated: str | None) -> Self:
        """The table with its decimal mark settled, as stated or by these columns of numbers."""
        columns = {header: self.columns[header] for header in headers}
        return replace(self, mark=stated or cells.decimal_mark(columns, self.name, self.mark))

    def only(self, keep: Flags) -> Self:
        mask = pa.array(keep)
        columns = {header: column.filter(mask) for header, column in self.columns.items()}
        return replace(self, columns=columns, rows=self.rows[keep])

    def numbers(self, header: str, percent: Percent = "allowed", blanks: bool = False) -> Floats:
        """A column of a file that is of no use unless every row is sound."""
        for row, problem in self.ragged.items():
            raise InputError(f"{self.name} row {row} {problem}")
        values, unreadable = cells.numbers(self.columns[header], self.mark or ".", percent)
        self.refuse(unreadable | np.isinf(values) if blanks else ~np.isfinite(values), header, "a number")
        return values

    def refuse(self, bad: Flags, header: str, expected: str) -> None:
        if bad.any():
            at = int(bad.argmax())
            shown = quoted(cells.text(self.columns[header].slice(at, 1))[0].as_py())
            raise InputError(f"{self.name} row {self.rows[at]}: {header} is {shown}; expected {expected}")


def quoted(cell: str | None) -> str:
    return "blank" if cell is None else f'"{cell[:60]}"'


def read_table(source: Source, known: Recogniser, saved: SavedAs, limit: int = MOST_TABLE_BYTES) -> Table:
    """A file's format is told by its contents, and its header by the names that `known` accepts."""
    members = source.members()
    if members is None:
        return parse_table(source.read(limit), source, known, saved)
    if not members:
        raise MissingInput(f"{source.name} is an empty folder; expected Parquet files in it")
    warn_of_unused(saved, source, "the file is a folder of Parquet", "sheet", "encoding")
    return _from_parquet(source.name, ((path, part.name, part.read(limit)) for path, part in members.items()))


def parse_table(data: bytes, source: Source, known: Recogniser, saved: SavedAs) -> Table:
    if data.startswith(b"PAR1"):
        warn_of_unused(saved, source, "the file is Parquet", "sheet", "encoding")
        return _from_parquet(source.name, [("", source.name, data)])
    if is_workbook(data, source.name):
        warn_of_unused(saved, source, "the file is a workbook", "encoding")
        return _from_workbook(data, source, known, saved.sheet)
    if source.name.lower().endswith((".parquet", ".xlsx")):
        raise InputError(f"{source.name} is empty, damaged or not what its name says; save it again")
    warn_of_unused(saved, source, "the file is CSV", "sheet")
    return _from_csv(as_utf8(data, source, saved.encoding), source.name, known)


def warn_of_unused(saved: SavedAs, source: Source, reason: str, *keys: str) -> None:
    for key in saved.model_dump(include=set(keys), exclude_defaults=True):
        source.warn(f"{key} has no effect: {reason}")


def from_frame(frame: pd.DataFrame) -> Table:
    def converted(series: pd.Series) -> Column:
        if isinstance(getattr(series.dtype, "categories", series).dtype, pd.IntervalDtype):  # as from pd.cut
            series = series.astype("str")
        if series.dtype != object:
            with suppress(pa.ArrowException):
                return pa.table({"values": pa.array(series, from_pandas=True)})[0]
        return cells.from_values(series.tolist())

    index = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(index) if index else frame
    columns = [converted(series) for _, series in frame.items()]
    return _assembled("the DataFrame", list(frame.columns), columns, np.arange(len(frame)) + 1)


def from_rows(rows: list[dict[str, Any]], name: str) -> Table:
    headers = list(dict.fromkeys(key for row in rows for key in row))
    refuse_large_table(name, len(rows), len(headers))
    columns = [cells.from_values([row.get(header) for row in rows]) for header in headers]
    table = _assembled(name, headers, columns, np.arange(len(rows)) + 1)
    return replace(
        table, untyped=frozenset(header for header, column in table.columns.items() if cells.is_text(column))
    )


def _assembled(name: str, headers: Sequence[Any], columns: Sequence[Column], rows: Ints) -> Table:
    """Names each column once, and unpacks dictionaries."""
    refuse_large_table(name, len(rows), len(headers))
    named: dict[str, Column] = {}
    for place, (header, column) in enumerate(zip(headers, columns, strict=True), start=1):
        header = str(int(header) if isinstance(header, float) and header.is_integer() else header).strip()
        if pa.types.is_dictionary(column.type):
            column = column.cast(column.type.value_type)
        elif column.type == pa.string_view():
            column = column.cast(pa.large_string())
        if header or cells.text(column).null_count < len(column):
            header = header or f"column_{place}"
            named[f"{header} (column {place})" if header in named else header] = column
    return Table(name, named, rows)


def _first(header: str) -> str:
    return re.sub(r" \(column \d+\)$", "", header)


def _from_grid(
    name: str, headers: Sequence[Any], columns: Sequence[Column], rows: Ints, **details: Any
) -> Table:
    """A table of untyped cells, without its empty rows."""
    table = _assembled(name, headers, columns, rows)
    empty = np.arange(len(rows))
    for column in table.columns.values():
        if len(empty):
            empty = empty[cells.flags(cells.text(column.take(empty)).is_null())]
    table = replace(table, untyped=frozenset(table.columns), **details)
    return table.only(~np.isin(rows, rows[empty])) if len(empty) else table


def _header(rows: Iterable[Sequence[Any]], known: Recogniser) -> tuple[tuple[int, int], int]:
    """How much the likeliest header looks like one, and its place: below any titles."""
    scores = [
        (sum(bool(known(str(cell))) for cell in row), sum(cell != "" for cell in row))
        for row in islice(rows, _HEADER_WITHIN)
    ] or [(0, 0)]
    return max(scores), scores.index(max(scores))


def _from_workbook(data: bytes, source: Source, known: Recogniser, sheet: str | None) -> Table:
    grids = sheets(data, source.name, sheet)
    headers = {title: _header(grid, known) for title, grid in grids.items()}
    best = max(score for (score, _), _ in headers.values())
    likely = [title for title, ((score, _), _) in headers.items() if score >= min(best, 2)]
    if len(likely) > 1:
        raise InputError(
            f"{source.name} has several sheets that could be meant; set sheet to {one_of(likely)}"
        )
    grid, (_, at) = grids[likely[0]], headers[likely[0]]
    columns = [cells.from_values(column[1:]) for column in zip(*grid[at:], strict=True)]
    return _from_grid(source.name, grid[at], columns, np.arange(at + 2, len(grid) + 1), mark=None)


def _from_csv(data: bytes, name: str, known: Recogniser) -> Table:
    from pyarrow import csv as fast

    if not data or data.isspace():
        raise InputError(f"{name} is empty; expected a header and rows")
    delimiter, headers, above, start = _csv_header(data, known)
    count = data.count(b"\n", start) + (not data.endswith(b"\n"))
    refuse_large_table(name, count, len(headers))
    mark = "." if delimiter == "," else None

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
                return _from_grid(name, headers, parsed.columns, np.arange(count) + above + 1, mark=mark)

    width = len(headers)
    named = max((place for place, header in enumerate(headers, start=1) if header.strip()), default=0)
    chunks: list[list[pa.Array]] = [[] for _ in headers]
    rows, ragged = [], {}
    records = _records(data[start:], name, delimiter, above + 1)
    while batch := list(islice(records, 50_000)):
        for row, record in batch:
            rows.append(row)
            if len(record) < named or "".join(record[width:]).strip():
                ragged[row] = f"has {len(record)} cells; expected {named}, as in the header"
            record += [""] * (width - len(record))
        for place, chunk in enumerate(chunks):
            chunk.append(pa.array([record[place] or None for _, record in batch], pa.string()))
    columns = [pa.chunked_array(chunk, pa.string()) for chunk in chunks]
    return _from_grid(name, headers, columns, np.array(rows, dtype=np.int64), mark=mark, ragged=ragged)


def _csv_header(data: bytes, known: Recogniser) -> tuple[str, list[str], int, int]:
    """The delimiter, the header, and how many lines and bytes come before the rows."""
    lines = data[: csv.field_size_limit()].splitlines(keepends=True)[:_HEADER_WITHIN]
    readings = []
    for delimiter in DELIMITERS:
        decoded = (line.decode(errors="replace") for line in lines)
        reader = csv.reader(decoded, delimiter=delimiter, skipinitialspace=True)
        records = [(record, reader.line_num) for record in reader]
        score, at = _header((record for record, _ in records), known)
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


def _from_parquet(name: str, files: Iterable[tuple[str, str, bytes]]) -> Table:
    """Files by their path in a folder, where `key=value` adds a column, their name and their bytes."""
    from pyarrow.parquet import ParquetFile

    parts, keys = [], set()
    rows = size = 0
    for path, file_name, data in files:
        try:
            file = ParquetFile(pa.py_buffer(data))
            layout = file.metadata
            rows += layout.num_rows
            size += sum(layout.row_group(group).total_byte_size for group in range(layout.num_row_groups))
            refuse_large_table(name, rows, layout.num_columns)
            refuse_above(MOST_TABLE_BYTES, size, name, "bytes unpacked")
            part = file.read()
        except (pa.ArrowException, OSError, UnicodeError) as error:
            raise InputError(f"{file_name} is not a whole Parquet file ({error}); write it again") from None
        for key, value in re.findall(r"([^/=]+)=([^/]*)/", path):
            if key not in part.column_names:
                value = None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)
                part = part.append_column(key, pa.repeat(pa.scalar(value, pa.string()), len(part)))
                keys.add(key)
        parts.append(
            part.drop_columns([key for key in part.column_names if key.startswith("__index_level_")])
        )
    try:
        whole = pa.concat_tables(parts, promote_options="permissive") if len(parts) > 1 else parts[0]
    except pa.ArrowException as error:
        raise InputError(
            f"{name}: its files disagree on a column's type ({error}); write them alike"
        ) from None
    table = _assembled(name, whole.column_names, whole.columns, np.arange(rows) + 1)
    return replace(table, untyped=frozenset(keys))
