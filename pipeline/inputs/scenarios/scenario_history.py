"""History as one scenario: a row for each date."""

from functools import partial

import numpy as np

from pipeline.errors import InputError
from pipeline.inputs.keys.sources import ScenarioSource
from pipeline.inputs.reading.files import Source
from pipeline.inputs.reading.limits import refuse_above
from pipeline.inputs.reading.tenors import years_in
from pipeline.inputs.scenarios.scenario_layouts import LAST_MONTH, InOneTable, Series
from pipeline.inputs.tabular import cells
from pipeline.inputs.tabular.tables import Table
from pricers.terms.spec import Flags, Floats, Ints


class DatedFile(InOneTable):
    """Levels and yields by date. Each calendar month has the last figure that is not blank."""

    lacks = ("scenario", "month")

    def __init__(self, source: Source, spec: ScenarioSource, table: Table) -> None:
        super().__init__(source, spec, table)
        tenors = {years: header for header in table.columns if (years := years_in(header))}
        self.usual = {"rate": tenors[min(tenors, key=lambda years: abs(years - 0.25))]} if tenors else {}
        header = self._require("date")
        days, unreadable = cells.dates(table.columns[header], f"{table.name}: {header}", spec.date_order)
        table.refuse(unreadable | np.isnat(days), header, "a date, such as 2008-09-30")
        table.refuse(cells.repeated(days.astype(np.int64)), header, "a date that no other row has")
        self.order, months = np.argsort(days), days.astype("datetime64[M]")
        first = np.datetime64(spec.first_month) if spec.first_month else months.min()
        last = np.datetime64(spec.last_month) if spec.last_month else months.max()
        if not months.min() <= first < last <= months.max():
            raise InputError(
                f"{self.name} runs from {months.min()} to {months.max()}, and {first} to {last} is wanted; "
                "expected at least two of its months, in order"
            )
        refuse_above(LAST_MONTH, int((last - first).astype(int)), self.name, "months")
        self.months, self.month_of = np.arange(first, last + 1), months[self.order]
        if len(missing := np.setdiff1d(self.months, months)):
            raise InputError(f"{self.name} has no row in {missing[0]}; expected at least one in every month")
        self.ids, self.dates = (str(first),), tuple(map(str, self.months[:-1]))

    @property
    def rate_form(self) -> str:
        return self.spec.rates or "semiannual"

    def return_form(self, series: Series, where: str) -> str | None:
        return self.spec.returns or "levels"

    def _latest(self, values: Floats) -> tuple[Ints, Flags]:
        """By month: the last row up to its end that is not blank, and whether that is in the month."""
        filled = np.maximum.accumulate(np.where(np.isnan(values[self.order]), 0, np.arange(len(values))))
        latest = filled[np.searchsorted(self.month_of, self.months, side="right") - 1]
        rows = self.order[latest]
        return rows, (self.month_of[latest] == self.months) & ~np.isnan(values[rows])

    def _read(self, name: str, header: str, in_percent: bool | None) -> Series:
        values = self._numbers(header := self._require(name, header), in_percent)
        rows, fresh = self._latest(values)
        fresh[0] |= name == "vix"  # whose month 0 is never read
        if not fresh.all():
            blank = self.months[fresh.argmin()]
            raise InputError(
                f"{self.name}: {header} is blank throughout {blank}; fill it, or set first_month or last_month"
            )
        start, later = rows[None, :1], rows[None, 1:]
        return Series(values[later], values[start], partial(self._refuse, header, later))

    def dividends(self, index: str) -> Floats:
        """They are published late, so the last stands for any that are blank."""
        values = self._numbers(header := self.table.require(self.spec.dividends[index]), False)
        rows, fresh = (each[1:] for each in self._latest(values))
        self._refuse(header, rows, ~(values[rows] >= 0), "a year's dividends, in the index's points")
        if blank := (~fresh).sum():
            self.source.warn(f"{header} is blank in {blank} months, which take the figure before them")
        return values[rows]
