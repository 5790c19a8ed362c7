"""Numbers, dates and codes from cells as people type and save them."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pipeline.errors import InputError
from pricers.terms.spec import Flags, Floats, Ints

Column: TypeAlias = pa.ChunkedArray
Dates = np.ndarray[Any, np.dtype[np.datetime64]]
Percent = Literal["refused", "allowed", "implied"]  # implied: 3.5 means 3.5%, with or without the sign

_NOTHING = ["", "na", "n/a", "nan", "nat", "null", "none", "<na>", r"\n"]
_CURRENCY = r"(?:US|[ACR]|HK|NZ)?\p{Sc}|USD|EUR|GBP|CHF|CAD|AUD|JPY|CNY|SEK|NOK|DKK"
_AMBIGUOUS = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}%?$"
_EXCEL_EPOCH = date(1899, 12, 30)
_MONTH_NAMES = ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d%b%Y")


def simplified(name: object) -> str:
    """A header without its letter case, spacing and punctuation: `Policy ID` is `policy_id`."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", str(name)).casefold())


def from_values(values: Sequence[Any]) -> Column:
    """A column of Python values: typed where they are of one kind, text where they are mixed."""
    values = [None if isinstance(value, str) and not value else value for value in values]
    kinds = set(map(type, values)) - {type(None)}
    if len(kinds) == 1 or kinds == {int, float}:
        with suppress(pa.ArrowException, OverflowError):
            return pa.chunked_array([pa.array(values, from_pandas=True)])
    return pa.chunked_array([list(map(_written, values))], pa.string())


def _written(value: Any) -> str | None:
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, float):
        if math.isnan(value):
            return None
        written = str(int(value)) if value.is_integer() else str(value)
        return written + "0" if re.match(_AMBIGUOUS, written) else written
    return str(value.date() if isinstance(value, datetime) and value.time() == time() else value)


def folded(code: str) -> str:
    """A code without its letter case and padding."""
    return unicodedata.normalize("NFKC", code).strip().casefold()


def is_text(column: Column) -> bool:
    return column.type in (pa.string(), pa.large_string())


def text(column: Column) -> Column:
    """Trimmed text, null where blank. A whole number has no decimals, whatever its type."""
    if pa.types.is_floating(column.type) or pa.types.is_decimal(column.type):
        with suppress(pa.ArrowInvalid):
            column = column.cast(pa.int64())
    try:
        column = column.cast(pa.string())
    except pa.ArrowException:
        column = pa.chunked_array([list(map(_written, column.to_pylist()))], pa.string())
    if not pc.all(pc.string_is_ascii(column), min_count=0).as_py():
        column = pc.replace_substring_regex(
            pc.utf8_normalize(column, "NFC"), r"[\p{Zs}\x{200b}\x{feff}]", " "
        )
    trimmed = pc.ascii_trim_whitespace(column)
    return pc.if_else(pc.equal(trimmed, ""), None, trimmed)


def flags(column: Column) -> Flags:
    return column.fill_null(False).to_numpy()


def distinct(column: Column) -> tuple[list[str | None], Ints]:
    """A column's different texts, None for a blank, and each cell's place among them."""
    encoded = text(column).combine_chunks().dictionary_encode(null_encoding="encode")
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy()


def repeated(values: np.ndarray) -> Flags:
    """Which values have come before."""
    return pd.Index(values).duplicated()


def is_nothing(cell: str | None) -> bool:
    return cell is None or cell.lower() in _NOTHING


def _bare(column: Column) -> Column:
    """Numbers as text without currency signs, and with any minus sign in front."""
    dressed = pa.array(flags(pc.invert(pc.match_substring_regex(column, r"^-?[\d.,]+$"))))
    cells = text(pc.utf8_normalize(column.filter(dressed), "NFKC"))
    cells = pc.if_else(pc.is_in(pc.utf8_lower(cells), pa.array(_NOTHING)), None, cells)
    for pattern, replacement in (
        (r"\x{2212}", "-"),
        (rf" *(?:{_CURRENCY}) *([\d(.,-])|([\d)]) *(?:{_CURRENCY})$", r"\1\2"),
        (r"^'| +(%)$", r"\1"),
        (r"^\((.+)\)$|^([\d.,]+)-$", r"-\1\2"),
    ):
        cells = pc.replace_substring_regex(cells, pattern, replacement)
    whole = column.cast(pa.string()).combine_chunks()
    return pa.chunked_array([pc.replace_with_mask(whole, dressed, cells.combine_chunks())])


def _number_pattern(mark: str) -> str:
    group = rf"[ '\x{{2019}}{'.' if mark == ',' else ','}]"
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"
    return rf"^[-+]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+|%)?$"


def decimal_mark(columns: dict[str, Column], name: str, usual: str | None) -> str:
    """The mark that most cells prove. `usual` holds where none proves either."""
    columns = {header: column for header, column in columns.items() if is_text(column)}
    if usual and not any(pc.any(pc.match_substring(column, ",")).as_py() for column in columns.values()):
        return usual
    points = commas = 0
    example = None
    for header, column in columns.items():
        cells = _bare(column)
        point, comma = (flags(pc.match_substring_regex(cells, _number_pattern(mark))) for mark in ".,")
        points, commas = points + (point & ~comma).sum(), commas + (comma & ~point).sum()
        if len(unsettled := cells.filter(pc.match_substring_regex(cells, _AMBIGUOUS))):
            example = example or f'{header} has "{unsettled[0]}"'
    if example and ((points and commas) or not (points or commas or usual)):
        raise InputError(
            f"{name}: {example}, and the file does not settle whether that mark is for decimals or "
            'thousands; set decimal_mark to "." or ","'
        )
    return "," if commas > points else "."


