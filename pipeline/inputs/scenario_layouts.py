"""How scenarios are laid out: a row for each scenario and month, a file for each fund, or a row for each date."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import PurePosixPath
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from pipeline.errors import InputError
from pipeline.inputs import cells, scenario_returns
from pipeline.inputs.cells import simplified
from pipeline.inputs.files import Source, as_utf8
from pipeline.inputs.limits import MOST_TABLE_BYTES, refuse_above
from pipeline.inputs.messages import one_of
from pipeline.inputs.sources import ScenarioSource
from pipeline.inputs.tables import Table, parse_table, read_table, warn_of_unused
from pipeline.inputs.tenors import years_in
from pricers.terms.spec import Flags, Floats, Ints

_LAST_MONTH = 2400
MOST_SCENARIOS = 1_000_000
MOST_SCENARIO_FIGURES = 200_000_000
_OF_HISTORY = ("dividends", "first_month", "last_month")


class Series(NamedTuple):
    figures: Floats  # by scenario and month from 1
    start: Floats | None  # the same for month 0, if there is one
    refuse: Callable[[Flags, str], None]  # the first of these figures, saying what was expected

    @property
    def opening(self) -> Floats:
        """As each month opens. With no month 0, the first month's stands for it."""
        return np.hstack([self.figures[:, :1] if self.start is None else self.start, self.figures[:, :-1]])


class Layout:
    """Finds each series by our name for it."""

    ids: tuple[int | str, ...]
    dates: tuple[str, ...] = ()  # of history: the month whose end each of its months opens at
    usual: dict[str, str] = {}  # their names for ours  # noqa: RUF012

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
        return first._replace(figures=first.figures + sum(each.figures for each in others))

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


def layout_of(source: Source, spec: ScenarioSource, indices: Sequence[str]) -> Layout:
    files = [
        path
        for path in source.contents() or ()
        if re.fullmatch(r"[^/._~][^/]*\.(csv|txt)", path, re.IGNORECASE)
    ]
    if files:
        layout: Layout = _FundFiles(source, spec, files)
    else:
        mapped = (
            header
            for given in spec.columns.values()
            for header in ((given,) if isinstance(given, str) else given)
        )
        known = set(map(simplified, ("scenario", "month", "date", "rate", *indices, *mapped)))
        table = read_table(source, lambda cell: simplified(cell) in known, spec)
        if not len(table.rows):
            raise InputError(f"{table.name} has no rows; expected one for each scenario and month")
        dated = "date" in spec.columns or (
            table.find("date") and not ("scenario" in spec.columns or table.find("scenario"))
        )
        layout = (_History if dated else _LongFile)(source, spec, table)
    if not layout.dates:
        warn_of_unused(spec, source, "the file has no dates", "date_order", *_OF_HISTORY)
    for key in spec.columns.keys() & (
        {"scenario", "month"} if layout.dates else {"scenario", "month", "date"} if files else ()
    ):
        source.warn(f"columns.{key} has no effect: this layout has no such column")
    return layout


class _InOneTable(Layout):
    def __init__(self, source: Source, spec: ScenarioSource, table: Table) -> None:
        super().__init__(source, spec)
        self.table = table

    def _find(self, header: str) -> str | None:
        return self.table.find(header)

    def _require(self, name: str, header: str | None = None) -> str:
        try:
            return self.table.require(header or self.headers(name)[0])
        except InputError as missing:
            if self.table.find(header or self.headers(name)[0]) is None and name not in self.spec.columns:
                headless = all(re.fullmatch(r"[-\d.,]+( .*)?", each) for each in self.table.columns)
                advice = (
                    "give the folder of a file for each fund" if headless else f"or else set columns.{name}"
                )
                raise InputError(f"{missing}; {advice}") from None
            raise

    def expect(self, names: Sequence[str]) -> None:
        headers = [self._require(name, header) for name in names for header in self.headers(name)]
        refuse_above(
            MOST_SCENARIO_FIGURES, len(self.table.rows) * len(headers), self.name, "rates and returns"
        )
        self.table = self.table.with_mark(headers, self.spec.decimal_mark)

    def _numbers(self, header: str, in_percent: bool | None) -> Floats:
        implied = "%" in header if in_percent is None else in_percent
        return self.table.numbers(header, "implied" if implied else "allowed", blanks=True)

    def _refuse(self, header: str, places: Ints, bad: Flags, expected: str) -> None:
        if bad.any():
            self.table.refuse(np.isin(np.arange(len(self.table.rows)), places[bad]), header, expected)


