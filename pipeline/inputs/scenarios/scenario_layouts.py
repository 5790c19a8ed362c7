"""What every layout of scenarios gives, and the usual one: a row for each scenario and month."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from pipeline.errors import InputError
from pipeline.inputs.keys.sources import ScenarioSource
from pipeline.inputs.reading.files import Source
from pipeline.inputs.reading.limits import refuse_above
from pipeline.inputs.tabular import cells
from pipeline.inputs.tabular.tables import Table
from pricers.terms.spec import Flags, Floats, Ints

LAST_MONTH = 2400
MOST_SCENARIOS = 1_000_000
MOST_SCENARIO_FIGURES = 200_000_000
_SINCE_THE_START = ("levels", "cumulative")


class Series(NamedTuple):
    figures: Floats  # by scenario and month from 1
    start: Floats | None  # the same for month 0, if there is one
    refuse: Callable[[Flags, str], None]  # the first of these figures, saying what was expected
    parts: int = 1  # the columns or files that were added up

    @property
    def opening(self) -> Floats:
        """As each month opens. With no month 0, the first month's stands for it."""
        return np.hstack([self.figures[:, :1] if self.start is None else self.start, self.figures[:, :-1]])


class Layout:
    """Finds each series by our name for it."""

    ids: tuple[int | str, ...]
    dates: tuple[str, ...] = ()  # of history: the month whose end each of its months opens at
    usual: dict[str, str] = {}  # their names for ours  # noqa: RUF012
    lacks: tuple[str, ...] = ()  # the keys of `columns` that mean nothing in it

    def __init__(self, source: Source, spec: ScenarioSource) -> None:
        self.source, self.name, self.spec = source, source.name, spec

    def headers(self, name: str) -> tuple[str, ...]:
        given = self.spec.columns.get(name) or (name if self._find(name) else self.usual.get(name, name))
        return (given,) if isinstance(given, str) else given

    def has(self, name: str) -> bool:
        return name in self.spec.columns or bool(self._find(self.headers(name)[0]))

    def expect(self, names: Sequence[str]) -> None:
        """Before any is read."""

    def series(self, name: str, in_percent: bool | None) -> Series:
        """A header with `%` is in percent, unless that is said."""
        first, *others = (self._read(name, header, in_percent) for header in self.headers(name))
        start = None if first.start is None else first.start + sum(each.opening[:, :1] for each in others)
        figures = first.figures + sum(each.figures for each in others)
        return Series(figures, start, first.refuse, parts=1 + len(others))

    @property
    def rate_form(self) -> str:
        return self.spec.rates or "earned"

    def return_form(self, series: Series, where: str) -> str | None:
        return self.spec.returns

    def dividends(self, index: str) -> Floats | float:
        return 0.0

    def _find(self, header: str) -> str | None:
        raise NotImplementedError

    def _read(self, name: str, header: str, in_percent: bool | None) -> Series:
        raise NotImplementedError


class InOneTable(Layout):
    def __init__(self, source: Source, spec: ScenarioSource, table: Table) -> None:
        super().__init__(source, spec)
        self.table = table

    def _find(self, header: str) -> str | None:
        return self.table.find(header)

    def _require(self, name: str, header: str | None = None) -> str:
        header = header or self.headers(name)[0]
        if found := self.table.find(header):
            return found
        problem = self.table.lacks(header)
        if name in self.spec.columns:
            raise InputError(problem)
        if all(re.fullmatch(r"[-\d.,]+( .*)?", each) for each in self.table.columns):  # it has no header
            raise InputError(f"{problem}; give the folder of a file for each fund")
        raise InputError(f"{problem}; or else set columns.{name}")

    def expect(self, names: Sequence[str]) -> None:
        headers = [self._require(name, header) for name in names for header in self.headers(name)]
        figures = len(self.table.rows) * len(headers)
        refuse_above(MOST_SCENARIO_FIGURES, figures, self.name, "rates and returns")
        self.table = self.table.with_mark(headers, self.spec.decimal_mark)

    def _numbers(self, header: str, in_percent: bool | None) -> Floats:
        implied = "%" in header if in_percent is None else in_percent
        return self.table.numbers(header, "implied" if implied else "allowed", blanks=True)

    def _refuse(self, header: str, places: Ints, bad: Flags, expected: str) -> None:
        if bad.any():
            self.table.refuse(np.isin(np.arange(len(self.table.rows)), places[bad]), header, expected)