def numbers(column: Column, mark: str = ".", percent: Percent = "refused") -> tuple[Floats, Flags]:
    """The values, NaN where blank or unreadable, and which cells are unreadable."""
    if pa.types.is_integer(column.type) or column.type in (pa.float64(), pa.null()):
        values = column.cast(pa.float64(), safe=False)
    else:
        # Through text, a decimal or a float32 becomes the double that its digits name.
        column, mark = (column, mark) if is_text(column) else (text(column), ".")
        try:
            values = column.cast(pa.float64()) if mark == "." else None
        except pa.ArrowInvalid:
            values = None
    if values is not None:
        return values.to_numpy() / (100 if percent == "implied" else 1), np.zeros(len(column), dtype=bool)
    cells = _bare(column)
    valid = pc.match_substring_regex(cells, _number_pattern(mark))
    if percent == "refused":
        valid = pc.and_not(valid, pc.ends_with(cells, "%"))
    digits = pc.replace_substring_regex(pc.if_else(valid, cells, None), rf"[^-+\deE%{mark}]", "")
    digits = pc.replace_substring(digits, mark, ".")
    digits = pc.replace_substring(digits, "%", "" if percent == "implied" else "e-2")
    return numbers(digits.cast(pa.float64()), percent=percent)[0], flags(pc.invert(valid))


def dates(column: Column, where: str, order: str | None) -> tuple[Dates, Flags]:
    """The dates, NaT where blank or unreadable, and which cells are unreadable."""
    cells, places = distinct(column)
    readings = [(None, None) if is_nothing(cell) else _readings(cell or "") for cell in cells]
    order = order or _date_order(cells, readings, where)
    chosen = np.array([pair[order == "month_first"] for pair in readings], dtype="datetime64[D]")
    unreadable = np.isnat(chosen) & ~np.array(list(map(is_nothing, cells)), dtype=bool)
    return chosen[places], unreadable[places]


def _date_order(
    cells: Iterable[str | None], readings: list[tuple[date | None, date | None]], where: str
) -> str:
    day_first = any(by_day and not by_month for by_day, by_month in readings)
    month_first = any(by_month and not by_day for by_day, by_month in readings)
    for cell, (by_day, by_month) in zip(cells, readings, strict=True):
        if day_first == month_first and by_day and by_month and by_day != by_month:
            raise InputError(
                f'{where} has "{cell}", and the column does not settle whether the day or the month comes '
                "first; set date_order to day_first or month_first"
            )
    return "month_first" if month_first else "day_first"


def _readings(cell: str) -> tuple[date | None, date | None]:
    """A cell as a date with the day first and with the month first; mostly these are the same."""
    cell = re.sub(r"[ T:]\d\d?:\d\d.*$", "", cell)
    if parts := re.fullmatch(r"(\d\d?)[-/. ]+(\d\d?)[-/. ]+(\d{4})", cell):
        first, second, year = parts.groups()
        return _date(year, second, first), _date(year, first, second)
    day = None
    if parts := re.fullmatch(r"(\d{4})[-/. ](\d\d?)[-/. ](\d\d?)|(\d{4})(\d\d)(\d\d)", cell):
        day = _date(*filter(None, parts.groups()))
    elif parts := re.fullmatch(r"(\d{4,5})([.,]\d*)?", cell):
        is_year = 1850 <= int(parts[1]) <= 2200
        day = None if is_year else _EXCEL_EPOCH + timedelta(int(parts[1]))
    else:
        for layout in _MONTH_NAMES:
            with suppress(ValueError):
                day = datetime.strptime(re.sub(r"[-/., ]+", " ", cell), layout).date()
    return day, day


def _date(year: str, month: str, day: str) -> date | None:
    with suppress(ValueError):
        return date(int(year), int(month), int(day))
    return None


def inferred(column: Column, mark: str) -> Column:
    """Untyped cells as whole numbers, numbers or dates if every one is such, and otherwise as text."""
    if is_text(column):
        if not starts_with_numbers(column, mark):
            with suppress(pa.ArrowInvalid):
                return column.cast(pa.date32())
            return text(column)
        values, unreadable = numbers(column, mark, "allowed")
        if unreadable.any() or np.isnan(values).all() or _has_codes(column, values):
            return text(column)
        column = pa.chunked_array([pa.array(values, from_pandas=True)])
    if pa.types.is_floating(column.type):
        with suppress(pa.ArrowInvalid):
            return column.cast(pa.int64())
    return column


def starts_with_numbers(column: Column, mark: str) -> bool:
    return not numbers(column.slice(0, 100), mark, "allowed")[1].any()


def _has_codes(column: Column, values: Floats) -> bool:
    """Whether digits would be lost as numbers: leading zeros, or more than a double holds."""
    from_zero = (
        column.filter(pa.array(values >= 1)) if pc.any(pc.starts_with(column, "0")).as_py() else column[:0]
    )
    return bool(pc.any(pc.starts_with(from_zero, "0")).as_py() or (np.abs(values) >= 2**53).any())
