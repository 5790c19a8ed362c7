"""Numbers, dates and codes from cells as people type and save them."""

import math
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, time
from decimal import Decimal
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pipeline.errors import InputError
from pipeline.inputs.tabular.days import DateStyle, days_of
from pricers.terms.spec import Flags, Floats, Ints

Column: TypeAlias = pa.ChunkedArray
Dates = np.ndarray[Any, np.dtype[np.datetime64]]
Percent = Literal["refused", "allowed", "implied"]  # implied: 3.5 means 3.5%, with or without the sign

_NOTHING = ["", "na", "n/a", "nan", "nat", "null", "none", "<na>", r"\n", ".", "._"]
_CURRENCY = r"(?:US|[ACR]|HK|NZ)?\p{Sc}|USD|EUR|GBP|CHF|CAD|AUD|JPY|CNY|SEK|NOK|DKK"
_AMBIGUOUS = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}%?$"
_PLAIN_NUMBER = r"^-?[\d.]+(e-\d+)?%?$"
_CODE = r"^\s*(0\d|\+\d{7}|\d+[eE]\d+\s*$)"  # digits that a number would not keep
_EXACT = 2**53  # below which a double holds every whole number
_NUMBERS = (int, float, Decimal, np.integer, np.floating)

UNSAVED = "#UNSAVED!"  # stands for a formula that has no saved value
_ERRORS = r"^#(UNSAVED!|N/A|REF!|VALUE!|DIV/0!|NAME\?|NUM!|NULL!|SPILL!|CALC!|#+)$"

# Cells that each have a type or a format of their own: how each reads, its value if it is a number, and whether
# it is from a workbook that counts days from 1904.
MIXED = pa.struct({"text": pa.string(), "number": pa.float64(), "in_1904": pa.bool_()})


class Shown(NamedTuple):
    """A number whose format says more than its value, such as 3.5% or 000417."""

    text: str
    number: float

    def __str__(self) -> str:
        return self.text