class _LongFile(_InOneTable):
    def __init__(self, source: Source, spec: ScenarioSource, table: Table) -> None:
        super().__init__(source, spec, table)
        self.has_levels = spec.returns in ("levels", "cumulative")
        may_open = self.has_levels or spec.rates not in (None, "earned")
        scenario, month = self._require("scenario"), self._require("month")
        self.ids, self.rows, self.first_rows = _in_order(table, scenario, month, may_open)

    def _read(self, name: str, header: str, in_percent: bool | None) -> Series:
        values, start = self._numbers(header := self._require(name, header), in_percent), self.first_rows
        if not (
            self.rate_form in ("continuous", "annual", "semiannual")
            if name == "rate" and self.rate_form != "fund"
            else self.has_levels
        ):
            start = None
        for places in (self.rows,) if start is None else (self.rows, start):
            self._refuse(header, places, np.isnan(values[places]), "a number")
        return Series(
            values[self.rows],
            None if start is None else values[start],
            partial(self._refuse, header, self.rows),
        )


def _in_order(
    table: Table, scenario: str, month: str, may_open: bool
) -> tuple[tuple[int | str, ...], Ints, Ints | None]:
    """The ids in order, the row of each scenario and month from 1, and that of each month 0 if there is one."""
    months = table.numbers(month, "refused")
    first = 0 if may_open and months.min() == 0 else 1
    table.refuse(
        (months % 1 != 0) | (months < first) | (months > _LAST_MONTH),
        month,
        f"a whole number from 1 to {_LAST_MONTH}"
        + "; if month 0 holds opening levels, set returns: levels, and if opening yields, set rates"
        * bool(months.min() == 0),
    )
    count = pc.count_distinct(cells.text(table.columns[scenario])).as_py()
    refuse_above(MOST_SCENARIOS, count, table.name, "scenarios")
    labels, places = cells.distinct(table.columns[scenario])
    unfit = np.array([label is None or len(label) > 200 for label in labels])
    table.refuse(unfit[places], scenario, "an id of at most 200 characters")
    numbered = pd.to_numeric(pd.Series(labels), errors="coerce")
    is_whole = (numbered % 1 == 0).all() and numbered.abs().max() < 2**53
    ids, ranks = np.unique(
        numbered.astype("int64") if is_whole else np.array(labels, dtype=object), return_inverse=True
    )
    last = max(int(months.max()), 1)
    length = last + 1 - first
    slots = ranks[places] * length + months.astype(np.int64) - first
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


class _History(_InOneTable):
    """Levels and yields by date. Each calendar month has the last figure that is not blank."""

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
        refuse_above(_LAST_MONTH, int((last - first).astype(int)), self.name, "months")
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
        return self.order[latest], (self.month_of[latest] == self.months) & ~np.isnan(
            values[self.order[latest]]
        )

    def _read(self, name: str, header: str, in_percent: bool | None) -> Series:
        values = self._numbers(header := self._require(name, header), in_percent)
        rows, fresh = self._latest(values)
        if not fresh[name == "vix" :].all():
            blank = self.months[name == "vix" :][~fresh[name == "vix" :]][0]
            raise InputError(
                f"{self.name}: {header} is blank throughout {blank}; fill it, or set first_month or last_month"
            )
        return Series(
            values[rows[None, 1:]], values[rows[None, :1]], partial(self._refuse, header, rows[None, 1:])
        )

    def dividends(self, index: str) -> Floats:
        """They are published late, so the last stands for any that are blank."""
        values = self._numbers(header := self.table.require(self.spec.dividends[index]), False)
        rows, fresh = (each[1:] for each in self._latest(values))
        self._refuse(header, rows, ~(values[rows] >= 0), "a year's dividends, in the index's points")
        if not fresh.all():
            self.source.warn(
                f"{header} is blank in {(~fresh).sum()} months, which take the figure before them"
            )
        return values[rows]


