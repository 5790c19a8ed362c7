"""Ages, durations and terms from a book's dates."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from pipeline.errors import InputError
from pipeline.inputs.books.rejections import Rejections
from pipeline.inputs.keys.columns import DATES, NUMBERS, Headers
from pipeline.inputs.keys.run_file import RunFile
from pipeline.inputs.reading.messages import one_of
from pipeline.inputs.runs.run import Run
from pipeline.inputs.tabular import cells
from pipeline.inputs.tabular.cells import Column, Dates
from pipeline.inputs.tabular.days import ORIGINS, YEARS, DateStyle
from pricers.terms.spec import Flags, Floats

_MONTHS_ADDED = {"last_birthday": 0, "nearest_birthday": 6, "next_birthday": 12}
# How many years after the valuation a year of two digits can lie.
_YEARS_AHEAD = {"birth_date": 0, "joint_birth_date": 0, "issue_date": 20, "maturity_date": 75}
_YEAR = np.timedelta64(365, "D")


def read_dates(
    file: RunFile,
    name: str,
    header: str,
    ours: str | None,
    warnings: list[str],
    column: Column,
    beside: Sequence[Column] = (),
) -> tuple[Dates, Flags]:
    """A column of the book with this name, as `cells.dates` gives it. `ours` is our name for the column."""
    style = DateStyle(
        file.date_origin,
        file.time_zone,
        warn=lambda warning: warnings.append(f"{header} {warning}"),
        beside=lambda: [cell for each in beside for cell in cells.distinct(each)[0] if cell],
    )
    if file.valuation_date:
        style = style._replace(last_year=file.valuation_date.year + _YEARS_AHEAD.get(ours or "", 40))
        if ours in DATES and not file.date_origin:
            _check_counts(column, f"{name}: {header}", file.valuation_date, 95 if "birth" in ours else 55)
    return cells.dates(column, f"{name}: {header}", file.date_order, style)


def _check_counts(column: Column, where: str, today: date, most_years: int) -> None:
    """SAS and Unix count days from 60 and 70 years after Excel does, so as Excel's their dates are that early."""
    given = column.drop_null()
    values, others = cells.numbers(given.take(np.arange(0, len(given), len(given) // 1000 + 1)))
    values = values[np.isfinite(values) & (values != 0)]
    counts = values[(np.abs(values) < 100_000) & ~np.isin(values, YEARS)]
    if 2 * len(counts) <= len(values) + others.sum():
        return
    count = int(np.sort(counts)[len(counts) // 2])
    days = {origin: ORIGINS[origin] + timedelta(count) for origin in ("excel", "sas", "unix")}
    if today.year - days["excel"].year > most_years:
        choices = one_of(f"{origin} ({day})" for origin, day in days.items())
        raise InputError(
            f"{where} has day counts such as {count}, which are too early to be Excel's; set date_origin to {choices}"
        )


@dataclass(frozen=True)
class DatedColumns:
    """Fills the blanks in `numbers` from the dates that stand in for them."""

    run: Run
    headers: Headers
    rejections: Rejections
    numbers: dict[str, Floats]
    warnings: list[str]

    def apply(self) -> dict[str, Dates]:
        """Returns the dates that the book has."""
        dates = {column: self._read(column) for column in DATES if column in self.headers.shared}
        if not dates:
            return dates
        issued, basis = self._issue_dates(dates.get("issue_date")), self.run.file.age_basis
        if (maturity := dates.get("maturity_date")) is not None:
            self._fill("maturity_date", maturity, nearest_months(issued, maturity) / 12)
        if (start := dates.get("withdrawal_start_date")) is not None:
            self._reject(start < issued, "withdrawal_start_date", "a date no earlier than issue")
            self._fill("withdrawal_start_date", start, policy_year(issued, start))
        for column in ("birth_date", "joint_birth_date"):
            if (birth := dates.get(column)) is not None:
                self._reject(birth > issued, column, "a date before issue")
                if basis:
                    self._fill(column, birth, age_at(issued, birth, basis))
                elif self._relied_on(column, birth).any():
                    raise self._missing("age_basis", column, one_of(_MONTHS_ADDED))
        return dates

    def _issue_dates(self, given: Dates | None) -> Dates:
        """As given, or else counted back from the valuation date."""
        today = np.array([self.run.file.valuation_date], dtype="datetime64[D]")
        counted_back = months_before(today, np.nan_to_num(self.numbers["duration_months"]))
        if given is None:
            return counted_back
        self._reject(given > today, "issue_date", f"a date no later than the valuation date, {today[0]}")
        self._fill("issue_date", given, months_between(given, today))
        self._reject(np.isnan(self.numbers["duration_months"]), "issue_date", "a date, or duration_months")
        if "issue_date" not in self.run.file.plausible:
            self._warn_of_early(given, today[0])
        return np.where(np.isnat(given), counted_back, given)

    def _warn_of_early(self, issued: Dates, today: np.datetime64) -> None:
        """Such as a placeholder, a birth date or a slip of the century."""
        known = self.rejections.sound & ~np.isnat(issued)
        days = np.sort(issued[known])
        early = known & (issued < today - 50 * _YEAR)
        gaps = np.flatnonzero(np.diff(days[: (len(days) + 1) // 2 + 1]) >= 20 * _YEAR)
        if len(gaps := gaps[2 * (gaps + 1) < len(days)]):
            early |= known & (issued <= days[gaps[-1]])
        if early.any():
            at = int(early.argmax())
            self.warnings.append(
                f"issue_date is decades before the other rows' or the valuation date in {early.sum():,} rows, such "
                f"as {issued[at]} in row {self.rejections.table.rows[at]}; mend them, or list issue_date in plausible"
            )

    def _read(self, column: str) -> Dates:
        table, header = self.rejections.table, self.headers.shared[column]
        beside = [table.columns[each] for name, each in self.headers.shared.items() if name in DATES]
        days, unreadable = read_dates(
            self.run.file, table.name, header, column, self.warnings, table.columns[header], beside
        )
        self._reject(unreadable, column, "a date, such as 2020-03-31")
        # Exports write the calendar's ends where there is no date. A maturity that never comes is no blank.
        is_end = (days >= np.datetime64("9999-01-01")) & (column != "maturity_date")
        days[is_end | (days <= np.datetime64("1900-01-01"))] = np.datetime64("NaT")
        return days

    def _fill(self, column: str, days: Dates, derived: Floats) -> None:
        target, relied_on = DATES[column], self._relied_on(column, days)
        if np.isnan(derived[relied_on]).any():
            raise self._missing("valuation_date", column, "a date, such as 2025-12-31")
        if differ := int((np.abs(self.numbers[target] - derived) > 0.05).sum()):
            self.warnings.append(f"{target} disagrees with {column} in {differ:,} rows; {target} is used")
        limits = NUMBERS[target]
        self._reject(relied_on & limits.excludes(derived), column, f"one that gives {limits.expected}")
        np.copyto(self.numbers[target], derived, where=relied_on)

    def _relied_on(self, column: str, days: Dates) -> Flags:
        return np.isnan(self.numbers[DATES[column]]) & ~np.isnat(days) & self.rejections.sound

    def _reject(self, bad: Flags, column: str, expected: str) -> None:
        self.rejections.add_cells(bad, column, self.headers.shared[column], expected)

    def _missing(self, key: str, column: str, expected: str) -> InputError:
        return InputError(f"{self.run.name}: {key} is missing, and {column} needs it; expected {expected}")


def months_between(start: Dates, end: Dates) -> Floats:
    """Whole months, NaN where a date is missing. From the 31st, a shorter month is over on its last day."""
    start_month, end_month = start.astype("datetime64[M]"), end.astype("datetime64[M]")
    month_goes_on = (end + np.timedelta64(1, "D")).astype("datetime64[M]") == end_month
    unfinished = (end - end_month < start - start_month) & month_goes_on
    return (end_month - start_month) / np.timedelta64(1, "M") - unfinished


def nearest_months(start: Dates, end: Dates) -> Floats:
    """So that a term which ends the day before an anniversary is a whole number of years."""
    return months_between(start, end + np.timedelta64(15, "D"))


def policy_year(issued: Dates, day: Dates) -> Floats:
    """An anniversary belongs to the year that it ends, as the instalment paid on it does."""
    return np.maximum(months_between(issued, day - np.timedelta64(1, "D")), 0) // 12 + 1


def months_before(day: Dates, months: Floats) -> Dates:
    month = day.astype("datetime64[M]")
    earlier = month - months.astype("timedelta64[M]")
    last_day = earlier + np.timedelta64(1, "M") - np.timedelta64(1, "D")
    return np.minimum(earlier + (day - month), last_day)


def age_at(day: Dates, birth: Dates, basis: str) -> Floats:
    return (months_between(birth, day) + _MONTHS_ADDED[basis]) // 12
