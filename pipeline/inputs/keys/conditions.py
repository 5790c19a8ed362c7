"""What `include` and a segment's `where` may ask of a column, and which of its cells meet that."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import date
from decimal import Decimal, InvalidOperation
from difflib import get_close_matches
from functools import cached_property
from itertools import islice
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Discriminator, Field, Tag, create_model, model_validator

from pipeline.inputs.tabular import cells
from pricers.terms.spec import Flags, Ints, Spec

_MOST_CODES = 1000  # that are searched for a slip


def _as_date(value: object) -> date | None:
    with suppress(ValueError):
        if isinstance(value, date) or re.fullmatch(r"\d{4}-\d\d-\d\d", str(value)):
            return date.fromisoformat(str(value)[:10])
    return None


def _number_or_date(value: Any) -> Any:
    with suppress(ValueError):
        return _as_date(value) or float(str(value))
    raise ValueError(f'"{value}" is not a number or a date; expected one such as 65 or 2015-12-31')


class _Ends(Spec):
    @property
    def ends(self) -> list[Any]:
        return [end for _, end in self]

    @property
    def of_dates(self) -> bool:
        return any(isinstance(end, date) for end in self.ends)

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        given = [end for end in self.ends if end is not None]
        if len(set(map(type, given))) != 1 or given != sorted(given):
            raise ValueError("expected from, to or both: two numbers or two dates, the lower first")
        return self


def _end(meaning: str) -> Any:
    return Annotated[float | date, BeforeValidator(_number_or_date)] | None, Field(None, description=meaning)


# `from` cannot be written as an attribute.
_ENDS: dict[str, Any] = {
    "from": _end("The lowest number or earliest date."),
    "to": _end("The highest or latest."),
}
Between: Any = create_model("Between", __base__=_Ends, **_ENDS)


def _form(value: Any) -> str:
    if isinstance(value, dict | Spec):
        return "<range>"
    return "<list>" if isinstance(value, list | tuple) else "<one>"


_Value = str | bool | int | float | date | None
Condition = Annotated[
    Annotated[_Value, Tag("<one>")]
    | Annotated[tuple[_Value, ...], Field(min_length=1), Tag("<list>")]
    | Annotated[Between, Tag("<range>")],
    Discriminator(_form),
]


def _meaning(cell: object) -> object:
    """Equal for two spellings of one code or number. Whatever stands for a blank means None."""
    text = cells.folded(str(cell))
    with suppress(InvalidOperation):
        if (number := Decimal(text)).is_finite():
            return number
    return None if cells.is_nothing(text) and text not in ("na", "none") else text


class Tested:
    """One column of a book. Its cells are read once, however many conditions ask about it."""

    def __init__(
        self, column: cells.Column, mark: str, read_dates: Callable[[cells.Column], tuple[cells.Dates, Flags]]
    ) -> None:
        self.column, self.mark, self.read_dates = column, mark, read_dates

    def is_one_of(self, values: Sequence[object]) -> Flags:
        """As codes; and as numbers or dates, in whatever way the file writes those."""
        codes, places = self._codes
        found = np.isin(places, [codes.get(_meaning("" if value is None else value), -1) for value in values])
        numbers = [each for each in values if type(each) in (int, float) and abs(float(str(each))) < 2**53]
        if numbers:
            found |= np.isin(self._numbers[0], np.array(numbers, dtype=float))
        if dates := [day for day in map(_as_date, values) if day]:
            found |= np.isin(self._dates[0], np.array(dates, dtype="datetime64[D]"))
        return found

    def is_error(self, values: Sequence[object]) -> Flags:
        """A spreadsheet's error is neither one of the values nor another, unless it is listed."""
        errors = cells.errors(self.column)
        return errors & ~self.is_one_of(values) if errors.any() else errors

    def near_misses(self, values: Sequence[object]) -> Iterator[tuple[str, str]]:
        """Each code that no cell holds, with one that some do and that it may be a slip for."""
        codes, wanted = self._codes[0], [_meaning(value) for value in values]
        others = [code for code in islice(codes, _MOST_CODES) if isinstance(code, str) and code not in wanted]
        for value, meaning in zip(values, wanted, strict=True):
            if isinstance(meaning, str) and meaning not in codes:
                for close in get_close_matches(meaning, others, n=1, cutoff=0.8):
                    yield str(value), close

    def respellings(self, values: Sequence[object]) -> Iterator[tuple[str, str]]:
        """Each code that some cells hold with other punctuation, with that spelling."""
        codes, wanted = self._codes[0], {_meaning(value): str(value) for value in values}
        bare = {
            cells.simplified(code): value
            for code, value in wanted.items()
            if isinstance(code, str) and code in codes
        }
        for code in islice(codes, _MOST_CODES):
            is_other = isinstance(code, str) and code not in wanted
            if is_other and (value := bare.get(cells.simplified(code) or "?")):
                yield value, str(code)

    def is_between(self, between: _Ends) -> tuple[Flags, Flags]:
        """And which cells are not a number, or not a date. A blank is in no range."""
        found, unreadable = self._dates if between.of_dates else self._numbers
        low, high = (found if end is None else np.array(end, found.dtype) for end in between.ends)
        return (found >= low) & (found <= high), unreadable

    @cached_property
    def _codes(self) -> tuple[dict[object, int], Ints]:
        texts, places = cells.distinct(self.column)
        codes: dict[object, int] = {}
        meanings = [codes.setdefault(_meaning(text or ""), len(codes)) for text in texts]
        return codes, np.array(meanings, dtype=int)[places]

    @cached_property
    def _numbers(self) -> tuple[np.ndarray, Flags]:
        return cells.numbers(self.column, self.mark, "allowed")

    @cached_property
    def _dates(self) -> tuple[np.ndarray, Flags]:
        return self.read_dates(self.column)