def simplified(name: object) -> str:
    """A header without its letter case, spacing and punctuation: `Policy ID` is `policy_id`."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", str(name)).casefold())


def from_values(values: Sequence[Any]) -> Column:
    """A column of Python values: typed where they are of one kind, and otherwise text or mixed."""
    values = list(map(_given, values))
    kinds = set(map(type, values)) - {type(None)}
    if (len(kinds) == 1 and Shown not in kinds) or kinds == {int, float}:
        with suppress(pa.ArrowException, OverflowError, TypeError):
            return pa.chunked_array([pa.array(values, from_pandas=True)])
    texts = pa.chunked_array([list(map(written, values))], pa.string())
    typed = pa.chunked_array([list(map(_number, values))], pa.float64())
    return texts if typed.null_count == len(typed) else _mixed(texts, typed)


def _given(value: Any) -> Any:
    """None for a blank of any kind."""
    if isinstance(value, float):
        return None if math.isnan(value) else value
    return (value or None) if isinstance(value, str) else None if value is pd.NA or value is pd.NaT else value


def _number(value: Any) -> float | None:
    if isinstance(value, _NUMBERS) and not isinstance(value, bool):
        with suppress(OverflowError, ValueError):
            return float(str(value))
    return value.number if isinstance(value, Shown) else None


def written(value: Any) -> str | None:
    """As text. A number too large to have kept its last digits is not given any."""
    if _given(value) is None:
        return None
    if isinstance(value, float) and value.is_integer():
        return str(int(value)) if abs(value) < _EXACT else np.format_float_scientific(value)
    is_day = isinstance(value, datetime) and value.time() == time()
    return str(value.date() if is_day else value)


def mixed(column: Column, in_1904: bool = False) -> Column:
    kind = column.type
    if kind == MIXED:
        typed = _part(column, "number")
    elif pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        typed = pa.array(numbers(column)[0], from_pandas=True)
    else:
        typed = pa.nulls(len(column), "double")
    return _mixed(text(column), typed, in_1904)


def _mixed(texts: Column, typed: Column, in_1904: bool = False) -> Column:
    fields = texts, typed, pa.repeat(in_1904, len(texts))
    parts = (pa.table({"": each})[0].combine_chunks() for each in fields)
    blank = pa.array(flags(texts.is_null()))
    return pa.chunked_array([pa.StructArray.from_arrays(parts, type=MIXED, mask=blank)])


def _part(column: Column, name: str) -> Column:
    return pc.struct_field(column, name)


def _typed_text(column: Column) -> Column:
    """Of mixed cells, those that are text and not numbers."""
    return pc.if_else(_part(column, "number").is_null(), _part(column, "text"), None)


def unformatted(column: Column) -> Column:
    """Mixed cells with their numbers as they would read in no format."""
    return pc.coalesce(text(_part(column, "number")), text(column)) if column.type == MIXED else column


def unpacked(column: Column) -> Column:
    """With a value of its own for each row, in a type that Arrow can compute on."""
    if pa.types.is_dictionary(column.type):
        values = column.type.value_type
        is_long = values == pa.string() and size_in_memory(column) >= 2**31
        column = column.cast(pa.dictionary(pa.int64(), pa.large_string())) if is_long else column
        column = column.cast(column.type.value_type)
    larger = {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}
    return column.cast(larger[column.type]) if column.type in larger else column


def size_in_memory(column: Column | pa.Array) -> int:
    """In bytes, once unpacked."""
    kind = column.type
    if isinstance(column, pa.ChunkedArray):
        return sum(map(size_in_memory, column.chunks))
    if isinstance(kind, pa.BaseExtensionType):
        return size_in_memory(column.storage)
    if pa.types.is_struct(kind):
        return sum(map(size_in_memory, column.flatten()))
    if pa.types.is_nested(kind) and hasattr(column, "values"):
        return 4 * len(column) + size_in_memory(column.values)
    if pa.types.is_dictionary(kind):
        with suppress(pa.ArrowNotImplementedError):
            lengths = pc.binary_length(column.dictionary).take(column.indices)
            return 4 * len(column) + int(pc.sum(lengths, min_count=0).as_py())
        return len(column) * (column.dictionary.nbytes // max(len(column.dictionary), 1))
    if kind in (pa.string_view(), pa.binary_view()) and len(column):
        views = np.frombuffer(column.buffers()[1], np.uint32, 4 * (column.offset + len(column)))
        return 4 * len(column) + int(views[4 * column.offset :: 4].sum())  # each starts with its length
    return int(column.nbytes)


def folded(code: str) -> str:
    """A code without its letter case and padding."""
    return unicodedata.normalize("NFKC", code).strip().casefold()


def is_text(column: Column) -> bool:
    return column.type in (pa.string(), pa.large_string())


def text(column: Column) -> Column:
    """Trimmed text, null where blank. A whole number has no decimals, whatever its type."""
    if column.type == MIXED:
        column = _part(column, "text")
    elif pa.types.is_floating(column.type):
        values = column.cast(pa.float64())
        is_whole = pc.and_(pc.equal(pc.floor(values), values), pc.less(pc.abs(values), float(_EXACT)))
        whole = pc.if_else(is_whole, values, None).cast(pa.int64())
        others = pc.if_else(is_whole, None, column)
        column = pc.coalesce(whole.cast(pa.string()), others.cast(pa.string()))
    elif pa.types.is_decimal(column.type):
        with suppress(pa.ArrowInvalid):
            column = column.cast(pa.decimal256(76, 0))
    column = _as_strings(column)
    if not pc.all(pc.string_is_ascii(column), min_count=0).as_py():
        column = pc.utf8_normalize(column, "NFC")
        column = pc.replace_substring_regex(column, r"[\p{Zs}\x{200b}\x{feff}]", " ")
    trimmed = pc.ascii_trim_whitespace(column)
    return pc.if_else(pc.equal(trimmed, ""), None, trimmed)


def _as_strings(column: Column) -> Column:
    if not isinstance(column.type, pa.BaseExtensionType):  # such as a UUID
        with suppress(pa.ArrowException):
            return column.cast(pa.string())
    return pa.chunked_array([list(map(written, column.to_pylist()))], pa.string())


def flags(column: Column) -> Flags:
    return column.fill_null(False).to_numpy()


def distinct(column: Column) -> tuple[list[str | None], Ints]:
    """A column's different texts, None for a blank, and each cell's place among them."""
    if not (is_text(column) or (len(column) and pa.types.is_temporal(column.type))):
        column = text(column)
    stored = column.dictionary_encode(null_encoding="encode").combine_chunks()  # so that each is tidied once
    texts = text(pa.chunked_array([stored.dictionary])).combine_chunks()
    tidied = texts.dictionary_encode(null_encoding="encode")
    return tidied.dictionary.to_pylist(), tidied.indices.take(stored.indices).to_numpy()


def repeated(values: np.ndarray) -> Flags:
    """Which values have come before."""
    return pd.Index(values).duplicated()


def is_nothing(cell: str | None) -> bool:
    return cell is None or cell.lower() in _NOTHING


def errors(column: Column) -> Flags:
    """Which cells hold a spreadsheet's error, or a formula with no saved value."""
    return matching(column, _ERRORS, "#")


def in_percent(column: Column) -> Flags:
    """Which cells have a percent sign, typed or from their format."""
    return matching(column, "%", "%")


def matching(column: Column, pattern: str, hints: str) -> Flags:
    """Which cells are text that fits a pattern. Every match has one of the hints in it, which is quick to rule out."""
    column = _part(column, "text") if column.type == MIXED else column
    if is_text(column):
        stored = (np.frombuffer(chunk.buffers()[2] or b"", np.uint8) for chunk in column.chunks)
        if any((letters == ord(hint)).any() for letters in stored for hint in hints):
            return flags(pc.match_substring_regex(column, pattern))
    return np.zeros(len(column), dtype=bool)