class _FundFiles(Layout):
    """As the American Academy of Actuaries has them: no header, a row for each scenario, and month 0 first."""

    usual = {"equity": "US", "rate": "MONEY"}  # noqa: RUF012

    def __init__(self, source: Source, spec: ScenarioSource, files: list[str]) -> None:
        super().__init__(source, spec)
        warn_of_unused(spec, source, "the files are CSV", "sheet")
        self.files, self.shapes = (
            {simplified(PurePosixPath(path).stem): path for path in files},
            dict[str, tuple[int, ...]](),
        )

    def _find(self, header: str) -> str | None:
        return self.files.get(simplified(re.sub(r"\.(csv|txt)$", "", header, flags=re.IGNORECASE)))

    @property
    def rate_form(self) -> str:
        return self.spec.rates or (
            "semiannual" if self.headers("rate")[0].upper().startswith("UST") else "fund"
        )

    def return_form(self, series: Series, where: str) -> str | None:
        """Wealth that drifts far can be nothing else. Otherwise only the user can say."""
        if self.spec.returns in (None, "levels", "factors"):
            assert series.start is not None
            if (series.start != 1).any():
                row = int((series.start != 1).argmax()) + 1
                raise InputError(
                    f"{where} does not open at 1 in row {row}; expected month 0 first, and no header"
                )
        if self.spec.returns is None:
            if not scenario_returns.accumulates(series.figures - 1):
                raise InputError(
                    f"{where} may be wealth or each month's own growth; set returns to levels or to factors"
                )
            return "levels"
        return self.spec.returns

    def _read(self, name: str, header: str, in_percent: bool | None) -> Series:
        if not (path := self._find(header)):
            found = one_of([PurePosixPath(each).stem for each in self.files.values()], most=20)
            raise InputError(f"{self.name} has no file {header} for {name}; set columns.{name} to {found}")
        table = self._table(self.source.member(path))
        shape = self.shapes[path] = len(table.rows), len(table.columns) - 1
        first, expected = next(iter(self.shapes.items()))
        if shape != expected or not all(shape):
            wanted = (
                f"{expected[0]} and {expected[1]}, as {first} has"
                if all(expected)
                else "month 0 and at least one more"
            )
            raise InputError(f"{table.name} has {shape[0]} scenarios of {shape[1]} months; expected {wanted}")
        refuse_above(
            MOST_SCENARIO_FIGURES, shape[0] * shape[1] * len(self.shapes), self.name, "rates and returns"
        )
        self.ids = tuple(range(1, shape[0] + 1))
        values = np.column_stack(
            [table.numbers(each, "implied" if in_percent else "allowed") for each in table.columns]
        )

        def refuse(bad: Flags, expected: str) -> None:
            month = int(bad.any(axis=0).argmax())
            table.refuse(bad[:, month], f"month {month + 1}", expected)

        return Series(values[:, 1:], values[:, :1], refuse)

    def _table(self, file: Source) -> Table:
        """Under a header of our own."""
        text = as_utf8(file.read(MOST_TABLE_BYTES), file, self.spec.encoding, self.spec)
        line = text.lstrip()[: 2**20].partition(b"\n")[0].rstrip()
        delimiter = next((each for each in (b";", b"\t", b"|") if each in line), b",")
        count = line.rstrip(delimiter + b" ").count(delimiter) + 1
        refuse_above(_LAST_MONTH, count - 1, file.name, "months")
        header = delimiter.join(b"month %d" % month for month in range(count))
        table = parse_table(
            header + b"\n" + text,
            file,
            lambda cell: cell.startswith("month "),
            self.spec.replace(encoding=None, sheet=None),
            MOST_TABLE_BYTES,
        )
        table = replace(
            table, rows=table.rows - 1, ragged={row - 1: each for row, each in table.ragged.items()}
        )
        return table.with_mark(table.columns, self.spec.decimal_mark)