class LongFile(InOneTable):
    def __init__(self, source: Source, spec: ScenarioSource, table: Table) -> None:
        super().__init__(source, spec, table)
        scenario, month = self._require("scenario"), self._require("month")
        may_open = spec.returns in _SINCE_THE_START or spec.rates not in (None, "earned")
        self.ids, self.rows, self.first_rows = _in_order(table, scenario, month, may_open)

    def _opens(self, name: str) -> bool:
        """Whether a series reads month 0: levels and yields do, and a month's own figures do not."""
        if name == "rate" and self.rate_form != "fund":
            return self.rate_form != "earned"
        return self.spec.returns in _SINCE_THE_START

    def _read(self, name: str, header: str, in_percent: bool | None) -> Series:
        header = self._require(name, header)
        values = self._numbers(header, in_percent)

        def at(rows: Ints) -> Floats:
            self._refuse(header, rows, np.isnan(figures := values[rows]), "a number")
            return figures

        figures = at(self.rows)
        start = at(self.first_rows) if self.first_rows is not None and self._opens(name) else None
        return Series(figures, start, partial(self._refuse, header, self.rows))


def _in_order(
    table: Table, scenario: str, month: str, may_open: bool
) -> tuple[tuple[int | str, ...], Ints, Ints | None]:
    """The ids in order, the row of each scenario and month from 1, and that of each month 0 if there is one."""
    months, expected = table.numbers(month, "refused"), f"a whole number from 1 to {LAST_MONTH}"
    first = 0 if may_open and months.min() == 0 else 1
    if months.min() == 0:
        expected += "; if month 0 holds opening levels, set returns: levels, and if opening yields, set rates"
    table.refuse((months % 1 != 0) | (months < first) | (months > LAST_MONTH), month, expected)
    ids, ranks = _ranked(table, scenario)
    last = max(int(months.max()), 1)
    length = last + 1 - first
    slots = ranks * length + months.astype(np.int64) - first
    order = np.argsort(slots, kind="stable")
    if not np.array_equal(slots[order], np.arange(len(slots))) or len(slots) != len(ids) * length:
        table.refuse(cells.repeated(slots), month, "each month once in a scenario")
        gap = int(np.argmax(np.append(slots[order], -1) != np.arange(len(slots) + 1)))
        raise InputError(
            f"{table.name}: scenario {ids[gap // length]} has no month {gap % length + first}; "
            f"expected every month from {first} to {last} in each scenario"
        )
    rows = order.reshape(len(ids), length)
    return tuple(ids.tolist()), rows[:, 1 - first :], None if first else rows[:, :1]


def _ranked(table: Table, header: str) -> tuple[np.ndarray, Ints]:
    """The ids in order, as numbers if all are whole ones, and each row's place among them."""
    count = pc.count_distinct(cells.text(table.columns[header])).as_py()
    refuse_above(MOST_SCENARIOS, count, table.name, "scenarios")
    labels, places = cells.distinct(table.columns[header])
    unfit = np.array([label is None or len(label) > 200 for label in labels])
    table.refuse(unfit[places], header, "an id of at most 200 characters")
    numbered = pd.to_numeric(pd.Series(labels), errors="coerce")
    is_whole = (numbered % 1 == 0).all() and numbered.abs().max() < 2**53
    keys = numbered.astype("int64") if is_whole else np.array(labels, dtype=object)
    ids, ranks = np.unique(keys, return_inverse=True)
    return ids, ranks[places]