def _bare(column: Column) -> Column:
    """Numbers as text without currency signs, and with any minus sign in front."""
    dressed = pa.array(flags(pc.invert(pc.match_substring_regex(column, r"^-?[.,]?\d[\d.,]*$"))))
    cells = pc.utf8_normalize(column.filter(dressed), "NFKC")
    # An accounting format writes zero as a dash, beside a currency sign or with space after it.
    dash, sign = r"[-\x{2013}\x{2014}]", f"(?:{_CURRENCY})"
    cells = text(pc.replace_substring_regex(cells, rf"^ *(?:{sign} *{dash}|{dash} *{sign}|{dash} ) *$", "0"))
    cells = pc.if_else(pc.is_in(pc.utf8_lower(cells), pa.array(_NOTHING)), None, cells)
    for pattern, replacement in (
        (r"\x{2212}", "-"),
        (rf" *{sign} *([\d(.,-])|([\d)-]) *{sign}(\)?)$", r"\1\2\3"),
        (r"^'| +([%)-])$|^([(-]) +", r"\1\2"),
        (r"^\((.+)\)(%?)$|^([\d.,' ]+%?)-$", r"-\1\2\3"),
    ):
        cells = pc.replace_substring_regex(cells, pattern, replacement)
    whole = column.cast(pa.string()).combine_chunks()
    return pa.chunked_array([pc.replace_with_mask(whole, dressed, cells.combine_chunks())])


def _number_pattern(mark: str) -> str:
    group = rf"[ '\x{{2019}}{'.' if mark == ',' else ','}]"
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"
    return rf"^[-+]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+|%)?$"


def decimal_mark(columns: dict[str, Column], name: str, usual: str | None, advice: str) -> str:
    """The mark that most cells of text prove. `usual` holds where none proves either."""
    columns = {header: _typed_text(each) if each.type == MIXED else each for header, each in columns.items()}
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
            f"thousands; {advice}"
        )
    return "," if commas > points else "."


def numbers(column: Column, mark: str = ".", percent: Percent = "refused") -> tuple[Floats, Flags]:
    """The values, NaN where blank or unreadable, and which cells are unreadable."""
    if column.type == MIXED:
        read, unreadable = numbers(_typed_text(column), mark, percent)
        typed = _part(column, "number").to_numpy()
        typed = np.where(in_percent(column), typed, typed / 100) if percent == "implied" else typed
        return np.where(np.isnan(typed), read, typed), unreadable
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


def dates(
    column: Column, where: str, order: str | None, style: DateStyle | None = None
) -> tuple[Dates, Flags]:
    """The dates, NaT where blank or unreadable, and which cells are unreadable."""
    style = style or DateStyle()
    if column.type == MIXED and pc.any(_part(column, "in_1904")).as_py():
        style = style._replace(origin=style.origin or "excel_1904")
    found, places = distinct(unformatted(column))
    given = np.array([not is_nothing(cell) for cell in found], dtype=bool)
    days, unreadable = np.full(len(found), "NaT", "datetime64[D]"), np.zeros(len(found), dtype=bool)
    filled = [cell for cell in found if cell and not is_nothing(cell)]
    days[given], unreadable[given] = days_of(filled, where, order, style)
    return days[places], unreadable[places]


def inferred(column: Column, mark: str) -> Column:
    """Untyped cells as whole numbers, numbers or dates if every one is such, and otherwise as text."""
    if is_text(column) or column.type == MIXED:
        if not starts_with_numbers(column, mark):
            with suppress(pa.ArrowInvalid):
                return text(column).cast(pa.date32()).cast(pa.timestamp("ms"))
            return text(column)
        values, unreadable = numbers(column, mark, "allowed")
        if unreadable.any() or np.isnan(values).all() or _has_codes(column, values):
            return text(column)
        column = pa.chunked_array([pa.array(values, from_pandas=True)])
    if pa.types.is_floating(column.type) and not (np.abs(column.to_numpy()) >= _EXACT).any():
        with suppress(pa.ArrowInvalid):
            return column.cast(pa.int64())
    return column.cast(pa.timestamp("ms")) if pa.types.is_date(column.type) else column


def starts_with_numbers(column: Column, mark: str) -> bool:
    return not numbers(column.slice(0, 100), mark, "allowed")[1].any()


def _has_codes(column: Column, values: Floats) -> bool:
    """Whether digits would be lost as numbers: leading zeros, or more than a double holds."""
    if column.type == MIXED:
        shown = _part(column, "text").filter(_part(column, "number").is_valid())
        if not flags(pc.match_substring_regex(shown, _PLAIN_NUMBER)).all():
            return True
        column = _part(column, "text")
    return bool(flags(pc.match_substring_regex(column, _CODE)).any() or (np.abs(values) >= _EXACT).any())
