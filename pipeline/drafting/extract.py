"""A look at an extract's cells, before anything is known of what they mean."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.inputs.tabular import cells
from pipeline.inputs.tabular.cells import Column, Dates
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
        return values if self._is_mostly(unreadable) else None

    @cached_property
    def days(self) -> Dates | None:
        """Those that are given, in whichever order of day and month reads most of them."""
        for order in ("day_first", "month_first", "year_first"):
            days, unreadable = cells.dates(self.column, self.header, order, self._style)
            if self._is_mostly(unreadable):
                return np.sort(days[~np.isnat(days)])
        return None

    @property
    def is_written_as_dates(self) -> bool:
        """As against numbers, which could be counts of days."""
        return self.numbers is None and self.days is not None and len(self.days) > 0

    @property
    def usual_day(self) -> date | None:
        return self.days[len(self.days) // 2].item() if self.days is not None and len(self.days) else None

    def settles_order(self, others: Sequence["Field"]) -> bool:
        """Of day and month, alone or with the other dates."""
        style = self._style._replace(beside=lambda: [code for each in others for code in each.codes.index])
        with suppress(InputError):
            cells.dates(self.column, self.header, None, style)
            return True
        return False

    def _is_mostly(self, unreadable: np.ndarray) -> bool:
        return bool(unreadable.sum() <= max((1 - _MOSTLY) * self.texts.count(), self.texts.count() > 2))


def fields_of(table: Table, mark: str, origin: str | None) -> list[Field]:
    style = DateStyle(origin, last_year=date.today().year + 10)
    return [Field(header, column, mark, style) for header, column in table.columns.items()]
