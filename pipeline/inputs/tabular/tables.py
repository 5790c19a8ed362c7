"""One kind of table from Parquet, CSV, workbooks, DataFrames and lists of rows."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa

from pipeline.errors import InputError, MissingInput
from pipeline.inputs.reading.files import Source, as_utf8
from pipeline.inputs.reading.limits import (
    DEEPEST_NESTING,
    MOST_ASSUMPTION_BYTES,
    MOST_TABLE_BYTES,
    Room,
    refuse_above,
)
from pipeline.inputs.reading.messages import one_of
from pipeline.inputs.reading.saved_as import SavedAs
from pipeline.inputs.reading.spool import spooled
from pipeline.inputs.tabular import cells
from pipeline.inputs.tabular.cells import UNSAVED, Column, Percent, Shown, simplified
from pipeline.inputs.tabular.delimited import DELIMITERS as DELIMITERS
from pipeline.inputs.tabular.delimited import HEADER_WITHIN, Recogniser, likeliest_header, read_delimited
from pipeline.inputs.tabular.parquet_files import read_parquet, refuse_logged
from pipeline.inputs.tabular.workbooks import Workbook, is_workbook
from pricers.terms.spec import Flags, Floats, Ints

_NOT_DATA = re.compile(r"(^|/)[._][^=/]*(/|$)")  # such as _SUCCESS and .crc
_NESTED = {list, tuple, dict, np.ndarray, Shown}


@dataclass(frozen=True)
class Table:
    name: str
    columns: dict[str, Column]
    rows: Ints  # as the user counts them
    untyped: frozenset[str] = frozenset()  # the columns whose file states no type
    mark: str | None = "."  # the decimal mark, unless the cells prove another; None if either is usual
    ragged: dict[int, str] = field(default_factory=dict)  # by row, what is wrong with its length
    saved: SavedAs = field(default_factory=SavedAs)

    def find(self, *names: str) -> str | None:
        """The header that is one of these names, in any letter case and spacing."""
        for name in names:
            found = [each for each in self.columns if simplified(first_header(each)) == simplified(name)]
            if len(found) > 1:
                raise InputError(f"{self.name} has {len(found)} columns named {name}; keep one")
            if found:
                return found[0]
        return None

    def require(self, *names: str) -> str:
        if header := self.find(*names):
            return header
        raise InputError(self.lacks(*names))

    def lacks(self, *names: str) -> str:
        return f"{self.name} has no column {one_of(names)}; its columns are {', '.join(self.columns)[:300]}"

    def with_mark(self, headers: Iterable[str], stated: str | None) -> Self:
        """The table with its decimal mark settled, as stated or by these columns of numbers."""
        columns = {header: self.columns[header] for header in headers}
        advice = self.saved.advice(
            'decimal_mark to "." or ","', "save it with commas between cells and decimal points"
        )
        return replace(self, mark=stated or cells.decimal_mark(columns, self.name, self.mark, advice))

    def only(self, keep: Flags) -> Self:
        mask = pa.array(keep)
        columns = spooled((header, column.filter(mask)) for header, column in self.columns.items())
        return replace(self, columns=columns, rows=self.rows[keep])

    def parsed(self, header: str, percent: Percent = "refused") -> tuple[Floats, Flags]:
        """A column's numbers, NaN where blank or unreadable, and which cells are unreadable."""
        return cells.numbers(self.columns[header], self.mark or ".", percent)

    def numbers(
        self, header: str, percent: Percent = "allowed", blanks: bool = False, per: float = 1
    ) -> Floats:
        """A column of a file that is of no use unless every row is sound. `per` divides all but percentages."""
        for row, problem in self.ragged.items():
            raise InputError(f"{self.name} row {row} {problem}")
        values, unreadable = self.parsed(header, percent)
        self.refuse(unreadable | np.isinf(values) if blanks else ~np.isfinite(values), header, "a number")
        return values if per == 1 else np.where(cells.in_percent(self.columns[header]), values, values / per)

    def refuse(self, bad: Flags, header: str, expected: str) -> None:
        if bad.any():
            at = int(bad.argmax())
            shown = quoted(cells.text(self.columns[header].slice(at, 1))[0].as_py())
            raise InputError(f"{self.name} row {self.rows[at]}: {header} is {shown}; expected {expected}")


def quoted(cell: str | None) -> str:
    if cell == UNSAVED:
        return "a formula with no saved value (recalculate the workbook in a spreadsheet, and save it)"
    shown = re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda code: repr(code[0])[1:-1], (cell or "")[:60])
    return "blank" if cell is None else f'"{shown}"'


