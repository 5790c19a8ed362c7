"""A look at an extract's cells, before anything is known of what they mean."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.inputs.tabular import cells
from pipeline.inputs.tabular.cells import Column
from pipeline.inputs.tabular.days import DateStyle
from pipeline.inputs.tabular.tables import Table
from pricers.terms.spec import Floats

_MOSTLY = 0.9  # a few bad cells do not change what a column is


class Field:
    """One of its columns, read in each of the ways that it might be meant."""

    def __init__(self, header: str, column: Column, mark: str, style: DateStyle) -> None:
        self.header, self.column, self._mark, self._style = header, column, mark, style

    @cached_property
    def texts(self) -> pd.Series:
        """By row; null where blank."""
        found, places = cells.distinct(self.column)
        known = pd.array([None if cells.is_nothing(each) else each for each in found], dtype="str")
        return pd.Series(known.take(places))

    @cached_property
    def codes(self) -> pd.Series:
        """How many rows have each, the commonest first."""
        return self.texts.value_counts()

    @cached_property
    def numbers(self) -> Floats | None:
        values, unreadable = cells.numbers(self.column, self._mark, "allowed")
        return values if self._is_mostly(unreadable.sum()) else None

    @cached_property
    def usual_size(self) -> float:
        """Of the numbers that are not zero, and have no percent sign."""
        sizes = np.zeros(0) if self.numbers is None else np.abs(self.numbers[~cells.in_percent(self.column)])
        return float(np.median(sizes[sizes > 0])) if (sizes > 0).any() else 0.0

    @cached_property
    def order(self) -> str | None:
        """Of day, month and year: one in which it reads as dates."""
        orders = ("day_first", "month_first", "year_first")
        return next((each for each in orders if self._is_mostly(self.unreadable(each))), None)

    @property
    def is_written_as_dates(self) -> bool:
        """As against numbers, which could be counts of days."""
        return self.numbers is None and self.order is not None

    def unreadable(self, order: str) -> int:
        return int(cells.dates(self.column, self.header, order, self._style)[1].sum())

    def usual_day(self, order: str | None = None) -> date | None:
        days = cells.dates(self.column, self.header, order or self.order or "day_first", self._style)[0]
        days = np.sort(days[~np.isnat(days)])
        return days[len(days) // 2].item() if len(days) else None

    def settles_order(self, others: Sequence["Field"]) -> bool:
        """Of day and month, alone or with the other dates."""
        style = self._style._replace(beside=lambda: [code for each in others for code in each.codes.index])
        with suppress(InputError):
            cells.dates(self.column, self.header, None, style)
            return True
        return False

    def _is_mostly(self, unreadable: int) -> bool:
        return bool(unreadable <= max((1 - _MOSTLY) * self.texts.count(), self.texts.count() > 2))


def fields_of(table: Table, mark: str, origin: str | None) -> list[Field]:
    style = DateStyle(origin, last_year=date.today().year + 10)
    return [Field(header, column, mark, style) for header, column in table.columns.items()]