def any_of(*names: str) -> Recogniser:
    """Knows these headers, in any letter case and spacing."""
    known = set(map(simplified, names))
    return lambda cell: simplified(cell) in known


def read_table(source: Source, known: Recogniser, saved: SavedAs, limit: int = MOST_TABLE_BYTES) -> Table:
    """A file's format is told by its contents, and its header by the names that `known` accepts."""
    paths = source.contents()
    if paths is None:
        return parse_table(source.read(limit), source, known, saved, limit)
    refuse_logged(source, paths)
    if any("/_temporary/" in f"/{path}" for path in paths):
        source.warn(
            "it has a _temporary folder, so rows may be missing; if the writing has ended, remove that"
        )
    members = {path: source.member(path) for path in paths if not _NOT_DATA.search(path)}
    if not members:
        raise MissingInput(f"{source.name} is an empty folder; expected Parquet files in it")
    warn_of_unused(saved, source, "the file is a folder of Parquet", "sheet", "encoding")
    files = ((path, part.name, part.read(limit)) for path, part in members.items())
    return replace(_from_parquet(files, Room(source.name, limit)), saved=saved)


def parse_table(
    data: bytes, source: Source, known: Recogniser, saved: SavedAs, limit: int = MOST_ASSUMPTION_BYTES
) -> Table:
    room = Room(source.name, limit)
    if data.startswith(b"PAR1"):
        refuse_logged(source)
        warn_of_unused(saved, source, "the file is Parquet", "sheet", "encoding")
        table = _from_parquet([("", source.name, data)], room)
    elif is_workbook(data, source.name):
        warn_of_unused(saved, source, "the file is a workbook", "encoding")
        table = _from_workbook(data, source, known, saved, room)
    elif source.name.lower().endswith((".parquet", ".xlsx")):
        raise InputError(f"{source.name} is empty, damaged or not what its name says; save it again")
    else:
        warn_of_unused(saved, source, "the file is CSV", "sheet")
        found = read_delimited(as_utf8(data, source, saved.encoding, saved), known, room)
        mark = "." if found.delimiter == "," else None
        table = _from_grid(
            source.name, found.headers, found.columns, found.rows, mark=mark, ragged=found.ragged
        )
    return replace(table, saved=saved)


def warn_of_unused(saved: SavedAs, source: Source, reason: str, *keys: str) -> None:
    for key in saved.model_dump(include=set(keys), exclude_defaults=True):
        source.warn(f"{key} has no effect: {reason}")


def from_frame(frame: pd.DataFrame, saved: SavedAs) -> Table:
    def converted(series: pd.Series) -> Column:
        if isinstance(getattr(series.dtype, "categories", series).dtype, pd.IntervalDtype):  # as from pd.cut
            series = series.astype("str")
        if series.dtype != object and getattr(series.dtype, "storage", None) != "python":
            with suppress(pa.ArrowException, TypeError):
                column = pa.table({"values": pa.array(series, from_pandas=True)})[0]
                room.take(cells.size_in_memory(column))
                return column
        return _from_values(series.tolist(), room)

    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"the policies are a {type(frame).__name__}; expected a pandas DataFrame. "
            "Give a file, or a list of rows, as overrides={'portfolio': ...}"
        )
    index = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(index) if index else frame
    room = Room("the DataFrame")
    room.add(0, *frame.shape)
    room.add(int(frame.memory_usage().sum()), 0, 0)
    columns = [converted(series) for _, series in frame.items()]
    table = _assembled(room.name, list(frame.columns), columns, np.arange(len(frame)) + 1)
    return replace(table, saved=saved)


def from_rows(rows: list[dict[str, Any]], name: str, saved: SavedAs | None = None) -> Table:
    headers, room = list(dict.fromkeys(key for row in rows for key in row)), Room(name)
    room.add(8 * sum(map(len, rows)), len(rows), len(headers))
    room.check(32 * len(rows) * len(headers))
    columns = [_from_values([row.get(header) for row in rows], room) for header in headers]
    table = _assembled(name, headers, columns, np.arange(len(rows)) + 1)
    untyped = (
        header for header, each in table.columns.items() if cells.is_text(each) or each.type == cells.MIXED
    )
    return replace(table, untyped=frozenset(untyped), saved=saved or table.saved)


def _from_values(values: list[Any], room: Room) -> Column:
    """Many rows may share one long value, of which each will have a copy."""
    level, depth = values, 0
    while level:
        kinds = set(map(type, level))
        room.take(8 * len(level))
        if any(issubclass(kind, str | bytes) for kind in kinds):
            room.take(sum(len(each) for each in level if isinstance(each, str | bytes)))
        nested = [each for each in level if type(each) in _NESTED] if kinds & _NESTED else []
        room.check(32 * sum(each.size if isinstance(each, np.ndarray) else len(each) for each in nested))
        refuse_above(DEEPEST_NESTING, depth := depth + 1, room.name, "levels of nesting")
        level = list(chain.from_iterable(map(_inner, nested)))
    return cells.from_values(values)


def _inner(nested: Any) -> Iterable[Any]:
    return nested.values() if isinstance(nested, dict) else getattr(nested, "flat", nested)


def _assembled(name: str, headers: Sequence[Any], columns: Sequence[Column], rows: Ints) -> Table:
    """Names each column once, and unpacks dictionaries."""
    named: dict[str, Column] = {}
    unpacked = map(cells.unpacked, columns)
    for place, (header, column) in enumerate(zip(headers, unpacked, strict=True), start=1):
        header = str(int(header) if isinstance(header, float) and header.is_integer() else header).strip()
        if header or cells.text(column).null_count < len(column):
            header = header or f"column_{place}"
            named[f"{header} (column {place})" if header in named else header] = column
    return Table(name, named, rows)


def first_header(header: str) -> str:
    """As the file has it, where it is there more than once."""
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


def _from_parquet(files: Iterable[tuple[str, str, bytes]], room: Room) -> Table:
    whole, keys = read_parquet(files, room)
    table = _assembled(room.name, whole.column_names, whole.columns, np.arange(len(whole)) + 1)
    return replace(table, untyped=keys)


def _from_workbook(data: bytes, source: Source, known: Recogniser, saved: SavedAs, room: Room) -> Table:
    workbook = Workbook(data, source.name, room.most_stored)
    title, top, header = _sheet(workbook, known, saved)
    if UNSAVED in header.values():
        raise InputError(f"{source.name} row {top}: a header is {quoted(UNSAVED)}; expected a name")
    merged: list[str] = []
    rows, grid = list[int](), {place: list[Any]() for place in header}
    for row, filled in workbook.rows(title, lambda span, row: merged.append(span) if row > top else None):
        if row > top:
            for place, value in filled.items():
                column = grid.setdefault(place, [])
                if len(column) < len(rows):
                    column += [None] * (len(rows) - len(column))
                column.append(value)
            rows.append(row)
    if merged:
        source.warn(
            f"cells such as {merged[0]} are merged, and only their first row has the value; unmerge and fill them"
        )
    places = range(max(grid) + 1)
    room.add(len(data), len(rows), len(places))
    columns = [pa.chunked_array([pa.nulls(len(rows))])] * len(places)
    for place in list(grid):
        values = grid.pop(place)
        column = _from_values(_as_kept(values) + [None] * (len(rows) - len(values)), room)
        may_count_days = cells.is_text(column) or column.type in (pa.float64(), cells.MIXED)
        columns[place] = cells.mixed(column, in_1904=True) if workbook.in_1904 and may_count_days else column
    headers = [header.get(place, "") for place in places]
    return _from_grid(source.name, headers, columns, np.array(rows, dtype=np.int64), mark=None)


def _sheet(workbook: Workbook, known: Recogniser, saved: SavedAs) -> tuple[str, int, dict[int, Any]]:
    """The title of the one that is meant, and its header's row and cells."""
    found = {}
    for title in workbook.titles(saved.sheet):
        if head := list(islice(workbook.rows(title), HEADER_WITHIN)):
            (score, _), at = likeliest_header([list(filled.values()) for _, filled in head], known)
            found[title] = score, head[at]
    if not found:
        raise InputError(f"{workbook.name} is empty; expected a header and rows")
    best = max(score for score, _ in found.values())
    likely = [title for title, (score, _) in found.items() if score >= min(best, 2)]
    if len(likely) > 1:
        advice = saved.advice(f"sheet to {one_of(likely)}", f"keep only one of {one_of(likely)}")
        raise InputError(f"{workbook.name} has several sheets that could be meant; {advice}")
    return likely[0], *found[likely[0]][1]


def _as_kept(values: list[Any]) -> list[Any]:
    """Excel keeps 15 digits, and makes the rest zeros. Only a 16th that is not shows that it has not done so."""
    long = {value for value in values if type(value) is float and 1e15 <= abs(value) < 1e16}
    if not long or any(value % 10 for value in long):
        return values
    return [Shown(np.format_float_scientific(value), value) if value in long else value for value in values]
